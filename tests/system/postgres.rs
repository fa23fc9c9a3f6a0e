use std::cell::Cell;
use std::process::Command;

use futures_util::future::{join_all, try_join_all};
use runtally::Runtally;
use runtally::store::{Batch, ErrorKind, Key, Outcome, Store};
use runtally::track::{End, Manifest, MetricBatch, Point, Series};
use runtally_postgres::PostgresStore;
use runtally_tests::test_database;
use sqlx::{AssertSqlSafe, Connection, PgConnection};

mod kit {
    use runtally_postgres::PostgresStore;

    runtally_kit::backend_tests!(
        #[ignore = "needs PostgreSQL"]
        async |_| PostgresStore::open(&super::test_database().await.unwrap()).await
    );

    runtally_store::durability_test!(
        #[ignore = "needs PostgreSQL"]
        async |folder| {
            let url = folder.join("url");
            if !url.exists() {
                std::fs::write(&url, super::test_database().await.unwrap()).unwrap();
            }
            PostgresStore::open(&std::fs::read_to_string(url).unwrap()).await
        }
    );
}

/// In transaction mode, with fewer sessions than clients, for their transactions to share in turn.
mod kit_through_pgbouncer {
    use runtally_postgres::PostgresStore;

    runtally_kit::backend_tests!(
        #[ignore = "needs PgBouncer"]
        async |_| {
            let pooler = std::env::var("RUNTALLY_TEST_PGBOUNCER").unwrap();
            let direct = super::test_database().await.unwrap();
            PostgresStore::open(&format!("{pooler}/{}", direct.rsplit('/').next().unwrap())).await
        }
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn several_hosts_can_start_at_once() {
    let url = test_database().await.unwrap();
    let stores = try_join_all((0..8).map(|_| Runtally::open(&url))).await.unwrap();
    stores[0].tracker().begin(Manifest::named("run")).await.unwrap();
    stores[7].tracker().find("run").await.unwrap();
    assert!(!format!("{stores:?}").contains("throwaway"));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn writers_outlast_a_crash_of_the_server() {
    let url = test_database().await.unwrap();
    let tracker = Runtally::open(&url).await.unwrap().tracker();
    let run = tracker.begin(Manifest::named("run")).await.unwrap();
    let stores = try_join_all((0..4).map(|_| Runtally::open(&url))).await.unwrap();
    let (acknowledged, is_over) = (&Cell::new(0), &Cell::new(false));

    let writers = join_all((0..).zip(&stores).map(|(writer, store)| async move {
        let run = store.tracker().find("run").await.unwrap();
        for step in (writer..).step_by(4).take_while(|_| !is_over.get()) {
            let mut batch = MetricBatch::new();
            batch.push("loss", Point::new(step, 1.0)).unwrap();
            while let Err(error) = run.log_batch(&mut batch).await {
                assert!(error.is_retryable(), "{error}");
            }
            acknowledged.update(|count| count + 1);
        }
    }));
    let crashes = async {
        for crashes_left in (0..3).rev() {
            let goal = acknowledged.get() + 30;
            while acknowledged.get() < goal {
                tokio::time::sleep(std::time::Duration::from_millis(5)).await;
            }
            if crashes_left > 0 {
                tokio::task::spawn_blocking(restart_server).await.unwrap();
            }
        }
        is_over.set(true);
    };
    tokio::join!(writers, crashes);

    assert_eq!(run.end(End::success()).await.unwrap().metric_events, acknowledged.get());
    let writes = run.packed(&Series::new("loss").unwrap(), 0..=u64::MAX).await.unwrap();
    assert_eq!(writes.len() as u64, acknowledged.get(), "no write was applied twice");
    assert_eq!(tracker.verify(run.id()).await.unwrap().damage, []);
}

/// A commit waits for another only over a key that both have, or if it is so large that it takes the
/// lock on the whole store. Here no such commit could ever get that lock.
#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn eight_wide_writers_do_not_wait_for_each_other() {
    let url = test_database().await.unwrap();
    let stores = try_join_all((0..8).map(|_| Runtally::open(&url))).await.unwrap();
    let mut bystander = PgConnection::connect(&url).await.unwrap();
    let share = sqlx::query("SELECT pg_advisory_lock_shared('runtally'::regclass::oid::bigint)");
    share.execute(&mut bystander).await.unwrap();

    let names: Vec<_> = (0..5000).map(|metric| format!("layer{metric}/norm")).collect();
    let write = async |store: &Runtally| {
        let (run, mut batch) =
            (store.tracker().begin(Manifest::default()).await?, MetricBatch::new());
        for step in 0..60 {
            names.iter().try_for_each(|name| batch.push(name, Point::new(step, 1.0)))?;
            run.log_batch(&mut batch).await?;
        }
        run.end(End::success()).await
    };
    for seal in try_join_all(stores.iter().map(write)).await.unwrap() {
        assert_eq!(seal.metric_events, 300_000);
    }
}

/// A former primary keeps its connections, and refuses their writes for good.
#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_connection_that_has_turned_read_only_is_replaced() {
    let url = test_database().await.unwrap();
    let store = PostgresStore::open(&url).await.unwrap();
    let mut operator = PgConnection::connect(&url).await.unwrap();
    let mut set_read_only = async |is_on: bool| {
        let (_, name) = url.rsplit_once('/').unwrap();
        let sql = format!("ALTER DATABASE {name} SET default_transaction_read_only = {is_on}");
        sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut operator).await.unwrap();
    };
    let write = async || store.commit(Batch::new().put(Key::new("any", ""), vec![1])).await;

    set_read_only(true).await;
    assert_eq!(write().await.unwrap_err().kind(), ErrorKind::Unavailable);
    set_read_only(false).await;
    for _ in 0..20 {
        assert_eq!(write().await.unwrap(), Outcome::Committed);
    }
}

fn restart_server() {
    let words = std::env::var("RUNTALLY_TEST_POSTGRES_RESTART").unwrap();
    let mut words = words.lines();
    assert!(
        Command::new(words.next().unwrap())
            .args(words)
            .current_dir("/")
            .status()
            .unwrap()
            .success()
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_large_commit_holds_up_only_its_own_table_and_tenant() {
    let url = test_database().await.unwrap();
    let store = PostgresStore::open(&url).await.unwrap();
    let keys: Vec<_> = (0..200_u64).map(|it| Key::new("index", "a").with(&it)).collect();
    let keys: Vec<_> = keys.iter().map(Key::as_bytes).collect();
    let mut connection = PgConnection::connect(&url).await.unwrap();
    let mut unfinished = connection.begin().await.unwrap();
    let large = sqlx::query("SELECT runtally_commit_v2('{}', '{}', $1, $1)").bind(keys);
    large.execute(&mut *unfinished).await.unwrap();

    let check = |table, tenant| {
        store.commit(Batch::new().check(Key::new(table, tenant).with(&7_u64), None))
    };
    for (table, tenant) in [("index", "b"), ("journal", "a")] {
        assert_eq!(check(table, tenant).await.unwrap(), Outcome::Committed);
    }
    let (waited, ()) = tokio::join!(check("index", "a"), async {
        tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        unfinished.commit().await.unwrap();
    });
    assert_eq!(waited.unwrap(), Outcome::Conflict);
}
