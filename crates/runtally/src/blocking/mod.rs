//! Tracking from code that is not async, such as a training loop.
//!
//! The store works on a thread of its own, so [`Run::log`] never waits for the disk. A [`Run`] that
//! is dropped before its end, by `?` or by a panic, stores its points and ends as failed.
//!
//! ```
//! use runtally::blocking::Runtally;
//! use runtally::track::{End, Manifest};
//!
//! # fn main() -> runtally::Result<()> {
//! let store = Runtally::open("memory://")?;
//! let run = store.begin(Manifest::named("baseline").with_param("lr", 0.01))?;
//! for step in 0..100 {
//!     run.log("loss", step, 1.0 / (step + 1) as f64)?;
//! }
//! let seal = run.end(End::success())?;
//! assert_eq!(seal.metric_events, 100);
//! assert!(store.verify()?.ok);
//! # Ok(())
//! # }
//! ```
//!
//! Whatever has no method here is reached through [`Runtally::as_async`] and [`Runtally::block_on`].

mod driver;
mod run;

use std::path::Path;
use std::sync::Arc;

use runtally_track::{Fork, Manifest, NewRun, Resume, RunInfo, Start};

use self::driver::Driver;
use self::run::Duty;
pub use self::run::Run;
use crate::{Findings, OpenOptions, Result};

/// An open store, seen as one tenant. Clones are cheap.
///
/// It closes when the last clone, and the last [`Run`] from it, has been dropped.
#[derive(Debug, Clone)]
pub struct Runtally(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    store: crate::Runtally,
    driver: Driver,
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.driver.block_on(self.store.clone().close());
    }
}

impl Runtally {
    /// Opens or creates the store at `place`; see [`OpenOptions::open`].
    pub fn open(place: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(crate::Runtally::options(), place)
    }

    /// Opens the store at `place` with `options`.
    pub fn open_with(options: OpenOptions, place: impl AsRef<Path>) -> Result<Self> {
        let driver = Driver::start()?;
        let store = driver.block_on(options.open(place))?;
        Ok(Self(Arc::new(Shared { store, driver })))
    }

    /// Creates and starts a new run, which is the everyday way to get one.
    pub fn begin(&self, manifest: Manifest) -> Result<Run> {
        let run = self.block_on(self.as_async().tracker().begin(manifest))?;
        Ok(Run::new(self.clone(), run, Duty::End))
    }

    /// Starts the run that `new` describes, creating it unless it exists.
    pub fn start(&self, new: NewRun, start: Start) -> Result<Run> {
        let run = self.block_on(self.as_async().tracker().create(new))?;
        self.block_on(run.start(start))?;
        Ok(Run::new(self.clone(), run, Duty::End))
    }

    /// A handle on the run that has `text` as its id, its name or the start of its id.
    ///
    /// The run is someone else's to end, so dropping this handle only stores its points.
    pub fn find(&self, text: &str) -> Result<Run> {
        let run = self.block_on(self.as_async().tracker().find(text))?;
        Ok(Run::new(self.clone(), run, Duty::Flush))
    }

    /// Goes on with the run that [`find`](Self::find) finds; see
    /// [`Tracker::resume`](runtally_track::Tracker::resume).
    ///
    /// If that takes a new segment, this handle ends it as one from [`begin`](Self::begin) would.
    /// A run that was open already stays so unless it is ended.
    pub fn resume(&self, text: &str, resume: Resume) -> Result<Run> {
        let tracker = self.as_async().tracker();
        let resumed =
            self.block_on(async { tracker.resume(&tracker.resolve(text).await?, resume).await })?;
        let duty = if resumed.is_new_segment { Duty::End } else { Duty::Flush };
        Ok(Run::new(self.clone(), resumed.run, duty))
    }

    /// Begins a run that shows another up to a step; see
    /// [`Tracker::fork`](runtally_track::Tracker::fork).
    pub fn fork(&self, text: &str, fork: Fork) -> Result<Run> {
        let tracker = self.as_async().tracker();
        let run =
            self.block_on(async { tracker.fork(&tracker.resolve(text).await?, fork).await })?;
        Ok(Run::new(self.clone(), run, Duty::End))
    }

    /// Removes a deleted run for good; see [`Tracker::purge`](runtally_track::Tracker::purge).
    pub fn purge(&self, text: &str) -> Result<RunInfo> {
        let tracker = self.as_async().tracker();
        Ok(self.block_on(async { tracker.purge(&tracker.resolve_deleted(text).await?).await })?)
    }

    /// Ends the runs whose processes are gone; see
    /// [`Tracker::end_lost`](runtally_track::Tracker::end_lost).
    pub fn end_lost(&self) -> Result<Vec<RunInfo>> {
        Ok(self.block_on(self.as_async().tracker().end_lost())?)
    }

    /// Runs a search.
    #[cfg(feature = "query")]
    pub fn search(&self, search: &runtally_query::Search) -> Result<crate::views::RunList> {
        let tracker = self.as_async().tracker();
        let found = self.block_on(search.run(&tracker))?;
        self.block_on(crate::views::RunList::read(&tracker, found))
    }

    /// See [`crate::Runtally::compare`].
    #[cfg(feature = "report")]
    pub fn compare(&self, compare: &crate::Compare) -> Result<crate::Compared> {
        self.block_on(self.as_async().compare(compare))
    }

    /// See [`crate::Runtally::verify`].
    pub fn verify(&self) -> Result<Findings> {
        self.block_on(self.as_async().verify())
    }

    /// The same store for async calls, which [`block_on`](Self::block_on) can wait for.
    pub fn as_async(&self) -> &crate::Runtally {
        &self.0.store
    }

    /// Waits on this thread for `work`, whose timers and tasks run on the store's thread.
    pub fn block_on<T>(&self, work: impl Future<Output = T>) -> T {
        self.0.driver.block_on(work)
    }
}
