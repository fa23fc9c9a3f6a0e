use std::time::Duration;

use runtally_canon::Digest;
use runtally_store::{BlobSpace, Blobs, Db, Key, ManualClock, MemoryStore, Tenant, Timestamp};
use runtally_track::{
    ArtifactFilter, Comparison, End, ErrorKind, Garbage, Manifest, NewArtifact, Reduction,
    Retention, Root, Rule, Run, Start, Tracker,
};

use crate::batch;

const DAY: Duration = Duration::from_hours(24);

struct World {
    clock: ManualClock,
    db: Db,
    blobs: Blobs,
    tracker: Tracker,
}

impl World {
    async fn new() -> Self {
        let (clock, blobs) = (ManualClock::new(Timestamp::EPOCH), Blobs::memory());
        let db = Db::builder().clock(clock.clone()).open(MemoryStore::new()).await.unwrap();
        Self {
            tracker: Tracker::new(db.clone(), blobs.clone(), Tenant::default()),
            clock,
            db,
            blobs,
        }
    }

    async fn open_run(&self, name: &str, class: &str, content: &str) -> Run {
        let run = self.tracker.create(Manifest::named(name)).await.unwrap();
        run.start(Start::new()).await.unwrap();
        let new = NewArtifact::named("file").with("artifact_class", class);
        run.put_artifact(new, content.as_bytes()).await.unwrap();
        run
    }

    async fn run(&self, name: &str, class: &str, content: &str) -> Run {
        let run = self.open_run(name, class, content).await;
        run.end(End::success()).await.unwrap();
        run
    }

    /// How many things go, `days` from now. The plan must have said the same.
    async fn collect_after(&self, days: u32) -> usize {
        self.clock.advance(DAY * days);
        let planned = self.tracker.plan_collection().await.unwrap().garbage;
        let deleted = self.tracker.collect().await.unwrap();
        assert!(deleted.iter().map(|deletion| &deletion.garbage).eq(&planned));
        deleted.len()
    }

    async fn has_content(&self, run: &Run) -> bool {
        let found = self.tracker.verify(run.id()).await.unwrap();
        assert_eq!((&found.damage, self.tracker.verify_tenant().await.unwrap()), (&vec![], vec![]));
        let artifact = &run.artifacts(&ArtifactFilter::all()).await.unwrap()[0];
        let error = run.get_artifact(artifact.id, tokio::io::sink()).await.err();
        assert_eq!(
            error.map(|it| it.kind()),
            artifact.collected_at.map(|_| ErrorKind::ArtifactCollected)
        );
        assert_eq!(found.collected.is_empty(), artifact.collected_at.is_none());
        found.collected.is_empty()
    }
}

async fn let_go(run: &Run) {
    run.tombstone(run.find_artifact("file").await.unwrap().id, "done").await.unwrap();
}

#[tokio::test]
async fn each_class_keeps_its_period() {
    let world = World::new().await;
    for class in ["golden", "certified_release", "experimental", "ephemeral"] {
        let_go(&world.run(class, class, class).await).await;
    }
    world.run("wanted", "experimental", "wanted").await;
    let mut deleted = Vec::new();
    for days in [6, 1, 22, 1, 10_000] {
        deleted.push(world.collect_after(days).await);
    }
    assert_eq!(deleted, [0, 1, 0, 1, 0]);
}

#[tokio::test]
async fn a_shared_blob_stays_until_the_last_run_lets_go() {
    let world = World::new().await;
    let (a, b) = (
        world.run("a", "experimental", "same").await,
        world.run("b", "experimental", "same").await,
    );
    let_go(&a).await;
    assert_eq!((world.collect_after(31).await, world.has_content(&b).await), (0, true));
    let_go(&b).await;
    assert_eq!((world.collect_after(31).await, world.has_content(&b).await), (1, false));
    world.run("c", "golden", "same").await;
    assert!(world.has_content(&a).await, "the same bytes, put again, serve every run");
}

#[tokio::test]
async fn each_root_holds_until_it_ends() {
    let (world, certificate) = (World::new().await, Digest::of_bytes(b"certificate"));
    let open = world.open_run("open", "experimental", "1").await;
    let_go(&open).await;
    let pinned = world.run("pinned", "ephemeral", "2").await;
    pinned.pin("v1").await.unwrap();
    pinned.pin("v2").await.unwrap();
    let certified = world.open_run("certified", "ephemeral", "3").await;
    certified.end(End::success().with_certificate(certificate)).await.unwrap();

    assert_eq!(world.collect_after(100).await, 0);
    let kept = world.tracker.plan_collection().await.unwrap().kept;
    for root in [Root::OpenRun, Root::Pin("v1".into()), Root::Certificate(certificate)] {
        assert!(kept.iter().any(|kept| kept.root == root), "{root}");
    }
    pinned.unpin(Some("v1")).await.unwrap();
    assert_eq!(world.collect_after(0).await, 0);
    pinned.unpin(None).await.unwrap();
    assert_eq!((world.collect_after(0).await, world.has_content(&pinned).await), (1, false));
    world.tracker.revoke_certificate(certificate, "superseded").await.unwrap();
    assert_eq!((world.collect_after(0).await, world.has_content(&certified).await), (1, false));
    open.end(End::failed()).await.unwrap();
    assert_eq!((world.collect_after(0).await, world.has_content(&open).await), (1, false));
}

#[tokio::test]
async fn regulated_evidence_outlasts_a_shorter_policy() {
    for (regulated, expected) in [(false, [0, 1, 0]), (true, [0, 0, 1])] {
        let world = World::new().await;
        world.tracker.set_retention(Retention::default().with_regulated(regulated)).await.unwrap();
        let rule = Rule::new("loss", Reduction::Last, Comparison::Less, 1.0).unwrap();
        world.run("gated", "ephemeral", "evidence").await.check_gate(&[rule]).await.unwrap();
        let before = world.collect_after(364).await;
        world.tracker.set_retention(Retention::default().with_gate_evidence(DAY)).await.unwrap();
        assert_eq!([before, world.collect_after(0).await, world.collect_after(1).await], expected);
    }
}

#[tokio::test]
async fn what_crashes_left_goes_after_the_grace_period_but_no_other_layers_blob() {
    let world = World::new().await;
    let space =
        |prefix| BlobSpace::new(world.db.clone(), world.blobs.clone(), Tenant::default(), prefix);
    let link = async |upload: &runtally_store::Upload| {
        world.db.transact(&Key::new("t", ""), |txn| async move { upload.link(&txn).await }).await
    };
    let trace = space("traces").upload(&b"staged"[..]).await.unwrap();
    link(&trace).await.unwrap();
    let staged = world.tracker.stage().await.unwrap();
    staged.put_artifact(NewArtifact::named("file"), &b"staged"[..]).await.unwrap();
    let slow = space("artifacts").upload(&b"slow"[..]).await.unwrap();

    assert_eq!([world.collect_after(0).await, world.collect_after(1).await], [0, 3]);
    assert!(matches!(
        world.tracker.deletions().await.unwrap()[2].item.garbage,
        Garbage::Blob { references: 0, .. }
    ));
    assert!(
        link(&slow).await.is_err()
            && staged.log_batch(&mut batch("loss", [(0, 1.0)])).await.is_err()
    );
    assert_eq!(space("traces").read(trace.digest(), tokio::io::sink()).await.unwrap(), 6);
}

#[tokio::test]
async fn the_same_state_and_clock_give_the_same_chain() {
    let mut chains = Vec::new();
    for names in [["a", "b", "c", "d"], ["d", "b", "a", "c"]] {
        let world = World::new().await;
        for name in names {
            world.run(name, "ephemeral", if name < "c" { "shared" } else { name }).await;
            world.tracker.stage().await.unwrap();
        }
        assert_eq!(world.collect_after(7).await, 7);
        chains.push(world.tracker.deletions().await.unwrap());
    }
    assert_eq!(chains[0], chains[1]);
}
