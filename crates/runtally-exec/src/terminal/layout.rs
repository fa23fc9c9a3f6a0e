//! Which of the program's streams belong on the pseudo-terminal.

use std::fs::File;
use std::io::{self, IsTerminal, stdin, stdout};
use std::os::fd::AsFd;

use rustix::fs::{FileType, fstat};
use rustix::process::getpgrp;
use rustix::termios::{LocalModes, Termios, tcgetattr, tcgetpgrp};

use crate::output::{Stream, Streams};

/// How what is typed reaches the program.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Input {
    /// Through the pseudo-terminal, which is its standard input and its controlling terminal.
    Relayed,
    /// It inherits a standard input that is no terminal, and our controlling terminal. Keys are
    /// relayed only while it waits for them on the terminal of its output, as a pager does.
    OnDemand,
    /// It reads our terminal itself, beside whoever else does.
    Direct,
}

pub(super) struct Layout {
    /// Our terminal.
    pub(super) screen: File,
    pub(super) has_stdout: bool,
    pub(super) has_stderr: bool,
    pub(super) input: Input,
}

impl Layout {
    /// Nothing if neither stream is a terminal.
    pub(super) fn of(streams: Streams) -> io::Result<Option<Self>> {
        let (stdout, stderr) = (duplicate(streams.stdout)?, duplicate(streams.stderr)?);
        let has_stdout = stdout.is_terminal();
        let has_stderr = stderr.is_terminal() && (!has_stdout || is_same(&stdout, &stderr)?);
        if !has_stdout && !has_stderr {
            return Ok(None);
        }

        let screen = if has_stdout { stdout } else { stderr };
        let input = if !is_controlling(&screen) {
            Input::Direct
        } else if !stdin().is_terminal() {
            Input::OnDemand
        } else if has_stdout && is_controlling(stdin()) && !may_have_other_reader(&screen)? {
            Input::Relayed
        } else {
            Input::Direct
        };
        Ok(Some(Self { screen, has_stdout, has_stderr, input }))
    }
}

fn duplicate(stream: Stream) -> io::Result<File> {
    let descriptor = match stream {
        Stream::Stdout => stdout().as_fd().try_clone_to_owned(),
        Stream::Stderr => io::stderr().as_fd().try_clone_to_owned(),
    };
    descriptor.map(File::from)
}

fn is_controlling(terminal: impl AsFd) -> bool {
    tcgetpgrp(terminal).is_ok()
}

fn is_same(one: &File, other: &File) -> io::Result<bool> {
    // `/dev/tty` has a device number of its own.
    let both_control = is_controlling(one) && is_controlling(other);
    Ok(both_control || fstat(one)?.st_rdev == fstat(other)?.st_rdev)
}

/// A pipeline may end in a pager, and whoever has left line mode in our job is reading keys.
fn may_have_other_reader(screen: &File) -> io::Result<bool> {
    let is_piped = FileType::from_raw_mode(fstat(stdout())?.st_mode) == FileType::Fifo;
    Ok(is_piped || (is_foreground(screen) && !is_line_mode(&tcgetattr(screen)?)))
}

pub(super) fn is_foreground(terminal: &File) -> bool {
    tcgetpgrp(terminal) == Ok(getpgrp())
}

pub(super) fn is_line_mode(mode: &Termios) -> bool {
    mode.local_modes.contains(LocalModes::ICANON)
}
