//! Ctrl-C, and a request to terminate.

#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};

/// As a shell reports a program that Ctrl-C ended.
pub(crate) const EXIT_CODE: u8 = 130;

/// Whether this is a script's background job, which is meant to outlive Ctrl-C. Only Linux says.
#[cfg(unix)]
fn ignores_ctrl_c() -> bool {
    const SIGINT_BIT: u64 = 0b10;
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok())
        .is_some_and(|mask| mask & SIGINT_BIT != 0)
}

/// Catches the signals from the moment that it is made.
#[derive(Debug)]
pub(crate) struct Listener {
    #[cfg(unix)]
    interrupt: Option<Signal>,
    #[cfg(unix)]
    terminate: Signal,
}

impl Listener {
    pub(crate) fn new() -> std::io::Result<Self> {
        Ok(Self {
            #[cfg(unix)]
            interrupt: Some(signal(SignalKind::interrupt())?),
            #[cfg(unix)]
            terminate: signal(SignalKind::terminate())?,
        })
    }

    /// Leaves Ctrl-C alone if the program was started to ignore it.
    pub(crate) fn unless_ignored() -> std::io::Result<Self> {
        #[cfg(unix)]
        if ignores_ctrl_c() {
            return Ok(Self { interrupt: None, terminate: signal(SignalKind::terminate())? });
        }
        Self::new()
    }

    pub(crate) async fn wait(&mut self) {
        #[cfg(unix)]
        {
            let Self { interrupt, terminate } = self;
            tokio::select! {
                Some(()) = async { interrupt.as_mut()?.recv().await } => {}
                _ = terminate.recv() => {}
            }
        }
        #[cfg(not(unix))]
        tokio::signal::ctrl_c().await.ok();
    }
}
