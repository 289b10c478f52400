//! Runs the binary.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

pub const BINARY: &str = env!("CARGO_BIN_EXE_raphson");

pub struct Run {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Run {
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.out)
            .unwrap_or_else(|error| panic!("{error} in:\n{}\n{}", self.out, self.err))
    }
}

pub fn run_command(command: &mut Command, input: &[u8]) -> Run {
    let mut child = command
        .env_remove("COLUMNS")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // The program may rightly stop reading early.
        scope.spawn(move || drop(stdin.write_all(input)));
        child.wait_with_output().unwrap()
    });
    Run {
        code: output.status.code(),
        out: String::from_utf8(output.stdout).unwrap(),
        err: String::from_utf8(output.stderr).unwrap(),
    }
}

pub fn run_in(folder: &Path, arguments: &str, input: &str) -> Run {
    run_command(Command::new(BINARY).current_dir(folder).args(arguments.split_whitespace()), input.as_bytes())
}

/// From the top of the repository.
pub fn run(arguments: &str, input: &str) -> Run {
    run_in(&crate::support::in_repository(""), arguments, input)
}

/// Both streams in the order written, as a terminal would show them.
pub fn transcript(folder: &Path, arguments: &str, input: &str) -> String {
    let (reader, writer) = std::io::pipe().unwrap();
    let mut command = Command::new(BINARY);
    command.current_dir(folder).args(shlex::split(arguments).unwrap()).env_remove("COLUMNS");
    let mut child =
        command.stdin(Stdio::piped()).stdout(writer.try_clone().unwrap()).stderr(writer).spawn().unwrap();
    drop(command);
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let text = std::io::read_to_string(reader).unwrap();
    child.wait().unwrap();
    text
}
