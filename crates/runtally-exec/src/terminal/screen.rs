//! What the program prints on its terminal, on its way to ours and to the log.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::retry_on_intr;
use rustix::termios::{OutputModes, tcgetattr};

use super::keyboard::SharedKeyboard;

/// The program's output, in pieces that do not part a `\r` from its `\n`.
pub(super) struct Printed {
    pub(super) master: Arc<File>,
    pub(super) keyboard: SharedKeyboard,
}

impl Printed {
    fn wait_and_read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.master.read(out) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    retry_on_intr(|| poll(&mut [PollFd::new(&self.master, PollFlags::IN)], None))?;
                }
                outcome => return outcome,
            }
        }
    }
}

impl Read for Printed {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let half = out.len().div_ceil(2);
        let mut len = self.wait_and_read(&mut out[..half])?;
        // A terminal writes the pair at once, so the `\n` is there if it is coming.
        while out[..len].ends_with(b"\r")
            && let Some(next) = out.get_mut(len..=len)
            && let Ok(1) = self.master.read(next)
        {
            len += 1;
        }
        // A program sets its mode and then prompts, so the mode must arrive first.
        self.keyboard.follow_program();
        Ok(len)
    }
}

/// Our terminal, which would add a second `\r` to each line.
pub(super) struct Screen(pub(super) File);

impl Write for Screen {
    fn write(&mut self, piece: &[u8]) -> io::Result<usize> {
        if tcgetattr(&self.0)?.output_modes.contains(OutputModes::OPOST | OutputModes::ONLCR) {
            PlainLines(&mut self.0).write(piece)
        } else {
            self.0.write(piece)
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Takes out the `\r` that a terminal puts before each `\n`.
pub(super) struct PlainLines<W>(pub(super) W);

impl<W: Write> Write for PlainLines<W> {
    fn write(&mut self, piece: &[u8]) -> io::Result<usize> {
        let mut plain = Vec::with_capacity(piece.len());
        for line in piece.split_inclusive(|byte| *byte == b'\n') {
            match line.strip_suffix(b"\r\n") {
                Some(text) => plain.extend(text.iter().chain(b"\n")),
                None => plain.extend(line),
            }
        }
        self.0.write_all(&plain)?;
        Ok(piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
