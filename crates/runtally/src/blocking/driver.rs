//! The thread that runs a blocking handle's timers, sockets and background writes.

use std::thread::JoinHandle;

use runtally_store::{Error, ErrorKind, Result};
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

#[derive(Debug)]
pub(super) struct Driver {
    runtime: Handle,
    /// Dropping the sender ends the thread.
    thread: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Driver {
    pub(super) fn start() -> Result<Self> {
        let failed = |why: &dyn std::fmt::Display| {
            Error::new(ErrorKind::Io, format!("cannot start the store's thread: {why}"))
        };
        let ((stop, stopped), (ready, runtime)) = (oneshot::channel(), std::sync::mpsc::channel());
        // The runtime is made and dropped on its own thread, since the caller's may be inside another.
        let drive = move || match Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => {
                ready.send(Ok(runtime.handle().clone())).ok();
                runtime.block_on(stopped).ok();
                runtime.shutdown_background();
            }
            Err(error) => drop(ready.send(Err(error))),
        };
        let thread = std::thread::Builder::new().name("runtally".into()).spawn(drive);
        let thread = thread.map_err(|error| failed(&error))?;
        let runtime = runtime.recv().map_err(|error| failed(&error))?;
        Ok(Self { runtime: runtime.map_err(|error| failed(&error))?, thread: Some((stop, thread)) })
    }

    pub(super) fn runtime(&self) -> &Handle {
        &self.runtime
    }

    /// Unlike Tokio's own, this does not panic on a thread that belongs to another runtime, which is
    /// where a handle may well be dropped.
    pub(super) fn block_on<T>(&self, work: impl Future<Output = T>) -> T {
        let _context = self.runtime.enter();
        // That runtime's budget would make `work` yield to a scheduler which this call holds up.
        pollster::block_on(tokio::task::coop::unconstrained(work))
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            thread.join().ok();
        }
    }
}
