//! Signatures, pointers and rollouts.
#![cfg(test)]

use std::sync::{Arc, LazyLock};

use runtally_canon::{Digest, Map, Value};
use runtally_catalog::{
    Action, Artifact, Catalog, Change, Rollout, Signature, SignatureId, Variant,
};
use runtally_store::faults::{Fault, FaultyStore};
use runtally_store::{Db, MemoryStore, Store, Tenant};

static ID: LazyLock<SignatureId> = LazyLock::new(|| "lab/Sort.v1".into());

fn signature(schema: Value) -> Signature {
    Signature::new("lab", "Sort", 1, schema, Value::Null, "Sort.")
}

/// A catalog with the signature, and the artifacts `a` to `h`.
async fn catalog(store: impl Store) -> Catalog {
    let (catalog, signature) = (
        Catalog::new(Db::open(store).await.unwrap(), Tenant::default()),
        signature(Map::new().into()),
    );
    catalog.add_signature(&signature).await.unwrap();
    for id in 'a'..='h' {
        let mut artifact = Artifact::new(&signature).unwrap();
        artifact.compiled_id = id.to_string().into();
        catalog.add_artifact(&artifact).await.unwrap();
    }
    catalog
}

/// The primary after `action`, or the error's code.
async fn apply(catalog: &Catalog, action: Action) -> String {
    let audit = catalog.change(&ID, Change::new(action, "test")).await;
    audit.map_or_else(
        |error| error.code().into(),
        |audit| audit.after.map(|it| it.primary_artifact.to_string()).unwrap_or_default(),
    )
}

#[tokio::test]
async fn content_that_hashes_alike_is_still_other_content() {
    let (catalog, other) = (catalog(MemoryStore::new()).await, signature(Vec::new().into()));
    assert_eq!(other.hashes().unwrap(), catalog.signature(&ID).await.unwrap().hashes().unwrap());
    assert_eq!(catalog.add_signature(&other).await.unwrap_err().code(), "immutable");
}

#[tokio::test]
async fn a_change_refuses_what_is_unknown_incompatible_or_unexpected() {
    let catalog = catalog(MemoryStore::new()).await;
    let mut stale = catalog.artifact(&"a".into()).await.unwrap();
    (stale.compiled_id, stale.prompt_hash) = ("stale".into(), Some(Digest::ZERO));
    catalog.add_artifact(&stale).await.unwrap();
    assert_eq!(apply(&catalog, Action::Promote("stale".into())).await, "artifact_incompatible");
    assert_eq!(apply(&catalog, Action::Promote("z".into())).await, "artifact_not_found");
    assert_eq!(apply(&catalog, Action::Canary("a".into(), 101)).await, "invalid_input");
    let first = || Change::new(Action::Set("a".into()), "test").expecting(None);
    catalog.change(&ID, first()).await.unwrap();
    assert_eq!(catalog.change(&ID, first()).await.unwrap_err().code(), "pointer_conflict");
}

#[tokio::test]
async fn each_rollback_goes_one_step_back_even_if_its_acknowledgement_is_lost() {
    let mut commits = 0;
    let catalog = catalog(FaultyStore::new(MemoryStore::new(), move |call| {
        commits += u32::from(call.is_commit);
        (call.is_commit && commits % 2 == 1).then_some(Fault::FailAfter)
    }))
    .await;
    for id in ["a", "b", "c"] {
        apply(&catalog, Action::Promote(id.into())).await;
    }
    for expected in ["b", "a", "", "no_pointer"] {
        assert_eq!(apply(&catalog, Action::Rollback(None)).await, expected);
    }
    assert_eq!(apply(&catalog, Action::Rollback(Some(2))).await, "b");
    assert_eq!(catalog.audits(&ID).await.unwrap().len(), 7);
}

#[tokio::test]
async fn racing_promotions_leave_one_chain() {
    let store = Arc::new(MemoryStore::new());
    let promote = async |id: char| {
        apply(&catalog(Arc::clone(&store)).await, Action::Promote(id.to_string().into())).await
    };
    futures_util::future::join_all(('a'..='h').map(promote)).await;
    let catalog = catalog(store).await;
    assert_eq!(
        (catalog.audits(&ID).await.unwrap().len(), catalog.verify().await.unwrap().len()),
        (8, 0)
    );
}

#[test]
fn a_canary_gets_its_share_and_raising_it_moves_nobody_back() {
    let is_canary = |percent, key: u32| {
        Rollout::new(&ID, None, percent, &[("user_id", key.into())].into())
            .unwrap()
            .artifact_variant
            == Variant::Canary
    };
    let chosen: Vec<_> = (0..100_000).filter(|key| is_canary(10, *key)).collect();
    assert!(
        (9500..=10_500).contains(&chosen.len()) && chosen.iter().all(|key| is_canary(25, *key))
    );
}
