//! Passing signals on to the tracked command, while this program lives on to seal its run.

#[cfg(not(unix))]
pub(crate) use self::other::{Forwarder, asks_to_end, that_ended};
#[cfg(unix)]
pub(crate) use self::unix::{Forwarder, asks_to_end, that_ended};

#[cfg(unix)]
mod unix {
    use std::io;
    use std::os::unix::process::ExitStatusExt;
    use std::process::{Child, ExitStatus};

    use rustix::process::{Pid, Signal, kill_process, kill_process_group};
    use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGUSR1, SIGUSR2};
    use signal_hook::iterator::SignalsInfo;
    use signal_hook::iterator::exfiltrator::WithOrigin;

    use crate::terminal::{Relay, Session};

    pub(crate) struct Forwarder(SignalsInfo<WithOrigin>);

    impl Forwarder {
        pub(crate) fn new(relay: Option<&Relay>) -> io::Result<Self> {
            let ending = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2];
            let stopping = relay.and_then(Relay::session).map(|_| SIGTSTP);
            SignalsInfo::new(ending.into_iter().chain(stopping)).map(Self)
        }

        /// The result is true if one of the signals [asks to end](asks_to_end).
        pub(crate) fn forward_to(&mut self, child: &Child, relay: Option<&Relay>) -> bool {
            let (session, mut was_told_to_end) = (relay.and_then(Relay::session), false);
            for got in self.0.pending() {
                let Some(signal) = Signal::from_named_raw(got.signal) else { continue };
                let was_typed = got.process.is_none() && [SIGINT, SIGQUIT].contains(&got.signal);
                forward(signal, was_typed, child, session.as_ref()).ok();
                was_told_to_end |= asks_to_end(got.signal);
            }
            was_told_to_end
        }
    }

    fn forward(
        signal: Signal,
        was_typed: bool,
        child: &Child,
        session: Option<&Session<'_>>,
    ) -> io::Result<()> {
        let pid = Pid::from_child(child);
        match (session, signal) {
            // The terminal sends Ctrl-C to the command too, and twice would cut its clean-up short.
            (None, _) if was_typed => Ok(()),
            (Some(session), _) if was_typed => session.interrupt(child, signal),
            (Some(session), Signal::TSTP) => session.suspend(child),
            // A terminal that closes hangs up on a whole job.
            (Some(_), Signal::HUP) => Ok(kill_process_group(pid, signal)?),
            _ => Ok(kill_process(pid, signal)?),
        }
    }

    pub(crate) fn asks_to_end(signal: i32) -> bool {
        [SIGINT, SIGTERM].contains(&signal)
    }

    pub(crate) fn that_ended(status: ExitStatus) -> Option<i32> {
        status.signal()
    }
}

#[cfg(not(unix))]
#[expect(clippy::unnecessary_wraps, clippy::unused_self, reason = "the signatures are Unix's")]
mod other {
    use std::process::{Child, ExitStatus};

    use crate::terminal::Relay;

    /// The console itself gives Ctrl-C to every process.
    pub(crate) struct Forwarder;

    impl Forwarder {
        pub(crate) fn new(_: Option<&Relay>) -> std::io::Result<Self> {
            Ok(Self)
        }

        pub(crate) fn forward_to(&mut self, _: &Child, _: Option<&Relay>) -> bool {
            false
        }
    }

    pub(crate) fn asks_to_end(_: i32) -> bool {
        false
    }

    pub(crate) fn that_ended(_: ExitStatus) -> Option<i32> {
        None
    }
}
