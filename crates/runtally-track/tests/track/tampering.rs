//! Edits by someone who can write rows with good checksums.

use std::sync::Arc;

use runtally_canon::{Map, Value};
use runtally_store::{Batch, Key, MemoryStore, record};
use runtally_track::{Amendment, End, Resume, Run, Tracker};

use crate::damage::{all_damage, write};
use crate::{active_run, batch, rows};

/// Three segments, with an amendment before and after each seal.
async fn eventful_run() -> (Arc<MemoryStore>, Tracker, Run) {
    let (store, tracker, mut run) = active_run().await;
    for segment in 0..3_u32 {
        run = tracker
            .resume(run.id(), Resume::new().from_step((segment > 0).then_some(5)))
            .await
            .unwrap()
            .run;
        run.log_batch(&mut batch("loss", (0..10).map(|step| (step, segment.into()))))
            .await
            .unwrap();
        run.amend([Amendment::param(format!("p{segment}"), segment)]).await.unwrap();
        run.end(End::success()).await.unwrap();
        run.amend([Amendment::tag("late", segment)]).await.unwrap();
    }
    assert_eq!(all_damage(&tracker, &run).await, [""; 0]);
    (store, tracker, run)
}

async fn records(store: &MemoryStore, table: &str) -> Vec<(Key, Map)> {
    let rows = rows(store).await.into_iter().filter(|(key, _)| key.table() == table);
    rows.map(|(key, bytes)| (key.clone(), record::decode(&key, &bytes).unwrap())).collect()
}

fn putting<'a>(records: impl IntoIterator<Item = (&'a Key, &'a Map)>) -> Batch {
    let put = |batch: Batch, (key, map): (&Key, _)| {
        batch.put(key.clone(), record::encode(key, map).unwrap())
    };
    records.into_iter().fold(Batch::new(), put)
}

fn entry<'a>(map: &'a mut Map, key: &str) -> &'a mut Value {
    map.get_mut(key).unwrap()
}

#[tokio::test]
async fn a_changed_dropped_or_reordered_amendment_is_named() {
    let (store, tracker, run) = eventful_run().await;
    let entries = &records(&store, "run_history").await[1..];
    assert_eq!(entries.len(), 8);
    for (seq, (key, stored)) in entries.iter().enumerate() {
        let mut changed = stored.clone();
        let Value::Map(event) = entry(&mut changed, "item") else { unreachable!() };
        event.insert("author".into(), "another".into());
        let mut edits = vec![putting([(key, &changed)]), Batch::new().delete(key.clone())];
        edits.extend(entries.get(seq + 1).map(|(next, its)| putting([(key, its), (next, stored)])));
        for edit in edits {
            write(&store, edit).await;
            let damage = all_damage(&tracker, &run).await;
            assert!(
                damage[0].contains(&format!("entry {seq} of the `run_history` log")),
                "{damage:?}"
            );
            write(&store, putting(entries.iter().map(|(key, map)| (key, map)))).await;
        }
    }
}

#[tokio::test]
async fn a_changed_dropped_or_reordered_segment_is_named() {
    type Edit = fn(&mut Vec<Value>);
    let (store, tracker, run) = eventful_run().await;
    let (key, stored) = records(&store, "run").await.remove(0);
    let ids: Vec<_> = run.info().await.unwrap().segments().map(|it| it.id().to_string()).collect();
    let edits: [(Edit, usize); 5] = [
        (|later| drop(later.remove(0)), 2),
        (|later| drop(later.pop()), 2),
        (|later| later.reverse(), 2),
        (|later| set(&mut later[0], "created_at", "2000-01-01T00:00:00.000Z".into()), 1),
        (|later| set(&mut later[1], "labels_hash", Value::Null), 2),
    ];
    for (edit, named) in edits {
        let mut row = stored.clone();
        let Value::Array(later) = entry(&mut row, "later") else { unreachable!() };
        edit(later);
        write(&store, putting([(&key, &row)])).await;
        let damage = all_damage(&tracker, &run).await;
        assert!(damage[0].contains(&ids[named]) && damage[0].contains("segment"), "{damage:?}");
    }
}

fn set(map: &mut Value, key: &str, value: Value) {
    let Value::Map(map) = map else { unreachable!() };
    map.insert(key.into(), value);
}

#[tokio::test]
async fn labels_that_no_amendment_made_are_found() {
    let (store, tracker, run) = eventful_run().await;
    let (key, mut row) = records(&store, "run").await.remove(0);
    set(entry(&mut row, "labels"), "project", "forged".into());
    write(&store, putting([(&key, &row)])).await;
    assert!(all_damage(&tracker, &run).await[0].contains("not what its amendments come to"));
}

#[tokio::test]
async fn a_wrong_index_or_summary_is_found_and_rebuilt() {
    let (store, tracker, run) = active_run().await;
    run.log_batch(&mut batch("loss", [(0, 1.0), (1, 2.0)])).await.unwrap();
    run.end(End::success()).await.unwrap();
    let right = async || {
        let mut rows = rows(&store).await;
        rows.retain(|(key, _)| ["run", "run_index", "run_name"].contains(&key.table().as_str()));
        (rows, run.summaries().await.unwrap())
    };
    let before = right().await;
    let (entry_key, _) = before.0.iter().find(|(key, _)| key.table() == "run_index").unwrap();

    let stray = Key::new("run_index", "default").with("name").with("").with("t").with("x");
    let forged = |table: &'static str| {
        let store = Arc::clone(&store);
        async move {
            let (key, bytes) =
                rows(&store).await.into_iter().find(|(key, _)| key.table() == table).unwrap();
            let mut body = record::body(&key, &bytes).unwrap().to_vec();
            let at = body.windows(8).position(|it| it == 2.0_f64.to_be_bytes()).unwrap();
            body[at + 1] ^= 1;
            putting([(&key, &runtally_canon::cbor::decode(&body).unwrap())])
        }
    };
    let edits = [
        (Batch::new().delete(entry_key.clone()), "lacks one of its entries"),
        (Batch::new().put(stray.clone().with(run.id().as_str()), vec![]), "not true of it"),
        (Batch::new().put(stray.with("no run"), vec![]), "not true of it"),
        (forged("run").await, "summaries in its record"),
        (forged("band").await, "summary of the metric loss"),
    ];
    for (edit, complaint) in edits {
        write(&store, edit).await;
        let damage = all_damage(&tracker, &run).await;
        assert!(damage[0].contains(complaint), "{damage:?}");
        let done = tracker.reindex(|_, _| ()).await.unwrap();
        assert!(!done.mended.is_empty() || done.removed_entries > 0);
        assert_eq!(all_damage(&tracker, &run).await, [""; 0]);
        assert_eq!(right().await, before);
    }
}
