use runtally_canon::{Digest, Value};
use runtally_store::{Batch, MemoryStore, Store, record};
use runtally_track::{End, Manifest, NewArtifact, Run, Tracker};

use crate::{active_run, batch, rows};

async fn fill(run: &Run) {
    run.log_batch(&mut batch("loss", (0..50).map(|step| (step, 0.5)))).await.unwrap();
    let artifact = run.put_artifact(NewArtifact::named("a"), &b"bytes"[..]).await.unwrap();
    run.end(End::success()).await.unwrap();
    run.tombstone(artifact.id, "late").await.unwrap();
}

pub(crate) async fn write(store: &MemoryStore, batch: Batch) {
    let _committed = store.commit(batch).await.unwrap();
}

pub(crate) async fn all_damage(tracker: &Tracker, run: &Run) -> Vec<String> {
    let own = tracker.verify(run.id()).await.map(|found| found.damage).unwrap_or_default();
    own.iter().chain(&tracker.verify_tenant().await.unwrap()).map(ToString::to_string).collect()
}

#[tokio::test]
async fn any_changed_byte_or_missing_row_is_found() {
    let (store, tracker, run) = active_run().await;
    fill(&run).await;
    assert_eq!(all_damage(&tracker, &run).await, [""; 0]);
    for (key, bytes) in rows(&store).await {
        for at in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[at] ^= 1;
            write(&store, Batch::new().put(key.clone(), changed)).await;
            assert!(!all_damage(&tracker, &run).await.is_empty(), "byte {at} of {key:?}");
        }
        write(&store, Batch::new().delete(key.clone())).await;
        assert!(!all_damage(&tracker, &run).await.is_empty(), "without {key:?}");
        write(&store, Batch::new().put(key, bytes)).await;
    }
}

#[tokio::test]
async fn a_rewritten_record_with_a_good_checksum_is_found() {
    let forgeries = [
        ("run", "manifest", Value::of(&Manifest::named("run")).unwrap(), "run record is not what"),
        ("artifact", "size", Value::from(6), "recorded size is wrong"),
        ("artifact", "metadata", Value::from([("name", "b".into())]), "does not follow"),
    ];
    for (table, field, forged, complaint) in forgeries {
        let (store, tracker, run) = active_run().await;
        fill(&run).await;
        let (key, bytes) =
            rows(&store).await.into_iter().find(|(key, _)| key.table() == table).unwrap();
        let mut row: runtally_canon::Map = record::decode(&key, &bytes).unwrap();
        row.insert(field.into(), forged);
        write(&store, Batch::new().put(key.clone(), record::encode(&key, &row).unwrap())).await;
        let damage = all_damage(&tracker, &run).await;
        assert!(damage[0].contains(complaint), "{damage:?}");
    }
}

#[tokio::test]
async fn a_damaged_run_does_not_hide_the_others() {
    let (store, tracker, run) = active_run().await;
    let (key, _) = rows(&store).await.into_iter().find(|(key, _)| key.table() == "run").unwrap();
    let other = tracker.begin(Manifest::named("other")).await.unwrap();
    fill(&other).await;
    write(&store, Batch::new().put(key, vec![0xff])).await;

    let listing = tracker.runs().await.unwrap();
    assert_eq!(listing.runs[0].id(), other.id());
    assert_eq!(listing.damaged[0].run_id.as_ref(), Some(run.id()));
    let verified = tracker.verify(other.id()).await.unwrap();
    assert!(verified.is_intact());
    assert!(!verified.expecting(Digest::ZERO).is_intact());
}
