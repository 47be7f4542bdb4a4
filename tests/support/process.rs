//! Running the binary.

use std::fs::File;
use std::io::PipeWriter;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

/// This build's binary, or for a long run the one that `QAAT_BIN` names.
pub fn binary() -> String {
    std::env::var("QAAT_BIN").unwrap_or_else(|_| env!("CARGO_BIN_EXE_qaat").to_owned())
}

pub fn qaat(arguments: &[&str]) -> Command {
    qaat_at(binary().as_ref(), arguments)
}

pub fn qaat_at(binary: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(binary);
    for (name, _) in
        std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("QAAT_"))
    {
        command.env_remove(name);
    }
    command.args(arguments);
    command
}

pub struct Output {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn run(mut command: Command) -> Output {
    let output = command.stdin(Stdio::null()).output().unwrap();
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Output { code: output.status.code(), stdout, stderr }
}

impl Output {
    /// Checks the exit code, and returns the standard output.
    #[track_caller]
    pub fn expect(self, code: i32) -> String {
        assert_eq!(self.code, Some(code), "{}\n{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn expect_error(self, code: i32, cause: &str) {
        assert!(self.stderr.contains(cause), "no {cause:?} in {:?}", self.stderr);
        self.expect(code);
    }
}

/// A child that is killed when this is dropped.
pub struct Process(Child);

impl Process {
    /// Both of its outputs are added to `log`.
    pub fn spawn(mut command: Command, log: &Path) -> Self {
        let log = File::options().create(true).append(true).open(log).unwrap();
        Self(
            command
                .stdin(Stdio::null())
                .stdout(log.try_clone().unwrap())
                .stderr(log)
                .spawn()
                .unwrap(),
        )
    }

    pub fn with_stderr(mut command: Command, pipe: &PipeWriter) -> Self {
        Self(command.stdin(Stdio::null()).stderr(pipe.try_clone().unwrap()).spawn().unwrap())
    }

    pub fn id(&self) -> u32 {
        self.0.id()
    }

    pub fn is_running(&mut self) -> bool {
        self.0.try_wait().unwrap().is_none()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    /// Its exit code.
    pub fn wait(mut self) -> Option<i32> {
        super::until("the process ends", || !self.is_running());
        self.0.wait().unwrap().code()
    }

    pub fn terminate(self) -> Option<i32> {
        self.signal(Signal::TERM);
        self.wait()
    }

    pub fn resident_kilobytes(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
        line.trim().trim_end_matches(" kB").parse().unwrap()
    }

    pub fn open_files(&self) -> u64 {
        std::fs::read_dir(format!("/proc/{}/fd", self.id())).unwrap().count() as u64
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}
