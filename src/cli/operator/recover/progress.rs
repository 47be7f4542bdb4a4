//! A recovery's progress on standard error: a bar at a terminal, and lines anywhere else.

use std::fmt::Display;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use qaat::{NotReady, RecoveryProgress, RecoveryStage, Status};

use crate::cli::note;
use crate::cli::text::printable;

/// The least time between two lines about one step.
const LINES: Duration = Duration::from_secs(1);

pub struct Progress {
    bar: ProgressBar,
    /// The last line, its step, and when it was written.
    line: Option<(String, RecoveryStage, Instant)>,
    warnings: Vec<String>,
}

pub fn describe(progress: &RecoveryProgress, status: &Status) -> String {
    let (step, activity) = match progress.stage {
        RecoveryStage::Asking => (1, "asking the voters where the account stands"),
        RecoveryStage::Redoing => (2, "redoing its updates"),
        RecoveryStage::Reading => (3, "reading the others' updates"),
        _ => (4, "making a fresh update"),
    };
    let mut text = format!("[{step}/4] {activity}");
    if progress.total > 0 {
        text += &format!(", {} of {}", progress.done, progress.total);
    }
    let awaited =
        status.members.iter().filter(|member| progress.waiting_for.contains(&member.name));
    let names: Vec<_> = awaited
        .map(|member| match &member.problem {
            Some(problem) => format!("{} ({})", member.name, printable(problem)),
            None => member.name.to_string(),
        })
        .collect();
    match names.len() {
        0 => {}
        all if progress.needed >= all => text += &format!(": waiting for {}", names.join(", ")),
        _ => text += &format!(": waiting for {} of {}", progress.needed, names.join(", ")),
    }
    text
}

impl Progress {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("[{bar:20}] {elapsed} {wide_msg}");
        let style = style.expect("the template is sound").progress_chars("=> ");
        let bar = ProgressBar::new(1).with_style(style).with_finish(ProgressFinish::AndClear);
        Self { bar, line: None, warnings: Vec::new() }
    }

    pub fn show(&mut self, progress: &RecoveryProgress, status: &Status) {
        if let Err(trouble @ (NotReady::Storage(_) | NotReady::CannotBuild(_))) = &status.ready {
            self.warn(trouble);
        }
        let text = describe(progress, status);
        let is_stale = |(line, stage, at): &(String, RecoveryStage, Instant)| {
            *stage != progress.stage || (*line != text && at.elapsed() >= LINES)
        };
        if !self.bar.is_hidden() {
            self.bar.set_length(progress.total.max(1));
            self.bar.set_position(progress.done);
            self.bar.set_message(text);
        } else if self.line.as_ref().is_none_or(is_stale) {
            note!("{text}");
            self.line = Some((text, progress.stage, Instant::now()));
        }
    }

    /// Says it once.
    pub fn warn(&mut self, warning: impl Display) {
        let warning = printable(&warning.to_string());
        if !self.warnings.contains(&warning) {
            self.bar.suspend(|| note!("warning: {warning}"));
            self.warnings.push(warning);
        }
    }
}
