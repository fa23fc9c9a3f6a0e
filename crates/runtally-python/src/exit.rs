//! Ending runs with the process's real exit status, which Python tells to nothing that runs at exit.
//!
//! The C library tells it to its own handlers, once the interpreter has gone.

use std::ffi::{c_int, c_void};
use std::io::Write;
use std::sync::{Arc, Mutex, PoisonError};

use runtally::blocking::Runtally;
use runtally::record::{Outcome, Recorder};

#[expect(unsafe_code, reason = "the standard library has no exit handlers")]
unsafe extern "C" {
    safe fn on_exit(handler: extern "C" fn(c_int, *mut c_void), argument: *mut c_void) -> c_int;
    safe fn fflush(stream: Option<&mut c_void>) -> c_int;
    safe fn _exit(status: c_int) -> !;
}

struct Waiting {
    process: u32,
    store: Runtally,
    recorder: Arc<Recorder>,
}

static WAITING: Mutex<Vec<Waiting>> = Mutex::new(Vec::new());

/// False if the run has to be finished now.
pub(crate) fn finish_at_exit(store: Runtally, recorder: Arc<Recorder>) -> bool {
    let is_registered = on_exit(finish_all, std::ptr::null_mut()) == 0;
    if is_registered {
        let waiting = Waiting { process: std::process::id(), store, recorder };
        WAITING.lock().unwrap_or_else(PoisonError::into_inner).push(waiting);
    }
    is_registered
}

extern "C" fn finish_all(status: c_int, _: *mut c_void) {
    // The parent process gets no more of it.
    let status = status & 0xff;
    // The exiting thread has lost its thread-local values, which the runtime needs.
    let finishing = std::thread::Builder::new().spawn(move || {
        let all = std::mem::take(&mut *WAITING.lock().unwrap_or_else(PoisonError::into_inner));
        all.into_iter().fold(true, |is_saved, run| run.finish(status) & is_saved)
    });
    let is_saved = finishing.is_ok_and(|thread| thread.join().unwrap_or(false));
    if status == 0 && !is_saved {
        fflush(None);
        _exit(1);
    }
}

impl Waiting {
    /// Whether all is saved.
    fn finish(self, status: c_int) -> bool {
        if self.process != std::process::id() {
            std::mem::forget(self);
            return true;
        }
        let outcome = match status {
            0 => Outcome::Success,
            code => Outcome::Failed([("exit_code".into(), code.into())].into()),
        };
        let finished = self.store.block_on(self.recorder.finish(outcome));
        let ending = match &finished {
            Ok(seal) => seal.map(|it| {
                format!("run {} is sealed: {}", self.recorder.info().id(), it.tracking_store_hash)
            }),
            Err(why) => Some(why.to_string()),
        };
        for line in self.recorder.redactor().take_report().into_iter().chain(ending) {
            writeln!(std::io::stderr(), "runtally: {line}").ok();
        }
        finished.is_ok()
    }
}
