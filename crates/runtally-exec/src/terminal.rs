//! A pseudo-terminal between the program and this process's terminal.

#[cfg(unix)]
mod keyboard;
#[cfg(unix)]
mod layout;
#[cfg(unix)]
mod relay;
#[cfg(unix)]
mod screen;
#[cfg(unix)]
mod session;

#[cfg(not(unix))]
pub(crate) use self::other::Relay;
#[cfg(unix)]
pub(crate) use self::{relay::Relay, session::Session};

#[cfg(not(unix))]
#[expect(clippy::unnecessary_wraps, reason = "the signatures are those of Unix")]
mod other {
    use std::fs::File;
    use std::io;
    use std::process::{Child, Command};
    use std::sync::Arc;

    use crate::output::{Copier, Streams};

    /// There is never one, so the program gets pipes.
    pub(crate) enum Relay {}

    impl Relay {
        pub(crate) fn open(_: Streams) -> io::Result<Option<Self>> {
            Ok(None)
        }

        pub(crate) fn spawn(&mut self, _: Command) -> io::Result<Child> {
            match *self {}
        }

        pub(crate) fn copy_output(&self, _: Arc<File>) -> io::Result<Copier> {
            match *self {}
        }

        pub(crate) fn tend(&self) {
            match *self {}
        }
    }
}
