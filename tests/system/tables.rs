//! What follows from the layers' declarations of their tables, for each of them.

use std::collections::BTreeSet;

use runtally::ledger::{Call, Charge, Request, Terms, Unit};
use runtally::store::{Db, Entry, Key, Kind, Owner, Range, Tenant, Txn, record};
use runtally::track::{Amendment, End, Manifest, NewArtifact, Retention};
use runtally::{Runtally, tables};
use tempfile::TempDir;

use crate::frozen::{copy_tree, frozen};

const FACES: &str = "format-2/faces/store";
const FORMAT_1: &str = "format-1/store";

async fn copy_of(fixture: &str) -> (Runtally, TempDir) {
    let scratch = tempfile::tempdir().unwrap();
    copy_tree(&frozen(fixture), scratch.path());
    (Runtally::open(scratch.path()).await.unwrap(), scratch)
}

/// The stores that releases have written, and one with what only this release writes.
async fn stores() -> [(Runtally, TempDir); 3] {
    let scratch = tempfile::tempdir().unwrap();
    let store = Runtally::open(scratch.path()).await.unwrap();
    let run = store.tracker().begin(Manifest::named("open")).await.unwrap();
    run.put_artifact(NewArtifact::named("large"), &vec![7; 3 << 20][..]).await.unwrap();
    let mut draft = run.draft("output.log");
    draft.push(b"a line\n");
    draft.store().await.unwrap();
    let token = store.tokens().create("ci", runtally::Role::Read).await.unwrap().1;
    store.tokens().open_session(&token).await.unwrap();
    let terms = Terms::new("owner", Unit::sats()).total(1_u32).warn_at(50);
    let team = store.ledger().authorize(terms.clone().name("team")).await.unwrap();
    let member = store.ledger().authorize(terms.parent(team.id().clone())).await.unwrap();
    let hold = member.reserve(Request::new(Call::new("run", "call"), 1_u32)).await.unwrap();
    hold.commit(Charge::whole_hold()).await.unwrap();
    [copy_of(FACES).await, copy_of(FORMAT_1).await, (store, scratch)]
}

async fn rows(db: &Db, prefix: Key) -> Vec<Entry> {
    db.scan(Range::prefix(prefix)).entries().await.unwrap()
}

async fn put(db: &Db, key: &Key, bytes: &[u8]) {
    let put = |txn: Txn| async move { txn.put_bytes(key.clone(), bytes.into()) };
    db.transact(key, put).await.unwrap();
}

#[tokio::test]
async fn every_stored_table_is_declared_once() {
    let declared: BTreeSet<_> = tables().iter().map(|table| table.name).collect();
    assert_eq!(declared.len(), tables().len());
    for (store, _folder) in stores().await {
        for name in store.db().first_parts(&Key::from_bytes([])).await.unwrap() {
            assert!(declared.contains(name.as_str()), "nobody declares the table {name}");
        }
    }
}

#[tokio::test]
async fn a_flipped_bit_in_any_table_fails_verify() {
    let [faces, format_1, new] = stores().await;
    // These are checked through a digest, are taken by the next commit, or keep the store from opening.
    let is_exempt = |name: &str| ["!staged", "!piece", "!commit3", "!format"].contains(&name);
    for table in tables().into_iter().filter(|table| !is_exempt(table.name)) {
        let (prefix, mut found) = (table.of(&Tenant::default()), None);
        for (store, _) in [&faces, &format_1, &new] {
            found = rows(store.db(), prefix.clone()).await.pop().map(|row| (store, row)).or(found);
        }
        // No fixture has a row of this table, or none that can still be written.
        let (store, (key, intact)) =
            found.filter(|_| !table.name.starts_with("!commit")).unwrap_or_else(|| {
                let key = prefix.with("made up");
                (&new.0, (key.clone(), record::encode(&key, "a value").unwrap()))
            });
        let mut flipped = if intact.is_empty() { vec![0] } else { intact.clone() };
        *flipped.get_mut(intact.len() / 2).unwrap() ^= 1;

        put(store.db(), &key, &flipped).await;
        assert!(!store.verify().await.unwrap().ok, "{}", table.name);
        put(store.db(), &key, &intact).await;
    }
    for (store, _folder) in [faces, format_1, new] {
        assert_eq!(store.verify().await.unwrap().damage, []);
    }
}

#[tokio::test]
async fn a_lost_index_fails_verify_and_is_built_again() {
    let (store, folder) = copy_of(FACES).await;
    for table in ["run_index", "run_index_state"] {
        for (key, _) in &rows(store.db(), Key::new(table, "default")).await {
            let delete = |txn: Txn| async move { txn.delete(key.clone()) };
            store.db().transact(key, delete).await.unwrap();
        }
    }
    let store = Runtally::open(folder.path()).await.unwrap();
    let damage = store.verify().await.unwrap().damage;
    assert!(damage.iter().any(|it| it.message.contains("index of runs")), "{damage:?}");
    store.tracker().reindex(|_, _| {}).await.unwrap();
    assert_eq!(store.verify().await.unwrap().damage, []);
}

#[tokio::test]
async fn a_token_whose_name_is_lost_fails_verify_and_can_be_revoked() {
    let (store, _folder) = copy_of(FACES).await;
    let key = &Key::new("token_name", "default").with("writer");
    store.db().transact(key, |txn: Txn| async move { txn.delete(key.clone()) }).await.unwrap();
    assert!(store.verify().await.unwrap().damage[0].message.contains("\"writer\" is missing"));
    assert!(store.tokens().revoke("writer").await.unwrap().revoked_at.is_some());
    assert_eq!(store.verify().await.unwrap().damage, []);
}

#[tokio::test]
async fn after_a_purge_only_the_audits_and_the_money_name_the_run() {
    let (store, _folder) = copy_of(FACES).await;
    let (tracker, mut purged) = (store.tracker(), Vec::new());
    let no_grace = Retention::default().with_gate_evidence(std::time::Duration::ZERO);
    tracker.set_retention(no_grace).await.unwrap();
    let listing = tracker.runs().await.unwrap();
    let forks_first = listing.all().filter(|run| run.origin().is_some());
    for info in forks_first.chain(listing.all().filter(|run| run.origin().is_none())) {
        let run = tracker.run(info);
        if info.seal().is_none() {
            run.end(End::failed()).await.unwrap();
        }
        run.amend([Amendment::Delete]).await.unwrap();
        match tracker.purge(run.id()).await {
            Ok(_) => purged.push(run.id().clone()),
            Err(held) => assert_eq!(held.code(), "run_held"),
        }
    }
    assert!(purged.len() > 10, "{purged:?}");

    for table in tables() {
        let is_an_audit = matches!((table.kind, table.owner), (Kind::Logs, Owner::Nobody));
        if is_an_audit || table.name.starts_with("budget") {
            continue;
        }
        for (key, bytes) in rows(store.db(), table.of(store.tenant())).await {
            let row = [key.as_bytes(), &bytes].concat().escape_ascii().to_string();
            assert!(purged.iter().all(|id| !row.contains(id.as_str())), "{row}");
        }
    }
    assert_eq!(rows(store.db(), Key::new("gateway_run", "default")).await, []);
    assert_eq!(store.verify().await.unwrap().damage, []);
}
