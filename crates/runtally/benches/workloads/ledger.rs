use std::path::Path;

use runtally::ledger::{Call, Ledger, Request, Terms, Unit};
use sqlx::SqlitePool;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use tokio::task::JoinSet;

use crate::{report, timed};

const CALLERS: u64 = 64;

/// The seconds that `reserves` take, when each caller makes its share one after the other.
async fn seconds<F: Future<Output = ()> + Send>(
    runs: u64,
    reserves: u64,
    reserve: impl Fn(Call) -> F + Clone + Send + 'static,
) -> f64 {
    let caller = |caller: u64| {
        let (reserve, run) = (reserve.clone(), format!("run-{}", caller % runs));
        async move {
            for call in (0..reserves).filter(|call| call % CALLERS == caller) {
                reserve(Call::new(&run, call.to_string())).await;
            }
        }
    };
    timed(async { (0..CALLERS).map(caller).collect::<JoinSet<_>>().join_all().await }).await.1
}

pub(crate) async fn reserve(ledger: &Ledger, folder: &Path, scale: u64) {
    let reserves = 10_000 * scale;
    // Each run's reservations lie together, so callers of 64 runs dirty a page apiece.
    for (measure, runs) in [("reserve", 1), ("reserve-apart", CALLERS)] {
        let budget =
            ledger.authorize(Terms::new("bench", Unit::sats()).total(u32::MAX)).await.unwrap();
        let shared = budget.clone();
        let reserve = move |call| {
            let budget = shared.clone();
            async move { drop(budget.reserve(Request::new(call, 1_u32)).await.unwrap()) }
        };
        report(measure, seconds(runs, reserves, reserve).await, None);
        assert_eq!(budget.balance().await.unwrap().reserved.get(), reserves);
    }
    if scale == 1 {
        let pool = baseline_database(folder).await;
        let baseline = move |call| one_transaction(pool.clone(), call);
        report("reserve-baseline", seconds(1, reserves, baseline).await, None);
    }
}

async fn baseline_database(folder: &Path) -> SqlitePool {
    let options =
        SqliteConnectOptions::new().filename(folder.join("baseline.db")).create_if_missing(true);
    let options = options.journal_mode(SqliteJournalMode::Wal).synchronous(SqliteSynchronous::Full);
    let pool = SqlitePoolOptions::new()
        .max_connections(1)
        .test_before_acquire(false)
        .connect_with(options)
        .await
        .unwrap();
    let schema = "CREATE TABLE budget (held, total); INSERT INTO budget VALUES (0, 4294967295); \
                  CREATE TABLE hold (run, call, amount, PRIMARY KEY (run, call))";
    sqlx::raw_sql(schema).execute(&pool).await.unwrap();
    pool
}

/// The least that a correct reserve can do, with no log and no daily limit.
async fn one_transaction(pool: SqlitePool, call: Call) {
    let mut txn = pool.begin_with("BEGIN IMMEDIATE").await.unwrap();
    let held = sqlx::query("UPDATE budget SET held = held + 1 WHERE held < total")
        .execute(&mut *txn)
        .await;
    assert_eq!(held.unwrap().rows_affected(), 1);
    sqlx::query("INSERT INTO hold VALUES (?, ?, 1)")
        .bind(call.run)
        .bind(call.id)
        .execute(&mut *txn)
        .await
        .unwrap();
    txn.commit().await.unwrap();
}
