//! The program's pseudo-terminal, from before it starts until it has ended.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;

use pty_process::blocking::Pts;
use rustix::io::ioctl_fionbio;
use rustix::process::{Signal, kill_current_process_group};
use rustix::termios::{OptionalActions, tcgetattr, tcgetwinsize, tcsetattr, tcsetwinsize};

use super::keyboard::{Keyboard, SharedKeyboard};
use super::layout::{Input, Layout, is_line_mode};
use super::screen::{PlainLines, Printed, Screen};
use super::session::Session;
use crate::output::{Copier, Streams};

/// Dropping this gives our terminal its mode back, and lets the program's output end.
pub(crate) struct Relay {
    layout: Layout,
    master: Arc<File>,
    /// Held open, since a program that has closed its streams may still open `/dev/tty`.
    slave: File,
    /// The slave as the program is started with it.
    unused: Option<Pts>,
    keyboard: SharedKeyboard,
}

impl Relay {
    /// A pseudo-terminal like the terminal that `streams` are on, if they are on one.
    pub(crate) fn open(streams: Streams) -> io::Result<Option<Self>> {
        let Some(layout) = Layout::of(streams)? else { return Ok(None) };
        let (master, pts) = pty_process::blocking::open().map_err(io::Error::other)?;
        let master = Arc::new(File::from(OwnedFd::from(master)));
        let slave = File::from(pts.as_fd().try_clone_to_owned()?);
        ioctl_fionbio(&master, true)?;
        tcsetwinsize(&slave, tcgetwinsize(&layout.screen)?)?;
        // Any other mode is that of a shell's line editor or of a pager, and not for the program.
        let mode = tcgetattr(&layout.screen)?;
        if is_line_mode(&mode) {
            tcsetattr(&slave, OptionalActions::Now, &mode)?;
        }

        let keyboard = match layout.input {
            Input::Direct => None,
            input => Some(Keyboard::open(Arc::clone(&master), input)?),
        };
        let keyboard = SharedKeyboard::new(keyboard);
        Ok(Some(Self { layout, master, slave, unused: Some(pts), keyboard }))
    }

    /// Starts `command`, with a pipe for an output stream that is not on the terminal.
    pub(crate) fn spawn(&mut self, mut command: Command) -> io::Result<Child> {
        let stdout = self.stream(self.layout.has_stdout)?;
        let stderr = self.stream(self.layout.has_stderr)?;
        self.keyboard.follow_program();
        match self.unused.take() {
            Some(pts) if self.layout.input == Input::Relayed => {
                let command = pty_process::blocking::Command::from(command);
                command.stdout(stdout).stderr(stderr).spawn(pts).map_err(io::Error::other)
            }
            _ => command.stdout(stdout).stderr(stderr).spawn(),
        }
    }

    fn stream(&self, is_on_terminal: bool) -> io::Result<Stdio> {
        Ok(if is_on_terminal { self.slave.try_clone()?.into() } else { Stdio::piped() })
    }

    /// Starts copying what the program prints on its terminal to ours and to `log`.
    pub(crate) fn copy_output(&self, log: Arc<File>) -> io::Result<Copier> {
        let printed = Printed { master: Arc::clone(&self.master), keyboard: self.keyboard.clone() };
        Copier::start(printed, Screen(self.layout.screen.try_clone()?), PlainLines(log))
    }

    /// The program's session, if it has one of its own.
    pub(crate) fn session(&self) -> Option<Session<'_>> {
        let Self { layout, master, slave, keyboard, .. } = self;
        (layout.input == Input::Relayed).then_some(Session { master, slave, keyboard })
    }

    /// Passes on the size and the keys. The program goes on even if our terminal has gone.
    ///
    /// This looks rather than listens: no signal tells a running job that it has the foreground.
    pub(crate) fn tend(&self) {
        self.pass_size().ok();
        self.keyboard.follow_program();
        if let Some(keyboard) = self.keyboard.lock().as_mut() {
            keyboard.pass_keys();
        }
    }

    fn pass_size(&self) -> io::Result<()> {
        let size = tcgetwinsize(&self.layout.screen)?;
        if size == tcgetwinsize(&self.slave)? {
            return Ok(());
        }
        tcsetwinsize(&self.slave, size)?;
        if self.session().is_none() {
            // Our terminal signalled the program before its own had the new size.
            kill_current_process_group(Signal::WINCH)?;
        }
        Ok(())
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        // The thread that copies the output may outlive this.
        self.keyboard.lock().take();
    }
}
