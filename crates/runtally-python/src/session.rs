//! An open store, and waiting for it without holding up other Python threads.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use pyo3::prelude::*;
use runtally::blocking::Runtally;
use runtally::store::{Blobs, Error, ErrorKind};
use tokio::time::timeout;

use crate::error::Raise;

const CHECK_SIGNALS_EVERY: Duration = Duration::from_millis(100);

/// What the program's global flags say.
#[derive(Debug, FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct Place {
    store: PathBuf,
    tenant: String,
    blobs: Option<String>,
}

/// Something that only the process which made it may drop.
///
/// A forked child has none of its threads, so it would wait for them for ever. Closing the parent's
/// SQLite connections there could even remove the parent's write-ahead log.
#[derive(Debug)]
pub(crate) struct Unshared<T: Send> {
    value: Option<T>,
    process: u32,
}

impl<T: Send> Unshared<T> {
    pub(crate) fn new(value: T) -> Self {
        Self { value: Some(value), process: std::process::id() }
    }

    pub(crate) fn get(&self) -> PyResult<&T> {
        self.value.as_ref().ok_or_else(closed).or_raise()
    }
}

impl<T: Send> Drop for Unshared<T> {
    fn drop(&mut self) {
        let mut value = self.value.take();
        if self.process == std::process::id() {
            Python::try_attach(|py| py.detach(|| drop(value.take())));
        } else {
            std::mem::forget(value);
        }
    }
}

#[derive(Debug)]
pub(crate) struct Session(Unshared<Mutex<Option<Runtally>>>);

impl Session {
    pub(crate) fn open(py: Python<'_>, place: Place, create: bool) -> PyResult<Self> {
        let options = runtally::Runtally::options().tenant(place.tenant.parse().or_raise()?);
        let blobs = place.blobs.as_deref().map(Blobs::url).transpose().or_raise()?;
        let options = options.blobs(blobs).create(create);
        let store = py.detach(|| Runtally::open_with(options, place.store)).or_raise()?;
        Ok(Self(Unshared::new(Mutex::new(Some(store)))))
    }

    pub(crate) fn store(&self) -> PyResult<Runtally> {
        let store = self.0.get()?.lock().unwrap_or_else(PoisonError::into_inner).clone();
        store.ok_or_else(closed).or_raise()
    }

    pub(crate) fn close(&self, py: Python<'_>) -> PyResult<()> {
        let store = self.0.get()?.lock().unwrap_or_else(PoisonError::into_inner).take();
        py.detach(|| drop(store));
        Ok(())
    }

    pub(crate) fn wait<T: Send + 'static, F>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(runtally::Runtally) -> F,
    ) -> PyResult<T>
    where
        F: Future<Output = runtally::Result<T>> + Send + 'static,
    {
        self.wait_and_tell(py, work, || Ok(()))
    }

    /// Calls `meanwhile` ten times a second. `work` is a task of its own, so that it goes on while a
    /// signal's handler waits for the same store, and is not cut off half way by Ctrl-C.
    pub(crate) fn wait_and_tell<T: Send + 'static, F>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(runtally::Runtally) -> F,
        mut meanwhile: impl FnMut() -> PyResult<()>,
    ) -> PyResult<T>
    where
        F: Future<Output = runtally::Result<T>> + Send + 'static,
    {
        let store = self.store()?;
        let work = work(store.as_async().clone());
        let mut task = store.block_on(async { Some(tokio::spawn(work)) });
        loop {
            let turn = async { timeout(CHECK_SIGNALS_EVERY, task.as_mut()?).await.ok() };
            match py.detach(|| store.block_on(turn)) {
                Some(Ok(done)) => return done.or_raise(),
                Some(Err(panic)) => return Err(Error::new(ErrorKind::Io, panic)).or_raise(),
                None => py.check_signals().and_then(|()| meanwhile())?,
            }
        }
    }
}

fn closed() -> Error {
    Error::new(ErrorKind::InvalidInput, "the store has been closed")
}
