//! A scratch folder in which the program runs with a known environment, and reaches only loopback.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use runtally_tests::{Reply, Request, Server};
use serde_json::json;
use tempfile::TempDir;

use crate::compat::all_files;

/// `[VARIABLE=VALUE]… ARGUMENT… [< FILE]`, quoted as for a shell.
#[derive(Debug, Default, PartialEq)]
pub(super) struct CommandLine {
    environment: Vec<(String, String)>,
    pub(super) arguments: Vec<String>,
    stdin: Option<String>,
}

impl CommandLine {
    pub(super) fn parse(text: &str) -> Result<Self> {
        let mut words = shlex::split(text).context("a quote is not closed")?.into_iter();
        let mut line = Self::default();
        while let Some(word) = words.next() {
            match word.split_once('=') {
                Some((name, value)) if line.arguments.is_empty() => {
                    line.environment.push((name.into(), value.into()));
                }
                _ if word == "<" => line.stdin = words.next(),
                _ => line.arguments.push(word),
            }
        }
        Ok(line)
    }
}

pub(super) struct Outcome {
    pub(super) exit: String,
    pub(super) stdout: Vec<u8>,
    /// Which provider got which API key.
    pub(super) keys_sent: BTreeSet<String>,
}

pub(super) struct Sandbox {
    program: PathBuf,
    folder: TempDir,
    variables: BTreeMap<String, String>,
    /// Mock providers, each with the variable that holds its address.
    providers: [(&'static str, Server); 2],
}

impl Sandbox {
    /// A new folder with a copy of `inputs`.
    pub(super) fn new(program: &Path, inputs: &Path) -> Result<Self> {
        let providers = [("ANSWERING", Server::start(answer)), ("REFUSING", Server::start(refuse))];
        let addresses = providers.iter().map(|(name, server)| (String::from(*name), server.url()));
        let mut variables: BTreeMap<_, _> = addresses.collect();
        variables.insert("PROGRAM".into(), program.display().to_string());
        let sandbox =
            Self { program: program.into(), folder: TempDir::new()?, variables, providers };
        sandbox.copy_in(inputs, Path::new(""))?;
        Ok(sandbox)
    }

    pub(super) fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Makes `${variable}` stand for `value` in later steps.
    pub(super) fn set(&mut self, variable: &str, value: &str) {
        self.variables.insert(variable.into(), value.into());
    }

    fn expand(&self, text: &str) -> String {
        let mut text = String::from(text);
        for (name, value) in &self.variables {
            text = text.replace(&format!("${{{name}}}"), value);
        }
        text
    }

    pub(super) fn copy_in(&self, source: &Path, name: &Path) -> Result<()> {
        for file in all_files(source)? {
            let copy: PathBuf = self.path(name).iter().chain(file.strip_prefix(source)?).collect();
            copy.parent().map_or(Ok(()), std::fs::create_dir_all)?;
            std::fs::copy(&file, copy)?;
        }
        Ok(())
    }

    pub(super) fn edit(&self, name: &str, old: &str, new: &str) -> Result<()> {
        ensure!(old.len() == new.len(), "{old:?} and {new:?} differ in length");
        let mut is_found = false;
        for file in all_files(&self.path(self.expand(name)))? {
            let mut bytes = std::fs::read(&file)?;
            for at in 0..bytes.len() {
                if bytes[at..].starts_with(old.as_bytes()) {
                    bytes[at..at + new.len()].copy_from_slice(new.as_bytes());
                    is_found = true;
                }
            }
            std::fs::write(file, bytes)?;
        }
        ensure!(is_found, "{name} has no {old:?}");
        Ok(())
    }

    /// Runs the program with `--json`.
    pub(super) fn run(&self, line: &CommandLine) -> Result<Outcome> {
        let mut command = self.command()?;
        command.arg("--json").args(line.arguments.iter().map(|word| self.expand(word)));
        command.envs(line.environment.iter().map(|(name, value)| (name, self.expand(value))));
        if let Some(file) = &line.stdin {
            command.stdin(File::open(self.path(file))?);
        }
        let earlier = self.providers.each_ref().map(|(_, server)| server.requests().len());
        let output = command.output().context("cannot start the program")?;

        let mut keys_sent = BTreeSet::new();
        for ((name, server), earlier) in self.providers.iter().zip(earlier) {
            let requests = server.requests();
            let keys = requests[earlier..].iter().filter_map(api_key);
            keys_sent.extend(keys.map(|key| format!("key sent to {name}: {key}")));
        }
        let exit =
            output.status.code().map_or_else(|| output.status.to_string(), |it| it.to_string());
        Ok(Outcome { exit, stdout: output.stdout, keys_sent })
    }

    fn command(&self) -> Result<Command> {
        let inherited = std::env::var_os("PATH").unwrap_or_default();
        let folders = [self.path("bin")].into_iter().chain(std::env::split_paths(&inherited));
        let mut command = Command::new(&self.program);
        command.current_dir(self.folder.path()).stdin(Stdio::null()).env_clear();
        command.env("PATH", std::env::join_paths(folders)?).env("USER", "tester");
        // Even a program that ignores a provider's address stays on this machine.
        command.env("HTTPS_PROXY", &self.variables["REFUSING"]);
        Ok(command)
    }
}

/// Says "yes" to every chat, lists no model, and has no embeddings.
fn answer(request: &Request) -> Reply {
    if request.body.is_null() {
        Reply::json(200, &json!({"data": []}))
    } else if request.body.get("messages").is_some() {
        Reply::json(200, &json!({"choices": [{"message": {"content": "yes"}}]}))
    } else {
        Reply::text(404, "no such model", &[])
    }
}

fn refuse(_: &Request) -> Reply {
    Reply::text(401, "wrong key", &[])
}

fn api_key(request: &Request) -> Option<&str> {
    request.head.lines().find_map(|line| line.strip_prefix("authorization: Bearer "))
}

#[cfg(test)]
mod tests {
    use super::CommandLine;

    #[test]
    fn a_line_has_variables_then_arguments_then_its_input() {
        let expected = CommandLine {
            environment: vec![("USER".into(), "a b".into())],
            arguments: vec!["log".into(), "lr=1".into(), "loss < 1".into()],
            stdin: Some("points".into()),
        };
        assert_eq!(
            CommandLine::parse("USER='a b' log lr=1 'loss < 1' < points").unwrap(),
            expected
        );
    }
}
