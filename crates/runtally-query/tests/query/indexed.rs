//! A search that uses the index finds what one that reads every run does.

use std::sync::Arc;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};
use runtally_canon::Value;
use runtally_query::{Order, Search};
use runtally_store::faults::FaultyStore;
use runtally_store::{Batch, Blobs, Db, MemoryStore, Range, Store, Tenant};
use runtally_track::{Amendment, Among, End, Fork, Manifest, Resume, Run, Tracker};

use crate::add_run;

const LONG: &str = "a text that is longer than the index keeps of one, ending in ";
const FIELDS: [&str; 13] = [
    "params.a",
    "params.b.c",
    "tags.a",
    "tags.mlflow.runName",
    "metrics.loss",
    "min(metrics.loss)",
    "max(metrics.rare)",
    "name",
    "project",
    "status",
    "created",
    "end_time",
    "run_id",
];

fn value() -> impl Strategy<Value = Value> {
    let texts = ["1", "1.0", "-0", "nan", "inf", "True", "true", "x", "xy", "", "9007199254740993"];
    prop_oneof![
        select(vec![0, 1, 2, -1, 1_i64 << 53, (1 << 53) + 1]).prop_map(Value::from),
        number().prop_map(Value::from),
        select(texts.to_vec()).prop_map(Value::from),
        select(vec!["a", "b"]).prop_map(|end| format!("{LONG}{end}").into()),
        select(vec![true.into(), false.into(), Value::Null, vec![Value::from(1)].into()]),
    ]
}

fn number() -> impl Strategy<Value = f64> {
    prop_oneof![3 => select(vec![0.0, -0.0, 1.0, 0.5, f64::NAN, f64::INFINITY, f64::NEG_INFINITY]), 2 => -2.0..2.0]
}

#[derive(Debug, Clone)]
enum Step {
    Log(&'static str, u64, f64),
    Amend(Amendment),
    End,
    Resume(Option<u64>),
    Fork(u64),
}

fn step() -> impl Strategy<Value = Step> {
    let name = select(vec![
        "x".to_owned(),
        "xy".into(),
        "1".into(),
        format!("{LONG}a"),
        format!("{LONG}b"),
    ]);
    let amendment = prop_oneof![
        3 => value().prop_map(|it| Amendment::ReplaceParam("a".into(), it)),
        1 => value().prop_map(|it| Amendment::ReplaceParam("b".into(), [("c", it)].into())),
        1 => value().prop_map(|it| Amendment::ReplaceParam("b.c".into(), it)),
        3 => (select(vec!["a", "mlflow.runName"]), value()).prop_map(|(key, it)| Amendment::tag(key, it)),
        2 => name.clone().prop_map(Amendment::Name),
        1 => name.prop_map(Amendment::Project),
        1 => select(vec![Amendment::RemoveTag("a".into()), Amendment::Delete, Amendment::Restore]),
    ];
    prop_oneof![
        6 => (select(vec!["loss", "loss", "loss", "rare"]), 0..3_u64, number()).prop_map(|(name, step, value)| Step::Log(name, step, value)),
        8 => amendment.prop_map(Step::Amend),
        3 => Just(Step::End),
        2 => prop::option::of(0..3_u64).prop_map(Step::Resume),
        1 => (0..3_u64).prop_map(Step::Fork),
    ]
}

/// Steps that the run refuses as it is are simply left out.
async fn take(run: &mut Run, step: Step) -> runtally_track::Result<()> {
    let tracker = run.tracker().clone();
    match step {
        Step::Log(name, step, value) => {
            run.require_active().await?;
            run.log(name, step, value).await?;
            run.flush().await?;
        }
        Step::Amend(amendment) => drop(run.amend([amendment]).await?),
        Step::End => drop(run.end(End::success()).await?),
        Step::Resume(step) => {
            *run = tracker.resume(run.id(), Resume::new().from_step(step)).await?.run;
        }
        Step::Fork(step) => *run = tracker.fork(run.id(), Fork::at_step(step)).await?,
    }
    Ok(())
}

fn filter() -> impl Strategy<Value = String> {
    let literals = [
        "0",
        "1",
        "0.5",
        "-1",
        "9007199254740993",
        "'1'",
        "'x'",
        "true",
        "'TRUE'",
        "'inf'",
        "'success'",
        "'r7'",
        "3000",
    ];
    let literal = prop_oneof![9 => select(literals.to_vec()).prop_map(String::from), 1 => Just(format!("'{LONG}a'"))];
    let test = prop_oneof![
        8 => (select(vec!["=", "=", "=", "!=", "<", "<=", ">", ">="]), literal.clone()).prop_map(|(how, it)| format!("{how} {it}")),
        2 => (literal.clone(), literal).prop_map(|(a, b)| format!("IN ({a}, {b})")),
        2 => select(vec!["LIKE 'x%'", "LIKE 'a text%b'", "ILIKE 'X_'", "IS NULL", "IS NOT NULL"]).prop_map(String::from),
    ];
    let condition =
        (select(FIELDS.to_vec()), test).prop_map(|(field, test)| format!("{field} {test}"));
    let valid =
        condition.prop_filter("it parses", |text| text.parse::<runtally_query::Filter>().is_ok());
    let nested = valid.prop_recursive(2, 4, 2, |inner| {
        let how = select(vec!["AND", "AND", "OR", "AND NOT"]);
        (inner.clone(), how, inner).prop_map(|(a, how, b)| format!("({a}) {how} ({b})"))
    });
    prop_oneof![4 => nested, 1 => Just(String::new())]
}

fn search() -> impl Strategy<Value = (Search, Option<usize>)> {
    let order = (select(FIELDS.to_vec()), select(vec!["ASC", "DESC"]));
    let order = order.prop_map(|(field, way)| format!("{field} {way}").parse::<Order>().unwrap());
    let among = select(vec![Among::Undeleted, Among::Undeleted, Among::All, Among::Deleted]);
    let limit = select(vec![None, Some(1), Some(7), Some(40)]);
    (filter(), prop::collection::vec(order, 0..3), among, limit).prop_map(
        |(filter, orders, among, limit)| {
            let search = Search::new().filter(filter.parse().unwrap()).among(among);
            (orders.into_iter().fold(search, Search::order_by), limit)
        },
    )
}

async fn tracker_on(store: impl Store) -> Tracker {
    Tracker::new(Db::open(store).await.unwrap(), Blobs::memory(), Tenant::default())
}

/// The same runs in a store whose index is damaged, so that every search reads them all.
async fn without_index(store: &MemoryStore) -> Tracker {
    let rows = store
        .read(&[Range::all().with_max_rows(u32::MAX).with_max_bytes(u32::MAX)])
        .await
        .unwrap()
        .remove(0);
    let rows = rows.into_entries().into_iter().filter(|(key, _)| key.table() != "run_index");
    let batch = rows.fold(Batch::new(), |batch, (key, bytes)| batch.put(key, bytes));
    let copy = MemoryStore::new();
    let _committed = copy
        .commit(batch.put(runtally_store::Key::new("run_index_state", "default"), vec![0]))
        .await
        .unwrap();
    let tracker = tracker_on(copy).await;
    assert!(tracker.index().await.unwrap().is_none());
    tracker
}

/// The ids on the first few pages.
async fn pages(tracker: &Tracker, search: &Search, limit: Option<usize>) -> Vec<Vec<String>> {
    let (mut search, mut pages) =
        (Some(limit.into_iter().fold(search.clone(), Search::limit)), Vec::new());
    while let Some(page) = search.take().filter(|_| pages.len() < 4) {
        let found = page.run(tracker).await.unwrap();
        assert_eq!(found.damaged, []);
        pages.push(found.hits.iter().map(|hit| hit.run().id().to_string()).collect());
        search = found.next.map(|cursor| page.after(cursor));
    }
    pages
}

async fn compare(runs: Vec<Vec<Step>>, searches: Vec<(Search, Option<usize>)>) {
    let store = Arc::new(MemoryStore::new());
    let tracker = tracker_on(Arc::clone(&store)).await;
    for (number, steps) in (0..).zip(runs) {
        let mut run =
            add_run(&tracker, &format!("r{number}"), number % 7, Manifest::default(), &[]).await;
        for step in steps.into_iter().chain((number % 5 > 0).then_some(Step::End)) {
            take(&mut run, step).await.ok();
        }
    }
    assert_eq!(tracker.verify_tenant().await.unwrap(), []);
    let plain = without_index(&store).await;
    for (search, limit) in searches {
        assert_eq!(
            pages(&tracker, &search, limit).await,
            pages(&plain, &search, limit).await,
            "{search:?} by {limit:?}"
        );
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 2, max_shrink_iters: 0, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default()
    })]

    #[test]
    fn the_index_changes_no_result(
        runs in prop::collection::vec(prop::collection::vec(step(), 0..10), 200),
        searches in prop::collection::vec(search(), 100),
    ) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        runtime.block_on(compare(runs, searches));
    }
}

#[tokio::test]
async fn a_page_takes_as_many_reads_among_ten_times_the_runs() {
    let mut reads = Vec::new();
    for count in [200, 2000] {
        let store = Arc::new(FaultyStore::new(MemoryStore::new(), |_| None));
        let tracker = tracker_on(Arc::clone(&store)).await;
        for number in 0..count {
            let manifest = Manifest::default().with_param("sweep", number / 20);
            let run =
                add_run(&tracker, &format!("r{number}"), 0, manifest, &[f64::from(number)]).await;
            run.end(End::success()).await.unwrap();
        }
        let before = store.calls();
        for filter in ["", "params.sweep = 7"] {
            let search = Search::new().filter(filter.parse().unwrap()).limit(10);
            let found =
                search.order_by("metrics.loss DESC".parse::<Order>().unwrap()).run(&tracker).await;
            assert_eq!(found.unwrap().hits.len(), 10);
        }
        reads.push(store.calls() - before);
    }
    assert_eq!(reads[0], reads[1]);
}
