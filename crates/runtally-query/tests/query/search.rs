use std::sync::Arc;

use runtally_canon::Value;
use runtally_query::{ErrorKind, Filter, Found, Order, Search};
use runtally_store::{Batch, Blobs, Db, MemoryStore, Outcome, Store, Tenant};
use runtally_track::{End, Manifest, MetricBatch, Point, Tracker};

use crate::{add_run, tracker};

async fn sweep() -> Tracker {
    let tracker = tracker().await;
    let vit = Manifest::named("it's a")
        .with_param("model", "vit")
        .with_param("lr", 0.01)
        .with_param("amp", true);
    let a = add_run(&tracker, "a", 1, vit, &[3.0, 1.0, 2.0]).await;
    a.log("val/AR@100", 0, 0.5).await.unwrap();
    a.log("metrics/mAP50-95(B)", 0, 0.25).await.unwrap();
    a.end(End::success()).await.unwrap();
    let nested = Value::from([("name", "sgd".into())]);
    let resnet = Manifest::named("B")
        .with_param("model", "resnet")
        .with_param("lr", "1e-4")
        .with_param("opt", nested);
    add_run(&tracker, "b", 90_000, resnet.with_tag("mlflow.user", "x"), &[3.0, 2.0, 1.5]).await;
    add_run(&tracker, "c", 3, Manifest::default().with("project", "p"), &[f64::NAN]).await;
    add_run(&tracker, "d", 4, Manifest::default(), &[]).await;
    tracker
}

fn ids(found: &Found) -> String {
    found.hits.iter().map(|hit| hit.run().id().as_str()).collect()
}

#[tokio::test]
async fn filters_select_what_they_say() {
    let tracker = sweep().await;
    let cases = [
        ("", "abcd"),
        ("metrics.loss < 2", "b"),
        ("min(metrics.loss)<=1 and MAX(metric.loss) = 3", "a"),
        ("metrics.loss != 2", "bc"),
        ("params.model != 'vit'", "b"),
        ("params.model NOT IN ('vit')", "b"),
        ("NOT params.model = \"vit\"", "bcd"),
        ("params.lr > 1e-3 OR project = 'p' AND metrics.loss IS NULL", "a"),
        ("(params.lr < 1e-3 OR project = 'p') AND metrics.loss IS NOT NULL", "bc"),
        ("params.lr = '0.01' AND params.amp = 'True'", "a"),
        (
            "params.opt.name LIKE 's_%' AND tags.\"mlflow.user\" = 'x' AND tags.mlflow.runName = 'B'",
            "b",
        ),
        ("run_name ILIKE 'IT''S%a'", "a"),
        ("run_name LIKE 'b'", ""),
        ("attributes.run_id IN ('a', 'd',)", "ad"),
        ("attributes.status = 'FINISHED'", "a"),
        ("start_time >= '1970-01-02' OR start_time = 3000", "bc"),
        ("metrics.val/AR@100 = 0.5 AND metrics.`val/AR@100` > 0", "a"),
        ("(last(metrics.metrics/mAP50-95(B)) > 0.2 AND metrics.metrics/mAP50-95(B)<1)", "a"),
    ];
    for (filter, expected) in cases {
        let search = Search::new()
            .filter(filter.parse().unwrap())
            .order_by("run_id".parse::<Order>().unwrap());
        assert_eq!(ids(&search.run(&tracker).await.unwrap()), expected, "{filter}");
    }
}

#[test]
fn a_syntax_error_gives_its_column() {
    let cases = [
        ("metrics.loss <", 15),
        ("metrics.é < 'x'", 13),
        ("loss < 1", 1),
        ("params.a = vit", 12),
        ("params.a = 'x", 12),
        ("(status = 'active'", 19),
        ("tags.a = 1 tags.b", 12),
    ];
    for (filter, column) in cases {
        let error = filter.parse::<Filter>().unwrap_err().to_string();
        assert!(error.starts_with(&format!("column {column}:")), "{filter}: {error}");
    }
    for opening in ["(", "NOT "] {
        assert!(
            opening.repeat(10_000).parse::<Filter>().unwrap_err().to_string().contains("nested")
        );
    }
    assert!(vec!["params.a = 1"; 20_000].join(" OR ").parse::<Filter>().is_ok());
}

#[tokio::test]
async fn non_finite_and_missing_values_go_last_in_both_directions() {
    let tracker = sweep().await;
    let cases = [
        ("metrics.loss", "bacd"),
        ("metrics.loss DESC", "abcd"),
        ("min(metrics.loss) asc", "abcd"),
        ("params.lr", "bacd"),
    ];
    for (order, expected) in cases {
        let found =
            Search::new().order_by(order.parse::<Order>().unwrap()).run(&tracker).await.unwrap();
        assert_eq!(ids(&found), expected, "{order}");
    }
    assert_eq!(ids(&Search::new().run(&tracker).await.unwrap()), "bdca");
}

#[tokio::test]
async fn the_best_run_is_the_least_id_within_the_tolerance() {
    let tracker = tracker().await;
    for (id, loss) in [("a", 1.0 + 2e-10), ("b", 1.0 + 5e-11), ("c", 1.0), ("0", f64::NEG_INFINITY)]
    {
        add_run(&tracker, id, 0, Manifest::default(), &[loss]).await;
    }
    let best = async |order: &str| {
        Search::new().best(&tracker, order.parse::<Order>().unwrap()).await.unwrap()
    };
    assert_eq!(best("metrics.loss").await.unwrap().run().id().as_str(), "b");
    assert!(best("metrics.other").await.is_none());
}

#[tokio::test]
async fn paging_during_inserts_shows_each_earlier_run_once() {
    let (tracker, mut seen) = (sweep().await, String::new());
    let mut search = Search::new().limit(1);
    for page in 0.. {
        let found = search.run(&tracker).await.unwrap();
        seen += &ids(&found);
        let Some(cursor) = found.next else { break };
        add_run(&tracker, &page.to_string(), 100_000 + page, Manifest::default(), &[]).await;
        search = search.after(cursor.to_string().parse().unwrap());
    }
    assert_eq!(seen, "bdca");
    let reordered = search.order_by("run_id".parse::<Order>().unwrap()).run(&tracker).await;
    assert_eq!(reordered.unwrap_err().kind(), ErrorKind::InvalidCursor);
}

/// Enough runs that a short page is found without reading them all: with many ties, both zeros,
/// NaN and missing metrics, and an unfinished import whose values would come first.
async fn crowd(tracker: &Tracker) {
    for number in 0..900_u32 {
        let manifest = Manifest::default().with_param("group", number % 3);
        let loss = match number * 37 % 211 {
            0 => vec![],
            1 => vec![f64::NAN],
            2 => vec![-0.0],
            rank => vec![f64::from(number % 7), f64::from(rank) - 10.0],
        };
        let run = add_run(tracker, &format!("r{number}"), 1, manifest, &loss).await;
        if number % 5 != 0 {
            run.log("accuracy", 0, f64::from(number % 11)).await.unwrap();
        }
        run.end(End::success()).await.unwrap();
    }
    let mut batch = MetricBatch::new();
    batch.push("loss", Point::new(0, -100.0)).unwrap();
    tracker.stage().await.unwrap().log_batch(&mut batch).await.unwrap();
}

#[tokio::test]
async fn short_pages_of_a_ranking_add_up_to_the_whole() {
    let tracker = tracker().await;
    crowd(&tracker).await;
    let cases = [
        ("", "metrics.loss", 60),
        ("params.group = 1 AND metrics.accuracy < 8", "metrics.loss DESC", 25),
        ("NOT (params.group = 1 AND metrics.accuracy > 2)", "min(metrics.loss)", 70),
        ("metrics.accuracy IS NULL OR params.group = 2", "max(metrics.loss) DESC", 40),
        ("run_id = 'r0' OR run_id = 'r899'", "metrics.loss", 1),
    ];
    for (filter, order, limit) in cases {
        let orders = [order, "params.group DESC"].map(|order| order.parse::<Order>().unwrap());
        let whole = Search::new().filter(filter.parse().unwrap());
        let whole = orders.into_iter().fold(whole, Search::order_by);
        let (mut search, mut seen) = (Some(whole.clone().limit(limit)), String::new());
        while let Some(page) = search {
            let found = page.run(&tracker).await.unwrap();
            assert!(found.hits.len() == limit || found.next.is_none());
            seen += &ids(&found);
            search = found.next.map(|cursor| page.after(cursor));
        }
        assert_eq!(seen, ids(&whole.run(&tracker).await.unwrap()), "{filter} by {order}");
    }
}

#[tokio::test]
async fn a_damaged_run_is_reported_if_it_could_be_on_the_page() {
    let store = Arc::new(MemoryStore::new());
    let db = Db::open(Arc::clone(&store)).await.unwrap();
    let tracker = Tracker::new(db, Blobs::memory(), Tenant::default());
    crowd(&tracker).await;
    let top = |order: &str| Search::new().order_by(order.parse::<Order>().unwrap()).limit(5);
    let best = top("metrics.loss").run(&tracker).await.unwrap().hits[0].run().id().clone();
    let row = runtally_store::Key::new("run", "default").with(best.as_str());
    assert_eq!(store.commit(Batch::new().put(row, vec![0])).await.unwrap(), Outcome::Committed);

    let found = top("metrics.loss").run(&tracker).await.unwrap();
    assert_eq!((found.hits.len(), found.damaged.len()), (5, 1));
    let other_end = top("metrics.loss DESC").run(&tracker).await.unwrap();
    assert_eq!((other_end.hits.len(), other_end.damaged.len()), (5, 0));
}
