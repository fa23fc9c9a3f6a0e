//! Passing signals on to the tracked command, while this program lives on to seal its run.

#[cfg(not(unix))]
pub(crate) use self::other::{Forwarder, that_ended};
#[cfg(unix)]
pub(crate) use self::unix::{Forwarder, that_ended};

#[cfg(unix)]
mod unix {
    use std::os::unix::process::ExitStatusExt;
    use std::process::{Child, ExitStatus};

    use rustix::process::{Pid, Signal, kill_process};
    use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
    use signal_hook::iterator::SignalsInfo;
    use signal_hook::iterator::exfiltrator::WithOrigin;

    pub(crate) struct Forwarder(SignalsInfo<WithOrigin>);

    impl Forwarder {
        pub(crate) fn new() -> std::io::Result<Self> {
            SignalsInfo::new([SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2]).map(Self)
        }

        pub(crate) fn forward_to(&mut self, child: &Child) {
            // The terminal sends Ctrl-C to the command too, and twice would cut its clean-up short.
            let ours_alone = self
                .0
                .pending()
                .filter(|got| got.process.is_some() || ![SIGINT, SIGQUIT].contains(&got.signal));
            for signal in ours_alone.filter_map(|got| Signal::from_named_raw(got.signal)) {
                kill_process(Pid::from_child(child), signal).ok();
            }
        }
    }

    pub(crate) fn that_ended(status: ExitStatus) -> Option<i32> {
        status.signal()
    }
}

#[cfg(not(unix))]
mod other {
    use std::process::{Child, ExitStatus};

    /// The console itself gives Ctrl-C to every process.
    pub(crate) struct Forwarder;

    impl Forwarder {
        pub(crate) fn new() -> std::io::Result<Self> {
            Ok(Self)
        }

        pub(crate) fn forward_to(&mut self, _: &Child) {}
    }

    pub(crate) fn that_ended(_: ExitStatus) -> Option<i32> {
        None
    }
}
