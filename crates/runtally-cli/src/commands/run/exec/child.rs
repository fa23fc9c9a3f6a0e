use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use runtally::track::RunId;
use tempfile::TempDir;

use super::signals::Forwarder;
use super::tail::Tail;
use crate::context::Context;
use crate::failure::{Failure, Result};

pub(super) const METRICS: &str = "metrics.jsonl";
pub(super) const OUTPUT: &str = "output.log";
pub(super) const POLL: Duration = Duration::from_millis(20);
/// A process that the command left behind can hold its output open for ever.
const LAST_OUTPUT_WITHIN: Duration = Duration::from_secs(2);

/// The tracked command, with its output copied to ours and to a file.
pub(super) struct Child {
    process: std::process::Child,
    folder: TempDir,
    signals: Forwarder,
    copiers: Vec<Copier>,
    metrics: Tail,
    has_ended: Arc<AtomicBool>,
}

#[derive(Clone, Copy)]
pub(super) struct Exit {
    /// As a shell gives it: 128 and the number, for a signal.
    pub(super) code: u8,
    pub(super) signal: Option<i32>,
}

impl Child {
    /// Starts `command`. If standard output is for JSON, the command's goes to standard error.
    pub(super) fn spawn(command: &[OsString], run: &RunId, context: &Context) -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("runtally-").tempdir()?;
        let log =
            Arc::new(File::options().append(true).create(true).open(folder.path().join(OUTPUT))?);
        let has_ended = Arc::default();
        let metrics = Tail::create(folder.path().join(METRICS), Arc::clone(&has_ended))?;

        let mut program = Command::new(&command[0]);
        program.args(&command[1..]).stdout(Stdio::piped()).stderr(Stdio::piped());
        program
            .env("RUNTALLY_METRICS", folder.path().join(METRICS))
            .env("RUNTALLY_RUN", run.as_str())
            .envs(context.variables());
        // Python holds its output back when that is a pipe.
        program.env(
            "PYTHONUNBUFFERED",
            std::env::var_os("PYTHONUNBUFFERED").unwrap_or_else(|| "1".into()),
        );
        let signals = Forwarder::new()?;
        let mut process = program.spawn().map_err(|error| {
            Failure::input(format!("cannot start {}: {error}", command[0].display()))
        })?;

        let ours: Box<dyn Write + Send> =
            if context.out.is_json() { Box::new(io::stderr()) } else { Box::new(io::stdout()) };
        let stdout =
            process.stdout.take().map(|theirs| Copier::start(theirs, ours, Arc::clone(&log)));
        let stderr = process.stderr.take().map(|theirs| Copier::start(theirs, io::stderr(), log));
        Ok(Self {
            process,
            folder,
            signals,
            copiers: stdout.into_iter().chain(stderr).collect(),
            metrics,
            has_ended,
        })
    }

    pub(super) fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The metrics file, which ends only once the command has.
    pub(super) fn metrics(&self) -> Tail {
        self.metrics.clone()
    }

    pub(super) async fn wait(&mut self) -> Result<Exit> {
        let status = loop {
            self.signals.forward_to(&self.process);
            match self.process.try_wait().transpose() {
                Some(status) => break status,
                None => tokio::time::sleep(POLL).await,
            }
        };
        self.has_ended.store(true, Ordering::SeqCst);
        let mut idle_since = Instant::now();
        while self.copiers.iter().any(|copier| !copier.thread.is_finished())
            && idle_since.elapsed() < LAST_OUTPUT_WITHIN
        {
            // A slow reader of our own output is no reason to give up on the rest.
            if self.copiers.iter().any(|copier| copier.is_writing.load(Ordering::SeqCst)) {
                idle_since = Instant::now();
            }
            tokio::time::sleep(POLL / 10).await;
        }
        let status = status?;
        let signal = super::signals::that_ended(status);
        let code = status.code().or(signal.map(|number| 128 + number));
        Ok(Exit { code: code.and_then(|code| code.try_into().ok()).unwrap_or(1), signal })
    }

    pub(super) fn kill(&mut self) -> Result {
        Ok(self.process.kill()?)
    }

    /// Leaves the files in place, and says where.
    pub(super) fn keep(self) -> PathBuf {
        self.folder.keep()
    }
}

struct Copier {
    thread: JoinHandle<()>,
    is_writing: Arc<AtomicBool>,
}

impl Copier {
    fn start(
        mut from: impl Read + Send + 'static,
        mut to: impl Write + Send + 'static,
        log: Arc<File>,
    ) -> Self {
        let is_writing = Arc::new(AtomicBool::new(false));
        let flag = Arc::clone(&is_writing);
        let thread = thread::spawn(move || {
            let mut piece = vec![0; 1 << 16];
            // Neither a closed pipe nor a full disk on our side may stop the command.
            while let Ok(read @ 1..) = from.read(&mut piece) {
                flag.store(true, Ordering::SeqCst);
                log.as_ref().write_all(&piece[..read]).ok();
                to.write_all(&piece[..read]).and_then(|()| to.flush()).ok();
                flag.store(false, Ordering::SeqCst);
            }
        });
        Self { thread, is_writing }
    }
}
