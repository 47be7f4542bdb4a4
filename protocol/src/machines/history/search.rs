//! Finding a transfer by what a person remembers of it.

use unicode_normalization::UnicodeNormalization;

use super::Transfer;
use crate::values::amount::Asset;

/// Shorter text would match the start of some id by chance.
const SHORTEST_ID: usize = 6;

pub(super) struct Search {
    text: String,
    /// The text as an amount would be written, with a point for a decimal comma.
    amount: String,
}

impl Search {
    pub(super) fn new(typed: &str) -> Self {
        let text = fold(typed);
        Self { amount: text.replace(',', "."), text }
    }

    pub(super) fn finds(&self, transfer: &Transfer, asset: &Asset) -> bool {
        [transfer.memo.as_str(), transfer.other_party()]
            .iter()
            .any(|text| fold(text).contains(&self.text))
            || asset.format(transfer.amount).starts_with(&self.amount)
            || (self.text.len() >= SHORTEST_ID && transfer.id.to_string().starts_with(&self.text))
            || (self.text.contains('/')
                && transfer
                    .reference
                    .as_ref()
                    .is_some_and(|it| fold(&it.to_string()).starts_with(&self.text)))
    }
}

/// The text without its case, its accents and its choice of Unicode form.
fn fold(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let mut folded = String::with_capacity(text.len());
    for c in text.nfkd().flat_map(char::to_lowercase) {
        match c {
            // Accents, and the optional vowel points of Hebrew and Arabic. Other scripts' marks
            // are letters in their own right.
            '\u{300}'..='\u{36f}' | '\u{5b0}'..='\u{5bd}' | '\u{64b}'..='\u{652}' => {}
            // Letters that Unicode does not take apart.
            'ß' => folded.push_str("ss"),
            'æ' => folded.push_str("ae"),
            'œ' => folded.push_str("oe"),
            'đ' => folded.push('d'),
            'ħ' => folded.push('h'),
            'ı' => folded.push('i'),
            'ł' => folded.push('l'),
            'ø' => folded.push('o'),
            'ς' => folded.push('σ'),
            '’' => folded.push('\''),
            c => folded.push(c),
        }
    }
    folded.nfc().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_accents_and_form_do_not_matter() {
        for (memo, typed) in [
            ("Café", "CAFE"),
            ("Cafe\u{301}", "café"),
            ("STRASSE", "Straße"),
            ("Łódź Søren", "lodz soren"),
            ("İSTANBUL ılık", "istanbul ILIK"),
            ("ΟΔΟΣ", "οδός"),
            ("ＩＮＶ\u{a0}１ ﬁn", "inv 1 fin"),
            ("l’été", "l'ete"),
            ("\u{1112}\u{1161}\u{11ab}", "한"),
        ] {
            assert_eq!(fold(memo), fold(typed));
        }
        for (memo, typed) in [("がき", "かき"), ("कुल", "कल"), ("한", "하")] {
            assert!(!fold(memo).contains(&fold(typed)), "{memo}");
        }
    }
}
