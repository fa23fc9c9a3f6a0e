//! What is stored in format 2 opens, whole.

use runtally::Runtally;
use runtally::query::{Filter, Order, Search};
use runtally::track::{Bundle, End, Gate, Trust};

use crate::format_1::verified;
use crate::frozen::{copy_tree, frozen};

const TABLES: [&str; 7] =
    ["band", "journal", "run_beat", "run_history", "run_index", "run_index_state", "sheet"];

#[tokio::test]
async fn the_store_opens_whole() {
    let scratch = tempfile::tempdir().unwrap();
    copy_tree(&frozen("format-2/store"), scratch.path());
    let store = Runtally::open(scratch.path()).await.unwrap();
    let (db, tracker) = (store.db(), store.tracker());
    let tables = db.first_parts(&runtally::store::Key::from_bytes([])).await.unwrap();
    assert!(TABLES.iter().all(|table| tables.iter().any(|it| it == table)), "{tables:?}");

    let seals = std::fs::read_to_string(frozen("format-2/seals.txt")).unwrap();
    assert_eq!(verified(&tracker).await, seals.lines().collect::<Vec<_>>());
    assert!(store.verify().await.unwrap().ok);
    let search = Search::new().order_by("metrics.loss".parse::<Order>().unwrap());
    let hits = search.run(&tracker).await.unwrap().hits;
    assert!(hits.iter().map(|hit| hit.run().label()).eq(["fork", "winner", "open"]));
    assert_eq!(tracker.runs().await.unwrap().deleted[0].label(), "junk");
    assert_eq!(tracker.find("winner").await.unwrap().history().await.unwrap().len(), 9);

    let open = tracker.find("open").await.unwrap();
    open.log("loss", 2, 0.0).await.unwrap();
    assert_eq!(open.end(End::success()).await.unwrap().metric_events, 3);
    verified(&tracker).await;
}

#[tokio::test]
async fn the_bundle_verifies_and_imports() {
    let bytes = std::fs::read(frozen("format-2/fork.bundle")).unwrap();
    let bundle = Bundle::verify(&bytes[..], &Trust::new()).await.unwrap();
    let seals = std::fs::read_to_string(frozen("format-2/seals.txt")).unwrap();
    assert!(seals.contains(&bundle.seal.to_string()));

    let tracker = Runtally::open("memory://").await.unwrap().tracker();
    tracker.import_bundle(&bytes[..], &Trust::new()).await.unwrap();
    let imported = verified(&tracker).await;
    assert!(imported.len() == 2 && imported.iter().all(|line| seals.contains(line)));
}

#[tokio::test]
async fn its_summaries_follow_the_curve_before_and_after_the_upgrade() {
    let scratch = tempfile::tempdir().unwrap();
    copy_tree(&frozen("format-2/redone/store"), scratch.path());
    let store = Runtally::open(scratch.path()).await.unwrap();
    for format in [2, 3] {
        assert_eq!(store.db().format().await.unwrap(), format);
        let (tracker, mut found) = (store.tracker(), Vec::new());
        for filter in ["max(metrics.acc) = 0.6", "metrics.acc = 0.95", "last(metrics.acc) = 0.4"] {
            let hits =
                Search::new().filter(filter.parse().unwrap()).run(&tracker).await.unwrap().hits;
            found.extend(hits.iter().map(|hit| hit.run().label().to_owned()));
        }
        assert_eq!(found, ["redone", "best", "best"]);
        assert!(store.verify().await.unwrap().ok, "its gates hold by the rules that decided them");
        assert!(tracker.gates().await.unwrap().iter().map(Gate::passed).eq([false, false]));
        store.upgrade().await.unwrap();
    }
    for (run, rule) in [("redone", "max(metrics.acc) < 0.9"), ("best", "metrics.acc > 0.9")] {
        let rules = rule.parse::<Filter>().unwrap().to_rules().unwrap();
        let run = store.tracker().find(run).await.unwrap();
        assert!(run.check_gate(&rules).await.unwrap().passed(), "{rule}");
    }
    assert!(store.verify().await.unwrap().ok);
    assert_eq!(store.reindex().await.unwrap().mended, []);
}
