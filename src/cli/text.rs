//! Users' text: the one place that makes it safe for a terminal.

pub use qaat_payouts::text::decode;

/// Whether a character could move the cursor or reorder the line.
fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escape(text: &str, replace: impl Fn(char) -> String) -> String {
    text.chars().fold(String::new(), |mut safe, c| {
        if is_unsafe(c) {
            safe.push_str(&replace(c))
        } else {
            safe.push(c)
        }
        safe
    })
}

/// The text, with an escape for each character that a terminal would act on.
pub fn printable(text: &str) -> String {
    escape(text, |c| c.escape_default().to_string())
}

/// The same JSON value, with JSON's escapes for those characters.
pub fn printable_json(json: &str) -> String {
    escape(json.trim_end(), |c| {
        if c.is_ascii_whitespace() { c.to_string() } else { format!("\\u{:04x}", u32::from(c)) }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_memo_cannot_drive_the_terminal() {
        assert_eq!(printable("a\x1b[2J\n\u{202e}é"), "a\\u{1b}[2J\\n\\u{202e}é");
        assert_eq!(printable_json("[\n\"\u{9b}\"]"), "[\n\"\\u009b\"]");
    }
}
