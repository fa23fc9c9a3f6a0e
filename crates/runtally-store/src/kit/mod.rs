//! The tests that every backend must pass.
//!
//! One call of [`backend_tests!`](crate::backend_tests) in a test module declares them all,
//! including those that later releases add. A backend that outlives its process also takes
//! [`durability_test!`](crate::durability_test).
//!
//! ```
//! mod memory {
//!     use runtally_store::MemoryStore;
//!
//!     runtally_store::backend_tests!(async |_folder| Ok(MemoryStore::new()));
//! }
//! ```

mod durability;
mod history;
mod races;
mod sequential;

use std::path::Path;
use std::sync::Arc;

use futures_util::future::BoxFuture;

pub use self::durability::kill_and_reopen;
use crate::{Batch, Error, ErrorKind, Key, Outcome, Range, Result, Store};

/// Declares a `#[test]` for every case of the [`kit`](crate::kit).
///
/// The argument is an async closure that opens a new, empty store. It gets the path of a scratch
/// folder, which is removed afterwards. Attributes before it, such as `#[ignore]`, go on each test.
#[macro_export]
macro_rules! backend_tests {
    ($(#[$attribute:meta])* async $($open:tt)+) => {
        $crate::__kit_cases!($crate::__kit_tests, [$(#[$attribute])*] (async $($open)+));
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __kit_tests {
    ($attributes:tt $open:tt $($module:ident::$case:ident)+) => {
        $($crate::__kit_tests!(@one $attributes $open $case);)+
    };
    (@one [$($attribute:tt)*] ($($open:tt)+) $case:ident) => {
        #[test]
        $($attribute)*
        fn $case() -> ::std::result::Result<(), $crate::kit::Failure> {
            $crate::kit::run(stringify!($case), $($open)+).map_err($crate::kit::Failure)
        }
    };
}

/// The one list of cases, from which both the tests and [`CASES`] are made.
#[doc(hidden)]
#[macro_export]
macro_rules! __kit_cases {
    ($($then:tt)::+, $($argument:tt)*) => {
        $($then)::+! {
            $($argument)*
            sequential::writes_are_read_back
            sequential::checks_compare_exact_bytes
            sequential::a_failed_check_writes_nothing
            sequential::keys_sort_by_their_bytes
            sequential::ranges_keep_their_bounds
            sequential::pages_keep_their_limits
            sequential::ranges_are_answered_in_order
            sequential::the_largest_sizes_fit
            history::histories_are_serializable
            races::no_update_is_lost
            races::one_creator_wins
            races::there_is_no_write_skew
            races::absence_is_checked_serializably
            races::ranges_share_one_snapshot
            races::a_cancelled_commit_is_all_or_nothing
        }
    };
}

/// What a failed test returns. The test runner prints its `Debug` form, so that is the plain message.
pub struct Failure(pub Error);

impl std::fmt::Debug for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(&self.0, f)
    }
}

type Subject = Arc<dyn Store>;
type Case = fn(Subject) -> BoxFuture<'static, Result<()>>;

macro_rules! table {
    ($($module:ident::$case:ident)+) => {
        /// The name of every case.
        pub const CASES: &[&str] = &[$(stringify!($case)),+];
        const BODIES: &[Case] = &[$(|store| Box::pin($module::$case(store))),+];
    };
}
__kit_cases!(table,);

/// Runs the case called `name` on a runtime of its own, with the store that `open` makes.
pub fn run<S: Store>(name: &str, open: impl AsyncFnOnce(&Path) -> Result<S>) -> Result<()> {
    let case = CASES.iter().position(|case| *case == name);
    let case = case.ok_or_else(|| failure(format!("the kit has no case called {name}")))?;
    let folder = tempfile::tempdir().map_err(failure)?;
    runtime()?.block_on(async { BODIES[case](Arc::new(open(folder.path()).await?)).await })
}

fn runtime() -> Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(4)
        .enable_all()
        .build()
        .map_err(failure)
}

fn failure(message: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Failed, message)
}

fn expect_eq<T: PartialEq + std::fmt::Debug>(actual: &T, expected: &T, what: &str) -> Result<()> {
    if actual == expected {
        return Ok(());
    }
    let (actual, expected) = (format!("{actual:?}"), format!("{expected:?}"));
    Err(failure(format!("{what}: expected {expected:.300}, got {actual:.300}")))
}

fn key(name: impl AsRef<[u8]>) -> Key {
    Key::from_bytes(name.as_ref())
}

/// Commits as a caller must: again, for as long as the backend says that nothing happened.
async fn commit(store: &Subject, batch: Batch) -> Result<Outcome> {
    for _ in 0..100 {
        match store.commit(batch.clone()).await {
            Err(error) if error.kind() == ErrorKind::Unavailable => tokio::task::yield_now().await,
            result => return result,
        }
    }
    store.commit(batch).await
}

async fn apply(store: &Subject, batch: Batch) -> Result<()> {
    expect_eq(&commit(store, batch).await?, &Outcome::Committed, "a commit whose checks hold")
}

async fn values(store: &Subject, ranges: &[Range]) -> Result<Vec<Vec<Vec<u8>>>> {
    let pages = store.read(ranges).await?.into_iter();
    Ok(pages
        .map(|page| page.into_entries().into_iter().map(|(_, value)| value).collect())
        .collect())
}

async fn get(store: &Subject, key: &Key) -> Result<Option<Vec<u8>>> {
    Ok(values(store, &[Range::key(key.clone())]).await?.concat().pop())
}
