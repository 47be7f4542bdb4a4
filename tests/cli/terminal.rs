//! Running a command with unusual standard streams.

use std::fs::File;
use std::process::Command;

use crate::support::process::Output;
use crate::support::{qaat, run};

/// With a standard output that takes nothing, as on a full disk.
pub fn unheard(mut command: Command) -> Command {
    command.stdout(File::options().write(true).open("/dev/full").unwrap());
    command
}

/// Under `script`, with this typed. Both outputs come back as the standard one.
pub fn at_terminal(command: &Command, typed: &str) -> Output {
    let words = std::iter::once(command.get_program()).chain(command.get_args());
    let quoted: Vec<_> =
        words.map(|word| format!("'{}'", word.to_str().unwrap().replace('\'', r"'\''"))).collect();
    let mut shell = Command::new("sh");
    shell.args(["-c", r#"printf %s "$1" | script -qec "$2" /dev/null"#, "sh", typed]);
    shell.arg(quoted.join(" ")).env("TERM", "xterm").env("SHELL", "/bin/sh");
    for (name, _) in qaat(&[]).get_envs() {
        shell.env_remove(name);
    }
    run(shell)
}
