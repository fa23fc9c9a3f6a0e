//! How far long work has got.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// What is going on, and how much of it is done.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// A few words, such as `verifying budgets`.
    pub text: String,
    /// What is done and what there is in all, where that is known.
    pub share: Option<(u64, u64)>,
}

impl Status {
    /// Work of an unknown size.
    pub fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), share: None }
    }

    /// The same, with `done` of `all` behind it.
    #[must_use]
    pub fn at(self, done: u64, all: u64) -> Self {
        Self { share: Some((done, all)), ..self }
    }
}

type Source = Box<dyn Fn() -> Status + Send>;

/// A place where long work leaves its [`Status`], for another task or thread to show.
///
/// Clones share that place. See [`Runtally::reporting_to`](crate::Runtally::reporting_to).
#[derive(Clone, Default)]
pub struct Progress(Arc<Mutex<Option<Source>>>);

impl Progress {
    /// Nothing is going on yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// The status of the latest work.
    pub fn status(&self) -> Status {
        self.source().as_ref().map(|source| source()).unwrap_or_default()
    }

    /// Reports `status` from now on.
    pub fn set(&self, status: Status) {
        self.follow(move || status.clone());
    }

    /// Asks `source` from now on, which suits work that keeps its own count.
    pub fn follow(&self, source: impl Fn() -> Status + Send + 'static) {
        *self.source() = Some(Box::new(source));
    }

    fn source(&self) -> MutexGuard<'_, Option<Source>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Progress").field(&self.status()).finish()
    }
}
