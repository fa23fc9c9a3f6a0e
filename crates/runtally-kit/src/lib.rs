#![doc = include_str!("../README.md")]

mod ledger;
mod run;
pub mod vectors;

use std::path::Path;

pub use anyhow::Result;
use anyhow::{Context, bail};
use runtally::canon::Value;
use runtally::store::{Db, ManualClock, Store, Tenant, Timestamp};
use runtally::text::Json;
use runtally::{OpenOptions, Runtally};
#[doc(hidden)]
pub use runtally_store::backend_tests as __store_tests;
pub use runtally_store::durability_test;

use self::vectors::Fields;

/// The kinds of case that use a store.
pub const KINDS: [&str; 2] = ["run", "ledger"];

const FILES: [&str; 6] = [
    include_str!("../vectors/golden/evidence.json"),
    include_str!("../vectors/golden/track.json"),
    include_str!("../vectors/reference/changes.json"),
    include_str!("../vectors/reference/evidence.json"),
    include_str!("../vectors/reference/spend.json"),
    include_str!("../vectors/reference/track.json"),
];

/// Declares a `#[test]` for every case of the store's kit, and one that calls [`replay_vectors`].
///
/// The argument is an async closure that opens a new, empty store. It gets the path of a scratch
/// folder, which is removed afterwards. Attributes before it, such as `#[ignore]`, go on each test.
#[macro_export]
macro_rules! backend_tests {
    ($(#[$attribute:meta])* async $($open:tt)+) => {
        $crate::__store_tests!($(#[$attribute])* async $($open)+);

        #[test]
        $(#[$attribute])*
        fn runs_and_ledgers_have_the_published_hashes() -> $crate::Result<()> {
            $crate::replay_vectors(async $($open)+)
        }
    };
}

/// Replays each vector of a run or a ledger on a new store from `open`, on a runtime of its own.
#[expect(clippy::needless_pass_by_value, reason = "a closure is written in place")]
pub fn replay_vectors<S: Store>(
    open: impl AsyncFn(&Path) -> runtally::store::Result<S>,
) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    for file in FILES {
        for case in vectors::untag(Json::parse(file)?)?.items("cases")? {
            if KINDS.contains(&case.field::<String>("kind")?.as_str()) {
                let folder = tempfile::tempdir()?;
                let actual = runtime.block_on(evaluate(case, async |options| {
                    options.open_store(open(folder.path()).await?).await
                }));
                let checked = actual.and_then(|actual| vectors::check(case, &actual));
                checked
                    .with_context(|| format!("in the vector {}", case.at("id").unwrap_or(case)))?;
            }
        }
    }
    Ok(())
}

/// The result of a case of one of the [`KINDS`], on the empty store that `open` makes.
pub async fn evaluate(
    case: &Value,
    open: impl AsyncFnOnce(OpenOptions) -> runtally::Result<Runtally>,
) -> Result<Value> {
    let (input, clock) = (case.at("input")?, ManualClock::new(Timestamp::EPOCH));
    let options = Runtally::options()
        .tenant(Tenant::new(&input.field::<String>("tenant_id")?)?)
        .author(input.optional::<String>("author")?.unwrap_or_default())
        .db(Db::builder().clock(clock.clone()));
    let store = open(options).await?;
    let result = match case.field::<String>("kind")?.as_str() {
        "run" => run::replay(input, &store, &clock).await,
        "ledger" => ledger::replay(input, &store, &clock).await,
        other => bail!("the kind `{other}` uses no store"),
    };
    store.close().await;
    result.or_else(|error| code(&error).map(vectors::refusal).ok_or(error))
}

/// The code of one of Runtally's own errors. One with context is about the case's shape instead.
pub fn code(error: &anyhow::Error) -> Option<&'static str> {
    let outermost = error.chain().next()?;
    macro_rules! first_of {
        ($($layer:ident),+) => {
            None$(.or_else(|| outermost.downcast_ref().map(runtally::$layer::Error::code)))+
        };
    }
    first_of!(canon, text, store, track, query, ledger)
        .or_else(|| outermost.downcast_ref().map(runtally::Error::code))
}

/// What stands in `results` for one operation.
fn outcome(result: Result<String>) -> Result<Value> {
    Ok(result
        .or_else(|error| code(&error).map(|code| format!("error:{code}")).ok_or(error))?
        .into())
}
