//! The program's process.

use std::fs::File;
use std::io;
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::Arc;

use runtally_canon::Map;
use runtally_track::End;

use crate::output::{Copier, Echo};
use crate::signals::{self, Forwarder};
use crate::tail::POLL;
use crate::terminal::Relay;
use crate::{Error, ErrorKind, Result};

/// How a program ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exit {
    /// As a shell gives it: 128 and the number, for a signal.
    pub code: u8,
    /// The signal that ended it.
    pub signal: Option<i32>,
    /// Whether it failed after an interrupt or a request to terminate.
    pub is_killed: bool,
}

impl Exit {
    fn of(status: ExitStatus, was_told_to_end: bool) -> Self {
        let signal = signals::that_ended(status);
        let code = status.code().or(signal.map(|number| 128 + number));
        let code = code.and_then(|code| code.try_into().ok()).unwrap_or(1);
        let is_killed = code != 0 && (was_told_to_end || signal.is_some_and(signals::asks_to_end));
        Self { code, signal, is_killed }
    }

    pub(crate) fn end(self) -> End {
        let mut metadata = Map::from([("exit_code".into(), self.code.into())]);
        metadata.extend(self.signal.map(|signal| ("signal".into(), signal.into())));
        metadata.extend(self.is_killed.then(|| ("reason".into(), "killed".into())));
        if self.code == 0 { End::success() } else { End::failed() }.with_metadata(metadata)
    }
}

/// A running program, which is killed if this is dropped before it has ended.
pub(crate) struct Child {
    process: std::process::Child,
    copiers: Vec<Copier>,
    relay: Option<Relay>,
}

impl Child {
    /// Starts `command`, with its output going to `echo` and to the file `log`.
    pub(crate) fn spawn(
        mut command: Command,
        echo: Echo,
        mut relay: Option<Relay>,
        log: &Path,
    ) -> Result<Self> {
        let log = Arc::new(File::options().append(true).create(true).open(log)?);
        let program = command.get_program().to_owned();
        let process = match &mut relay {
            Some(relay) => relay.spawn(command),
            None => command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn(),
        };
        let process = process.map_err(|error| {
            let message = format!("cannot start {}: {error}", program.display());
            Error::new(ErrorKind::InvalidInput, message)
        })?;

        let mut child = Self { process, copiers: Vec::new(), relay };
        if let Some(relay) = &child.relay {
            child.copiers.push(relay.copy_output(Arc::clone(&log))?);
        }
        if let Some(stdout) = child.process.stdout.take() {
            child.copiers.push(Copier::start(stdout, echo.stdout, Arc::clone(&log))?);
        }
        if let Some(stderr) = child.process.stderr.take() {
            child.copiers.push(Copier::start(stderr, echo.stderr, log)?);
        }
        Ok(child)
    }

    pub(crate) async fn wait(&mut self, mut signals: Option<&mut Forwarder>) -> io::Result<Exit> {
        let mut was_told_to_end = false;
        loop {
            if let Some(signals) = &mut signals {
                was_told_to_end |= signals.forward_to(&self.process, self.relay.as_ref());
            }
            if let Some(relay) = &self.relay {
                relay.tend();
            }
            match self.process.try_wait()? {
                Some(status) => return Ok(Exit::of(status, was_told_to_end)),
                None => tokio::time::sleep(POLL).await,
            }
        }
    }

    /// Takes our terminal back, and waits for the last of its output.
    pub(crate) async fn drain(&mut self) {
        self.relay = None;
        Copier::drain(&self.copiers).await;
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        // This does nothing to a process that has been waited for.
        self.process.kill().ok();
    }
}
