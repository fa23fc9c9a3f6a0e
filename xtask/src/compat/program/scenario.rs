//! A sequence of commands in a folder of its own, as a file under a release's `scenarios` gives it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::Deserialize;
use serde_json::Value;

use super::sandbox::{CommandLine, Sandbox};
use super::shape;
use crate::compat::listing::Listing;
use crate::shell;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Scenario {
    #[serde(skip)]
    pub(super) name: String,
    steps: Vec<Step>,
}

#[derive(Debug, Deserialize)]
#[serde(untagged, deny_unknown_fields)]
enum Step {
    Run(String),
    /// Keeps parts of the output, by JSON pointer, in variables; or all of it in a file.
    RunAndKeep {
        run: String,
        #[serde(default)]
        save: BTreeMap<String, String>,
        into: Option<PathBuf>,
    },
    /// Brings in a file or folder of the repository.
    Copy {
        copy: PathBuf,
        to: PathBuf,
    },
    /// Changes bytes in a file, or in a folder's files.
    Edit {
        edit: String,
        replace: String,
        with: String,
    },
}

impl Step {
    fn line(&self) -> Option<&str> {
        match self {
            Self::Run(run) | Self::RunAndKeep { run, .. } => Some(run),
            Self::Copy { .. } | Self::Edit { .. } => None,
        }
    }

    /// Takes the step, and returns the facts about its outcome.
    fn take(&self, sandbox: &mut Sandbox) -> Result<Vec<String>> {
        let line = match self {
            Self::Copy { copy, to } => {
                sandbox.copy_in(&shell::root().join(copy), to)?;
                return Ok(Vec::new());
            }
            Self::Edit { edit, replace, with } => {
                sandbox.edit(edit, replace, with)?;
                return Ok(Vec::new());
            }
            Self::Run(run) | Self::RunAndKeep { run, .. } => CommandLine::parse(run)?,
        };
        let outcome = sandbox.run(&line)?;
        if let Self::RunAndKeep { save, into, .. } = self {
            let json: Value = serde_json::from_slice(&outcome.stdout).unwrap_or_default();
            for (variable, pointer) in save {
                let value = json.pointer(pointer).and_then(Value::as_str).with_context(|| {
                    format!("it exits {}, with no string at {pointer}", outcome.exit)
                })?;
                sandbox.set(variable, value);
            }
            if let Some(file) = into {
                std::fs::write(sandbox.path(file), &outcome.stdout)?;
            }
        }
        let mut facts = vec![format!("exit: {}", outcome.exit)];
        facts.extend(outcome.keys_sent);
        facts.extend(shape::of(&outcome.stdout));
        Ok(facts)
    }
}

impl Scenario {
    pub(super) fn all(release: &Path) -> Result<Vec<Self>> {
        let files = shell::files(&release.join("scenarios"), "toml")?;
        let read =
            |file| Self::read(file).with_context(|| format!("cannot read {}", Path::display(file)));
        files.iter().map(PathBuf::as_path).map(read).collect()
    }

    fn read(file: &Path) -> Result<Self> {
        let name = file.file_stem().unwrap_or_default().to_string_lossy().into();
        Ok(Self { name, ..toml::from_str(&std::fs::read_to_string(file)?)? })
    }

    /// The arguments of each command.
    pub(super) fn command_lines(&self) -> Result<Vec<Vec<String>>> {
        let lines = self.steps.iter().filter_map(Step::line);
        lines.map(|line| Ok(CommandLine::parse(line)?.arguments)).collect()
    }

    /// Lists each step's outcome, and fails at a step that leaves the later ones without their input.
    pub(super) fn play(&self, sandbox: &mut Sandbox, listing: &mut Listing) -> Result<()> {
        for (number, step) in (1..).zip(&self.steps) {
            let label = format!("{number:02}: {}", step.line().unwrap_or("preparing files"));
            for fact in step.take(sandbox).with_context(|| format!("step {label}"))? {
                listing.add(&format!("{} {label}", self.name), fact);
            }
        }
        Ok(())
    }
}
