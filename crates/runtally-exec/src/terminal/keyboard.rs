//! Passing keys from our terminal to the program's.

use std::fs::File;
use std::io::{self, Read, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustix::fs::{Mode, OFlags, open};
use rustix::termios::{LocalModes, OptionalActions, Termios, tcgetattr, tcsetattr};

use super::layout::{Input, is_foreground, is_line_mode};

/// Input that the program does not read is dropped beyond this, so that Ctrl-C still gets through.
const MAX_UNSENT_BYTES: usize = 1 << 20;

/// A keyboard, if there is one, for the relay and for the thread that copies the output.
#[derive(Clone)]
pub(super) struct SharedKeyboard(Arc<Mutex<Option<Keyboard>>>);

impl SharedKeyboard {
    pub(super) fn new(keyboard: Option<Keyboard>) -> Self {
        Self(Arc::new(Mutex::new(keyboard)))
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Option<Keyboard>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Gives our terminal the mode that the program's calls for. One that has hung up has none.
    pub(super) fn follow_program(&self) {
        if let Some(keyboard) = self.lock().as_mut() {
            keyboard.follow_program().ok();
        }
    }
}

/// Our controlling terminal, whose mode is restored when this is dropped.
///
/// In the background it belongs to another job, and is neither read nor changed.
pub(super) struct Keyboard {
    terminal: File,
    master: Arc<File>,
    input: Input,
    /// The mode to go back to, while we have changed it.
    original: Option<Termios>,
    unsent: Vec<u8>,
}

impl Keyboard {
    pub(super) fn open(master: Arc<File>, input: Input) -> io::Result<Self> {
        // Opened anew, or the shell's standard input would stop blocking too.
        let flags = OFlags::RDWR | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let terminal = open("/dev/tty", flags, Mode::empty())?.into();
        Ok(Self { terminal, master, input, original: None, unsent: Vec::new() })
    }

    fn follow_program(&mut self) -> io::Result<()> {
        let program = tcgetattr(&self.master)?;
        if self.input == Input::OnDemand && is_line_mode(&program) {
            self.release();
            return Ok(());
        }
        if !is_foreground(&self.terminal) {
            return Ok(());
        }

        // Any other mode is ours already, or another reader's, which must not be what we restore.
        let current = tcgetattr(&self.terminal)?;
        if is_line_mode(&current) {
            self.original = Some(current.clone());
        }
        let Some(original) = &self.original else { return Ok(()) };
        let wanted = passing_keys(original, &program);
        if wanted.local_modes != current.local_modes || wanted.output_modes != current.output_modes
        {
            tcsetattr(&self.terminal, OptionalActions::Now, &wanted)?;
        }
        Ok(())
    }

    /// Passes on what has been typed, as far as the program's terminal has room. Never waits.
    pub(super) fn pass_keys(&mut self) {
        if self.original.is_some() && is_foreground(&self.terminal) {
            // This ends in `WouldBlock`, and keeps what it read before.
            (&self.terminal).take(MAX_UNSENT_BYTES as u64).read_to_end(&mut self.unsent).ok();
            self.unsent.truncate(MAX_UNSENT_BYTES);
        }
        while !self.unsent.is_empty()
            && let Ok(sent @ 1..) = self.master.write(&self.unsent)
        {
            self.unsent.drain(..sent);
        }
    }

    pub(super) fn discard_keys(&mut self) {
        self.unsent.clear();
    }

    /// Restores the mode, until the program is next followed.
    pub(super) fn release(&mut self) {
        if let Some(original) = self.original.take_if(|_| is_foreground(&self.terminal)) {
            tcsetattr(&self.terminal, OptionalActions::Now, &original).ok();
        }
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        self.release();
    }
}

/// The mode that leaves echo and line editing to the program's terminal.
///
/// Ctrl-C and Ctrl-Z stay signals unless the program reads them as keys, because they are meant
/// for the whole job, such as a script that started this process.
fn passing_keys(original: &Termios, program: &Termios) -> Termios {
    let mut mode = original.clone();
    mode.make_raw();
    mode.control_modes = original.control_modes;
    mode.output_modes = program.output_modes;
    mode.local_modes.set(LocalModes::ISIG, program.local_modes.contains(LocalModes::ISIG));
    mode
}
