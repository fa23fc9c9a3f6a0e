//! Job control for a program in a session of its own, which our terminal's signals do not reach.

use std::fs::File;
use std::io::{self, Write};
use std::process::Child;

use rustix::io::Errno;
use rustix::process::{Pid, Signal, getpgrp, getsid, kill_process_group};
use rustix::termios::{QueueSelector, SpecialCodeIndex, tcflush, tcgetattr, tcgetpgrp};
use signal_hook::consts::SIGSTOP;

use super::keyboard::SharedKeyboard;

pub(crate) struct Session<'a> {
    pub(super) master: &'a File,
    pub(super) slave: &'a File,
    pub(super) keyboard: &'a SharedKeyboard,
}

impl Session<'_> {
    /// Does what Ctrl-C or Ctrl-\ does, but without losing output that is on its way to the log.
    pub(crate) fn interrupt(&self, program: &Child, signal: Signal) -> io::Result<()> {
        if let Some(keyboard) = self.keyboard.lock().as_mut() {
            keyboard.discard_keys();
        }
        tcflush(self.slave, QueueSelector::IFlush).ok();
        match kill_process_group(self.foreground(program), signal) {
            // Only its terminal may signal what runs as another user.
            Err(Errno::PERM) if signal == Signal::INT => self.press(SpecialCodeIndex::VINTR),
            Err(Errno::PERM) => self.press(SpecialCodeIndex::VQUIT),
            outcome => Ok(outcome?),
        }
    }

    /// Does what Ctrl-Z does, and returns when this process is continued.
    pub(crate) fn suspend(&self, program: &Child) -> io::Result<()> {
        let (group, foreground) = (Pid::from_child(program), self.foreground(program));
        if foreground != group {
            // The program is a shell with jobs of its own.
            return Ok(kill_process_group(foreground, Signal::TSTP)?);
        }
        if getsid(None)? == getpgrp() {
            // No shell is above us to continue us, as under `ssh -t`.
            return Ok(());
        }

        // The system ignores SIGTSTP for a group whose parent is in another session.
        kill_process_group(group, Signal::STOP)?;
        // Locked until we go on, so that late output cannot take the terminal again.
        let mut keyboard = self.keyboard.lock();
        if let Some(keyboard) = keyboard.as_mut() {
            keyboard.release();
        }
        let stopped = signal_hook::low_level::raise(SIGSTOP);
        kill_process_group(group, Signal::CONT)?;
        stopped
    }

    fn foreground(&self, program: &Child) -> Pid {
        tcgetpgrp(self.master).unwrap_or_else(|_| Pid::from_child(program))
    }

    fn press(&self, key: SpecialCodeIndex) -> io::Result<()> {
        let byte = tcgetattr(self.master)?.special_codes[key];
        let mut master = self.master;
        master.write_all(&[byte])
    }
}
