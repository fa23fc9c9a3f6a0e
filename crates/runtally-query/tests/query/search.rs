use runtally_canon::Value;
use runtally_query::{ErrorKind, Filter, Found, Order, Search};
use runtally_track::{End, Manifest, Tracker};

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
