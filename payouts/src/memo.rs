//! When two memos are one, and when a spreadsheet or an editor may have made one from the other.

use encoding_rs::{MACINTOSH, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252};
use unicode_normalization::UnicodeNormalization;

/// How the months' names begin, in English, German, French and Spanish.
const MONTHS: [&str; 12] = [
    "jan ene",
    "feb fév",
    "mar mär mrz",
    "apr avr abr",
    "may mai",
    "jun juin",
    "jul juil",
    "aug aoû ago",
    "sep",
    "oct okt",
    "nov",
    "dec dez déc dic",
];
/// The outline of a memo that has no letter or digit left.
const ILLEGIBLE: &str = "?";

/// The same for texts that a reader would call the same. Keys are made from it, so it is frozen.
pub fn canonical(text: &str) -> String {
    let straighten = |c| match c {
        '‘' | '’' => '\'',
        '“' | '”' | '„' => '"',
        c => c,
    };
    let text: String = text.nfc().map(straighten).collect();
    let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    if text.bytes().all(|byte| byte.is_ascii_digit()) && !text.is_empty() {
        return format!("{:0>1}", text.trim_start_matches('0'));
    }
    text
}

/// Its letters and digits, in lower case. Memos with one outline are alike.
pub fn outline(memo: &str) -> String {
    let kept: String = memo.nfc().filter(|c| c.is_alphanumeric()).collect();
    match canonical(&kept.to_lowercase()) {
        outline if outline.is_empty() && !memo.trim().is_empty() => ILLEGIBLE.to_owned(),
        outline => outline,
    }
}

/// The outlines of what saving it again can make of it. A memo is like another if its outline is
/// among these. Two memos that only damage could make alike, such as two Russian words, are not.
pub fn damaged_outlines(memo: &str) -> Vec<String> {
    let mut damaged = Vec::new();
    if !memo.is_ascii() {
        let question = |c: char| if c.is_ascii() { c } else { '?' };
        damaged.push(memo.chars().map(question).collect());
        damaged.push(memo.nfkd().map(question).collect());
        for page in [WINDOWS_1252, WINDOWS_1250, WINDOWS_1251, MACINTOSH] {
            // Read in the wrong encoding; saved in one that lacks letters; and both.
            damaged.push(page.decode_without_bom_handling(memo.as_bytes()).0.into_owned());
            let fit = |c: char| if page.encode(c.encode_utf8(&mut [0; 4])).2 { '?' } else { c };
            let fitted: String = memo.chars().map(fit).collect();
            damaged
                .push(WINDOWS_1252.decode_without_bom_handling(&page.encode(&fitted).0).0.into());
            damaged.push(fitted);
        }
    }
    if memo.starts_with(['=', '+', '-', '@']) {
        damaged.push("#NAME?".to_owned());
    }
    damaged.extend(as_number(memo));
    let mut outlines: Vec<_> = damaged.iter().map(|memo| outline(memo)).collect();
    outlines.sort_unstable();
    outlines.dedup();
    outlines
}

/// How a spreadsheet writes a memo that it takes for a number.
fn as_number(memo: &str) -> Vec<String> {
    let number = memo.replace(',', ".").parse::<f64>().ok().filter(|number| number.is_finite());
    let Some(number) = number else { return Vec::new() };
    let mut forms = vec![number.to_string()];
    if memo.len() > 15 {
        // Its digits past the fifteenth become zeros.
        forms.push(memo.chars().enumerate().map(|(at, c)| if at < 15 { c } else { '0' }).collect());
    }
    if number.abs() >= 1e11 || memo.contains(['e', 'E']) {
        for decimals in [2, 5, 14] {
            let text = format!("{number:.decimals$e}");
            let (digits, exponent) = text.split_once('e').unwrap_or_default();
            forms.push(format!("{digits}E+{exponent:0>2}"));
            forms.push(format!("{}E+{exponent:0>2}", digits.trim_end_matches('0')));
        }
    }
    forms
}

/// For a memo that a spreadsheet would take for a date, the same in every order and spelling.
/// `2026-05` comes back as `May-26` or as `01.05.2026`, so ones do not count.
pub fn date_parts(memo: &str) -> Option<Vec<u16>> {
    let part = |word: &str| match (word.parse::<u16>(), word.len()) {
        (Ok(year @ 1900..2100), 4) => Some(year % 100),
        (Ok(number), 1 | 2) => Some(number),
        _ => {
            let word = word.to_lowercase();
            let is_it = |names: &&str| names.split(' ').any(|name| word.starts_with(name));
            MONTHS.iter().position(is_it).filter(|_| word.len() <= 10).map(|at| at as u16 + 1)
        }
    };
    let words = memo.split([' ', '-', '/', '.', ',']).filter(|word| !word.is_empty());
    let mut parts = words.map(part).collect::<Option<Vec<_>>>()?;
    (2..=3).contains(&parts.len()).then(|| {
        parts.retain(|&part| part != 1);
        parts.sort_unstable();
        parts
    })
}
