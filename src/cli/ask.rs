//! Questions for the person at the terminal. A script is never asked.

use std::io::{BufRead, IsTerminal, Read, stderr, stdin};

use super::exit::Result;
use super::note;
use super::text::printable;

const MAX_ANSWER_BYTES: u64 = 1024;

/// Whether someone can see a question and answer it.
pub fn is_attended() -> bool {
    stdin().is_terminal() && stderr().is_terminal()
}

/// At a terminal, whether the answer is yes. Anywhere else it asks nothing, and returns `true`.
pub fn confirm(question: &str) -> Result<bool> {
    if !is_attended() {
        return Ok(true);
    }
    note!("{} Type yes to go on:", printable(question));
    let mut answer = Vec::new();
    stdin().lock().take(MAX_ANSWER_BYTES).read_until(b'\n', &mut answer)?;
    Ok(matches!(&answer.trim_ascii().to_ascii_lowercase()[..], b"yes" | b"y"))
}
