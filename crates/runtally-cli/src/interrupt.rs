//! Ctrl-C, and a request to terminate.

#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};

/// As a shell reports a program that Ctrl-C ended.
pub(crate) const EXIT_CODE: u8 = 130;

/// Catches the signals from the moment that it is made.
#[derive(Debug)]
pub(crate) struct Listener {
    #[cfg(unix)]
    signals: [Signal; 2],
}

impl Listener {
    pub(crate) fn new() -> std::io::Result<Self> {
        Ok(Self {
            #[cfg(unix)]
            signals: [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?],
        })
    }

    pub(crate) async fn wait(&mut self) {
        #[cfg(unix)]
        {
            let [interrupt, terminate] = &mut self.signals;
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
        }
        #[cfg(not(unix))]
        tokio::signal::ctrl_c().await.ok();
    }
}
