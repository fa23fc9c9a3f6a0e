//! Keeping what the program prints, and passing it on.

use std::fmt;
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// A process that the program left behind can hold its output open for ever.
const LAST_OUTPUT_WITHIN: Duration = Duration::from_secs(2);

pub(crate) type Writer = Box<dyn Write + Send>;

/// One of this process's own output streams.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stream {
    /// Standard output.
    Stdout,
    /// Standard error.
    Stderr,
}

impl Stream {
    fn writer(self) -> Writer {
        match self {
            Self::Stdout => Box::new(io::stdout()),
            Self::Stderr => Box::new(io::stderr()),
        }
    }
}

/// Which of our streams each of the program's goes to.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(not(unix), expect(dead_code, reason = "only a pseudo-terminal needs to know"))]
pub(crate) struct Streams {
    pub(crate) stdout: Stream,
    pub(crate) stderr: Stream,
}

/// Where the program's output goes as it is printed. The run keeps it in any case.
#[must_use]
pub struct Echo {
    pub(crate) stdout: Writer,
    pub(crate) stderr: Writer,
    /// The streams behind the writers, if the program may have their terminal.
    pub(crate) terminal: Option<Streams>,
}

impl Echo {
    /// Nowhere.
    pub fn none() -> Self {
        Self::to(io::sink(), io::sink())
    }

    /// To these two writers. The program goes on if they fail.
    pub fn to(stdout: impl Write + Send + 'static, stderr: impl Write + Send + 'static) -> Self {
        Self { stdout: Box::new(stdout), stderr: Box::new(stderr), terminal: None }
    }

    /// To these two streams of this process, lending the program the terminal that they are on.
    ///
    /// On Unix the program gets a pseudo-terminal for a stream that is a terminal, and otherwise a
    /// pipe. While it runs, this process may read its own terminal and change that one's mode, so
    /// this implies [`Exec::forward_signals`](crate::Exec::forward_signals).
    pub fn to_terminal(stdout: Stream, stderr: Stream) -> Self {
        let terminal = Some(Streams { stdout, stderr });
        Self { stdout: stdout.writer(), stderr: stderr.writer(), terminal }
    }
}

impl fmt::Debug for Echo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Echo").finish_non_exhaustive()
    }
}

/// A thread that copies one of the program's streams to the log and to an echo.
#[derive(Debug)]
pub(crate) struct Copier {
    thread: JoinHandle<()>,
    is_writing: Arc<AtomicBool>,
}

impl Copier {
    pub(crate) fn start(
        mut from: impl Read + Send + 'static,
        mut to: impl Write + Send + 'static,
        mut log: impl Write + Send + 'static,
    ) -> io::Result<Self> {
        let is_writing = Arc::new(AtomicBool::new(false));
        let flag = Arc::clone(&is_writing);
        let thread = thread::Builder::new().spawn(move || {
            let mut piece = vec![0; 1 << 16];
            // Neither a closed pipe nor a full disk on our side may stop the program.
            while let Ok(read @ 1..) = from.read(&mut piece) {
                flag.store(true, Ordering::SeqCst);
                log.write_all(&piece[..read]).ok();
                to.write_all(&piece[..read]).and_then(|()| to.flush()).ok();
                flag.store(false, Ordering::SeqCst);
            }
        })?;
        Ok(Self { thread, is_writing })
    }

    /// Waits for the last output of a program that has ended.
    pub(crate) async fn drain(all: &[Self]) {
        let mut idle_since = Instant::now();
        while all.iter().any(|copier| !copier.thread.is_finished())
            && idle_since.elapsed() < LAST_OUTPUT_WITHIN
        {
            // A slow reader of the echo is no reason to give up on the rest.
            if all.iter().any(|copier| copier.is_writing.load(Ordering::SeqCst)) {
                idle_since = Instant::now();
            }
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    }
}
