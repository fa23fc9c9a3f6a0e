use std::path::Path;

use runtally::ledger::{Budget, Call, Ledger, Request, Terms, Unit};
use sqlx::SqlitePool;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use tokio::task::JoinSet;

use crate::seconds;

const CALLERS: u64 = 64;

/// Reserves a second, when each caller makes `each` of them one after the other.
async fn rate<F: Future<Output = ()> + Send>(
    label: &str,
    runs: u64,
    each: u64,
    reserve: impl Fn(Call) -> F + Clone + Send + 'static,
) -> f64 {
    let mut round = 0;
    let time = seconds(async || {
        round += 1;
        let caller = |caller: u64| {
            let (reserve, run) = (reserve.clone(), format!("{label}-{round}-{}", caller % runs));
            async move {
                for call in 0..each {
                    reserve(Call::new(&run, (call * CALLERS + caller).to_string())).await;
                }
            }
        };
        (0..CALLERS).map(caller).collect::<JoinSet<_>>().join_all().await
    });
    (CALLERS * each) as f64 / time.await
}

async fn ledger_rate(budget: &Budget, label: &str, runs: u64, each: u64) -> f64 {
    let budget = budget.clone();
    let reserve = move |call| {
        let budget = budget.clone();
        async move { drop(budget.reserve(Request::new(call, 1_u32)).await.unwrap()) }
    };
    rate(label, runs, each, reserve).await
}

pub(crate) async fn reserve(ledger: &Ledger, folder: &Path) {
    let pool = baseline_database(folder).await;
    let baseline = rate("baseline", 1, 40, move |call| one_transaction(pool.clone(), call)).await;
    println!("one transaction a reserve: {baseline:.0}/s");

    let budget = ledger.authorize(Terms::new("bench", Unit::sats()).total(u32::MAX)).await.unwrap();
    let fresh = ledger_rate(&budget, "fresh", 1, 200).await;
    println!("64 callers of one run: {fresh:.0}/s, {:.1} times the baseline", fresh / baseline);
    // Each run's reservations lie together, so these dirty a page apiece.
    let apart = ledger_rate(&budget, "apart", CALLERS, 200).await;
    println!("64 callers of 64 runs: {apart:.0}/s, {:.1} times the baseline", apart / baseline);
    ledger_rate(&budget, "history", 1, 1_000_000 / 3 / CALLERS + 1).await;
    let later = ledger_rate(&budget, "later", 1, 200).await;
    println!(
        "after a million earlier ones: {later:.0}/s, {:.2} times the fresh rate",
        later / fresh
    );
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
