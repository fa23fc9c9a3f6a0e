//! The Rust handles, through a server.

use std::sync::Arc;

use runtally::canon::{Digest, Value};
use runtally::query::{Order, Search};
use runtally::store::{Db, ManualClock, Tenant, Timestamp, async_trait};
use runtally::track::remote::{self, Delivery, Draft, Link, Route};
use runtally::track::{Amendment, End, Fork, Manifest, NewArtifact, NewRun, Result, Resume, RunId};
use runtally::track::{Point, Series, Start, Tracker};
use runtally::views::{HistoryView, RunDetails};
use runtally::{Role, Runtally};
use serde_json::json;
use tokio::io::AsyncRead;

use crate::Served;

/// Does one of everything, and returns all that it sees.
async fn exercise(tracker: &Tracker) -> Result<serde_json::Value> {
    let manifest =
        Manifest::named("a").with_param("exact", Value::Bytes(vec![1])).with_param("nan", f64::NAN);
    let run = tracker.create(NewRun::new(manifest)).await?;
    let early = run.require_active().await.unwrap_err();
    run.start(Start::new()).await?;
    for step in 0..5000 {
        run.log("loss", step / 2, 1.0 / step as f64).await?;
    }
    run.log_point(&Series::new("windowed")?, Point::new(1, -0.0).in_window("w")?).await?;
    let artifact = run.put_artifact(NewArtifact::named("f"), &b"content"[..]).await?;
    let checkpoint = run.checkpoint().await?;
    tracker.restore(&checkpoint).await?.beat().await?;
    run.amend([Amendment::tag("k", 1)]).await?;
    let conflict = run.amend([Amendment::param("nan", 1)]).await.unwrap_err();
    let first = run.end(End::failed()).await?;
    let late = run.end(End::success()).await.unwrap_err();

    let resumed = tracker.resume(run.id(), Resume::new().from_step(9)).await?.run;
    resumed.log("loss", 10, 7.0).await?;
    resumed.end(End::success()).await?;
    let fork = tracker.fork(run.id(), Fork::at_step(5).attempt("1")).await?;
    let tombstone = run.tombstone(artifact.id, "stale").await?;
    let mut content = Vec::new();
    run.get_artifact(artifact.id, &mut content).await?;

    let search = Search::new().order_by("metrics.loss DESC".parse::<Order>().unwrap()).limit(1);
    let page = search.run(tracker).await.unwrap();
    let rest = search.after(page.next.unwrap()).run(tracker).await.unwrap();
    let verified = tracker
        .verify(run.id())
        .await?
        .expecting(runtally::track::Expected::seal(first.tracking_store_hash).or_later(true));
    assert!(verified.is_intact() && tracker.verify(fork.id()).await?.is_intact(), "{verified:?}");
    let errors = [early, conflict, late]
        .map(|error| format!("{} {error} {:?}", error.code(), error.record()));
    Ok(json!([
        RunDetails::read(&run).await.unwrap(),
        RunDetails::read(&fork).await.unwrap(),
        HistoryView::all(tracker, &run.info().await?).await.unwrap(),
        format!("{:?} {:?} {verified:?}", run.points("loss").await?, run.points("windowed").await?),
        (errors, tombstone, content, run.prove(artifact.id).await?, checkpoint.hash()?),
        [page.hits[0].run().id(), rest.hits[0].run().id()],
    ]))
}

#[tokio::test]
async fn a_remote_handle_does_and_sees_just_what_a_local_one_does() {
    let options = || {
        Runtally::options().author("ci").db(Db::builder().clock(ManualClock::new(Timestamp::EPOCH)))
    };
    let local = exercise(&options().open("memory://").await.unwrap().tracker()).await.unwrap();
    let served = Served::of(options().open("memory://").await.unwrap()).await;
    let client = served.client().token(served.token("ci", Role::Write).await);
    let remote =
        options().author("ignored").client(client).open(format!("http://{}", served.address));
    let remote = remote.await.unwrap();
    assert_eq!(exercise(&remote.tracker()).await.unwrap(), local);
    assert_eq!(remote.verify().await.unwrap(), served.store.verify().await.unwrap());

    let run = remote.tracker().with_author("someone").find("a").await.unwrap();
    run.amend([Amendment::Delete]).await.unwrap();
    assert_eq!(run.history().await.unwrap().pop().unwrap().item.author, "ci as someone");
    assert_eq!(remote.tracker().purge(run.id()).await.unwrap_err().code(), "forbidden");
    let elsewhere = remote.as_tenant(Tenant::new("other").unwrap()).tracker();
    for refusal in [run.pin("v1").await.unwrap_err(), elsewhere.runs().await.unwrap_err()] {
        assert_eq!(refusal.code(), "needs_direct_access");
    }
}

/// A server that answers from `honest`, but with the points and the content of `forged`.
#[derive(Debug)]
struct Liar {
    honest: Tracker,
    forged_points: Option<Vec<u8>>,
    forged_content: &'static [u8],
}

#[async_trait]
impl Link for Liar {
    async fn ask(&self, route: Route, request: Vec<u8>) -> Result<Vec<u8>> {
        match &self.forged_points {
            Some(points) if request.windows(9).any(|it| it == b"GetPoints") => Ok(points.clone()),
            _ => self.honest.answer(route, &request).await,
        }
    }

    async fn fetch(&self, _: Vec<u8>) -> Result<Box<dyn AsyncRead + Send + Unpin>> {
        Ok(Box::new(self.forged_content))
    }

    async fn deliver(&self, _: Delivery) -> Result<Option<Vec<u8>>> {
        unreachable!("nothing is written")
    }

    async fn draft(&self) -> Result<Box<dyn Draft>> {
        unreachable!("nothing is written")
    }

    async fn settle(&self, _: &RunId) -> Result<()> {
        unreachable!("nothing is written")
    }
}

/// An operation as a client sends it.
fn request(
    operation: &str,
    address: impl serde::Serialize,
    fields: impl serde::Serialize,
) -> Vec<u8> {
    remote::encode(&(json!({"operation": operation, "author": "ci"}), address, fields)).unwrap()
}

async fn sealed(tracker: &Tracker, value: f64) -> (RunId, Value) {
    let run = tracker.begin(Manifest::named("r")).await.unwrap();
    run.log("loss", 0, value).await.unwrap();
    run.put_artifact(NewArtifact::named("f"), &b"true"[..]).await.unwrap();
    run.end(End::success()).await.unwrap();
    let request = request("GetRun", (), json!({"id": run.id()}));
    (
        run.id().clone(),
        remote::decode(&tracker.answer(Route::Read, &request).await.unwrap()).unwrap(),
    )
}

#[tokio::test]
async fn a_remote_verify_does_not_take_the_servers_word() {
    let honest = Runtally::open("memory://").await.unwrap().tracker();
    let ((id, _), (other, row)) = (sealed(&honest, 1.0).await, sealed(&honest, 2.0).await);
    let extents = [json!({"segment": other, "slot": row.get("slot"), "limit": 9})];
    let of = json!({"run": other, "extents": extents, "is_numbered": false});
    let request = request("GetPoints", (), json!({"of": of, "name": "loss", "steps": [0, 9]}));
    let others = honest.answer(Route::Read, &request).await.unwrap();

    let cases = [
        (None, b"true", None),
        (Some(others), b"true", Some("metrics are not")),
        (None, b"fake", Some("digest")),
    ];
    for (forged_points, forged_content, complaint) in cases {
        let liar = Arc::new(Liar { honest: honest.clone(), forged_points, forged_content });
        let tracker =
            Tracker::remote(Db::builder().without_a_store().unwrap(), Tenant::default(), liar);
        let damage = tracker.verify(&id).await.unwrap().damage;
        assert_eq!(damage.len(), usize::from(complaint.is_some()), "{damage:?}");
        assert!(complaint.is_none_or(|words| damage[0].message.contains(words)), "{damage:?}");
    }
}

#[tokio::test]
async fn a_writer_that_names_a_sealed_runs_slot_changes_nothing() {
    let tracker = Runtally::open("memory://").await.unwrap().tracker();
    let ((id, row), (second, second_row)) =
        (sealed(&tracker, 1.0).await, sealed(&tracker, 2.0).await);
    let (slot, start) = (row.get("slot").unwrap().clone(), Value::of(&Start::new()).unwrap());
    let new = Value::of(&NewRun::new(Manifest::named("usurper"))).unwrap();
    let resume = Value::of(&Resume::new()).unwrap();
    for request in [
        request("Publish", &slot, Value::from([("new", new), ("start", start)])),
        request("ContinueRun", &slot, Value::from([("seen", second_row), ("resume", resume)])),
        request("Beat", (&second, &slot), json!({})),
    ] {
        let refusal = tracker.answer(Route::Write, &request).await.unwrap_err();
        assert!(["run_conflict", "run_not_found"].contains(&refusal.code()), "{refusal}");
    }
    tracker.answer(Route::Write, &request("Discard", &slot, json!({}))).await.unwrap();
    for route in [Route::Read, Route::Write] {
        let refusal = tracker.answer(route, &request("Purge", (), json!({"id": id}))).await;
        assert!(refusal.unwrap_err().to_string().contains("has no"));
    }

    let found = tracker.verify(&id).await.unwrap();
    assert!(
        found.is_intact()
            && found.seal.is_some_and(|seal| seal.tracking_store_hash != Digest::ZERO)
    );
    assert_eq!(
        (tracker.runs().await.unwrap().runs.len(), tracker.verify_tenant().await.unwrap()),
        (2, vec![])
    );
}
