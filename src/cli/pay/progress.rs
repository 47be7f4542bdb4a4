//! Progress on standard error: a bar at a terminal, and lines anywhere else.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::cli::note;

const TICK: Duration = Duration::from_millis(200);

/// It leaves the terminal clean when it is dropped.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn reading() -> Self {
        Self::start(ProgressBar::no_length(), "{spinner} {pos} earlier payments compared")
    }

    pub fn paying(rows: usize) -> Self {
        Self::start(ProgressBar::new(rows as u64), "[{bar:30}] {pos} of {len} paid, {elapsed}")
    }

    fn start(bar: ProgressBar, template: &str) -> Self {
        let style = ProgressStyle::with_template(template).expect("the templates are sound");
        let bar = bar.with_style(style.progress_chars("=> ")).with_finish(ProgressFinish::AndClear);
        if !bar.is_hidden() {
            bar.tick();
            bar.enable_steady_tick(TICK);
        }
        Self(bar)
    }

    pub fn advance(&self, rows: usize) {
        self.0.inc(rows as u64);
        if let Some(all) = self.0.length().filter(|_| self.0.is_hidden()) {
            note!("{} of {all} paid", self.0.position());
        }
    }
}
