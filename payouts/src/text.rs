//! The one place that decodes users' files.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The text, and whether its encoding had to be assumed.
pub struct Decoded {
    pub text: String,
    pub is_assumed: bool,
}

/// Decodes UTF-8 or UTF-16, with or without a mark, and anything else as Windows-1252. Lines end in
/// `\n` afterwards.
pub fn decode(bytes: &[u8]) -> Result<Decoded, String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (sniff(bytes), 0));
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
    let text = text.ok_or_else(|| {
        format!("it begins as {} text, and is damaged further on", encoding.name())
    })?;
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
    if text.contains('\0') {
        return Err("it is not a text file; save it as UTF-8 text or CSV".to_owned());
    }
    if let Some(line) = foreign_line(bytes).filter(|_| encoding == WINDOWS_1252) {
        return Err(format!(
            "line {line} is in another encoding than the rest, or than Windows-1252; save the file as UTF-8"
        ));
    }
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    Ok(Decoded { text, is_assumed: encoding == WINDOWS_1252 })
}

/// Every file that qaat reads has mostly ASCII in it, which in UTF-16 has a zero in every other byte.
fn sniff(bytes: &[u8]) -> &'static Encoding {
    let zeros = |parity| bytes.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if odd > bytes.len() / 8 && odd > 4 * even => UTF_16LE,
        (even, odd) if even > bytes.len() / 8 && even > 4 * odd => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

/// In a file that is not UTF-8, the first line that is not Western text either: it has UTF-8 in it,
/// or a run of accents such as only another script gives.
fn foreign_line(bytes: &[u8]) -> Option<usize> {
    // Accents and quotes, as in `é »`, can happen to be UTF-8 too, but of other scripts' letters.
    let is_western = |c| matches!(c, '\u{80}'..='\u{17f}' | '\u{2000}'..='\u{21ff}' | '\u{feff}'..);
    let is_foreign = |line: &[u8]| {
        line.utf8_chunks().any(|chunk| chunk.valid().chars().any(is_western))
            || line.windows(5).any(|run| run.iter().all(|byte| !byte.is_ascii()))
    };
    Some(1 + bytes.split(|&byte| byte == b'\n').position(is_foreign)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let text = "to;memo\r\nacme;Café €\r\n";
        let utf16 = |mark: &str, to_bytes: fn(u16) -> [u8; 2]| {
            format!("{mark}{text}").encode_utf16().flat_map(to_bytes).collect()
        };
        let files: [Vec<u8>; 7] = [
            text.into(),
            format!("\u{feff}{text}").into(),
            utf16("\u{feff}", u16::to_le_bytes),
            utf16("\u{feff}", u16::to_be_bytes),
            utf16("", u16::to_le_bytes),
            utf16("", u16::to_be_bytes),
            b"to;memo\racme;Caf\xe9 \x80\r".into(),
        ];
        for file in files {
            assert_eq!(decode(&file).unwrap().text, "to;memo\nacme;Café €\n");
        }
        for memo in ["«\u{a0}été\u{a0}»", "Grüße „Gruß“", "“JOSÉ”"] {
            assert_eq!(decode(&WINDOWS_1252.encode(memo).0).unwrap().text, memo);
        }
        assert!(decode(b"PK\x03\x04\x14\0\x06\0\x08\0\0\0!\0b\xee").is_err());
        assert!(decode(b"\xef\xbb\xbfCaf\xe9").is_err());
        for mixed_or_foreign in [&b"Caf\xe9\nCaf\xc3\xa9"[..], b"memo\n\xcf\xf0\xe8\xe2\xe5\xf2"] {
            assert!(decode(mixed_or_foreign).err().unwrap().starts_with("line 2"));
        }
    }
}
