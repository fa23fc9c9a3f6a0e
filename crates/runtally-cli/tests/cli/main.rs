//! The program, as a script sees it.
#![cfg(test)]

mod budgets;
mod changes;
mod compare;
mod evidence;
mod exec;
mod expecting;
mod failover;
mod gateway;
mod import;
mod phases;
mod predict;
mod released;
mod runs;
mod sample;
mod secrets;
mod serve;
mod stores;
mod terminal;
mod verify;

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::Value;

/// An empty folder to run the program in.
struct Sandbox(tempfile::TempDir);

#[derive(Debug)]
struct Outcome {
    code: i32,
    stdout: String,
    stderr: String,
}

impl Sandbox {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// The program with `line` split at spaces, except inside backticks.
    fn command(&self, line: &str) -> Command {
        let pieces = line.split('`').enumerate();
        let words = pieces.flat_map(|(n, piece)| {
            if n % 2 == 1 { vec![piece] } else { piece.split_whitespace().collect() }
        });
        let mut command = Command::new(env!("CARGO_BIN_EXE_runtally"));
        command
            .args(words)
            .current_dir(self.0.path())
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap());
        // Dummy keys keep the S3 client from asking a cloud's metadata service for real ones.
        let endpoint = std::env::var_os("RUNTALLY_TEST_S3")
            .and_then(|_| std::env::var("AWS_ENDPOINT_URL").ok());
        command.env("AWS_ENDPOINT_URL", endpoint.as_deref().unwrap_or("http://127.0.0.1:9"));
        command.envs([("AWS_ACCESS_KEY_ID", "dummy"), ("AWS_SECRET_ACCESS_KEY", "dummy")]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    fn feed(&self, line: &str, input: impl AsRef<[u8]>) -> Outcome {
        Outcome::of(&mut self.command(line), input.as_ref())
    }

    fn run(&self, line: &str) -> Outcome {
        self.feed(line, "")
    }

    #[track_caller]
    fn ok(&self, line: &str) -> String {
        self.run(line).ok()
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("--json {line}"))).unwrap()
    }

    /// Runs the shell examples of a page of the manual.
    #[cfg(unix)]
    #[track_caller]
    fn follow(&self, page: &str) {
        let docs = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs");
        let manual = std::fs::read_to_string(format!("{docs}/{page}")).unwrap();
        let examples =
            manual.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
        self.shell("sh", &["-ec", &examples.collect::<String>()]);
    }

    /// Runs a shell that has the program on its path.
    #[cfg(unix)]
    #[track_caller]
    fn shell(&self, shell: &str, arguments: &[&str]) {
        let program = PathBuf::from(env!("CARGO_BIN_EXE_runtally"));
        let path =
            format!("{}:{}", program.parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut shell = Command::new(shell);
        shell.args(arguments).current_dir(self.0.path()).env_clear();
        let output = shell.env("PATH", path).env("HOME", self.0.path()).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }

    /// Whether any file at or below `name` holds `text`.
    fn holds(&self, name: &str, text: &str) -> bool {
        match self.path(name).read_dir() {
            Ok(entries) => {
                entries.map(Result::unwrap).any(|it| self.holds(it.path().to_str().unwrap(), text))
            }
            Err(_) => std::fs::read(self.path(name))
                .unwrap()
                .windows(text.len())
                .any(|it| it == text.as_bytes()),
        }
    }

    /// Creates and starts a run, and logs `lines` to it.
    fn active_run(&self, name: &str, lines: &str) -> String {
        let id = self.ok(&format!("run create --name `{name}`"));
        self.ok(&format!("run start {id}"));
        self.feed(&format!("run log {id}"), lines).ok();
        id
    }

    /// A metric's steps and values, as in `0:1.5 1:NaN`.
    #[track_caller]
    fn points(&self, run: &str, metric: &str) -> String {
        let points = self.json(&format!("metrics `{run}` `{metric}`"));
        let shown = points
            .as_array()
            .unwrap()
            .iter()
            .map(|point| format!("{}:{}", point["step"], point["value"]));
        shown.collect::<Vec<_>>().join(" ").replace('"', "")
    }
}

impl Outcome {
    fn of(command: &mut Command, input: &[u8]) -> Self {
        let mut child = command.spawn().unwrap();
        child.stdin.take().unwrap().write_all(input).ok();
        let output = child.wait_with_output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { code: output.status.code().unwrap(), stdout, stderr }
    }

    #[track_caller]
    fn ok(self) -> String {
        assert_eq!(self.code, 0, "{self:?}");
        self.stdout.trim_end().into()
    }

    #[track_caller]
    fn fails(&self, code: i32, mentioning: &str) {
        assert!(
            self.code == code && (self.stderr.clone() + &self.stdout).contains(mentioning),
            "{self:?}"
        );
    }
}
