//! What a verifier is given, and has to accept or refuse.

use anyhow::{Result, bail};
use runtally::Runtally;
use runtally::canon::{Digest, Value};
use runtally::ledger::Unit;
use runtally::store::{Key, LogEntry};
use runtally::track::{ArtifactProof, Bundle, PublicKey, Trust};
use runtally_kit::vectors::{Fields, plain};

pub(super) async fn proof(input: &Value) -> Result<Value> {
    let proof: ArtifactProof = serde_json::from_value(serde_json::to_value(input.at("proof")?)?)?;
    proof.check_content(input.field("seal")?, input.bytes("content")?).await?;
    Ok([("artifact_id", proof.artifact_id().to_string().into())].into())
}

pub(super) async fn bundle(input: &Value) -> Result<Value> {
    let key = input.optional::<String>("key")?.as_deref().map(PublicKey::from_pem).transpose()?;
    let key_id = key.as_ref().map(PublicKey::id);
    let trust = key.into_iter().fold(Trust::new(), Trust::key);
    let trust = input.optional::<Digest>("seal")?.into_iter().fold(trust, Trust::seal);
    let bundle = Bundle::verify(input.bytes("bundle")?, &trust).await?;
    Ok(Value::from([
        ("tracking_store_hash", plain(&bundle.seal.tracking_store_hash)?),
        ("content_hash", plain(&bundle.content_hash)?),
        ("keyid", plain(&key_id)?),
    ]))
}

/// Puts the entries where their layer keeps them, so that its own reader checks them.
pub(super) async fn log(input: &Value) -> Result<Value> {
    let store = &Runtally::open("memory://").await?;
    let table = |name| Key::new(name, store.tenant().as_str());
    let last = match input.field::<String>("tag")?.as_str() {
        "gc_audit_chain_v1" => {
            put(store, &table("gc_audit"), input).await?;
            last_hash(&store.tracker().deletions().await?)
        }
        "run_audit_chain_v1" => {
            put(store, &table("run_audit"), input).await?;
            last_hash(&store.tracker().audit().await?)
        }
        "spend_log_v1" => {
            let budget = store.ledger().system(Unit::sats()).await?;
            put(store, &table("budget_log").with(budget.id().as_str()), input).await?;
            last_hash(&budget.log().await?.next_page().await?.unwrap_or_default())
        }
        "pointer_audit_v1" => {
            put(store, &table("pointer_audit").with("a/B.v1"), input).await?;
            last_hash(&store.catalog().audits(&Value::from("a/B.v1").to()?).await?)
        }
        "run_events_v1" => {
            put(store, &table("predict_event").with("run"), input).await?;
            last_hash(&store.journal().events("run").await?)
        }
        other => bail!("no log has the tag `{other}`"),
    };
    Ok([("hash", plain(&last)?)].into())
}

async fn put(store: &Runtally, key: &Key, log: &Value) -> Result<()> {
    let write = store.db().transact(key, |txn| async move {
        for entry in log.items("entries")? {
            txn.put(&key.clone().with(&entry.field::<u64>("seq")?), entry)?;
        }
        Ok(txn.put(key, log.at("head")?)?)
    });
    write.await
}

fn last_hash<T>(entries: &[LogEntry<T>]) -> Option<Digest> {
    entries.last().map(|entry| entry.hash)
}
