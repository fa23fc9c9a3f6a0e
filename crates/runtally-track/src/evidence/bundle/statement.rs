//! The in-toto statement about a bundle, in its DSSE envelope.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use runtally_canon::{Digest, Value, json};
use serde::Deserialize;

use super::{Bundle, PrivateKey, PublicKey, rejected};
use crate::Result;

/// Trying one hashes the whole statement.
const MAX_SIGNATURES: usize = 16;
const PAYLOAD_TYPE: &str = "application/vnd.in-toto+json";
const STATEMENT_TYPE: &str = "https://in-toto.io/Statement/v1";
const PREDICATE_TYPE: &str = "urn:runtally:sealed-run:v1";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Envelope {
    payload_type: String,
    payload: String,
    signatures: Vec<Signature>,
}

#[derive(Deserialize)]
struct Signature {
    sig: String,
}

fn statement(bundle: &Bundle) -> Result<String> {
    let Bundle { tenant, run_id, status, seal, content_hash, .. } = bundle;
    let subject = |name: String, digest: Digest| {
        Value::from([("name", name.into()), ("digest", [("sha256", digest.into())].into())])
    };
    let artifacts = bundle.artifacts.iter().map(|artifact| {
        subject(
            artifact.name().map_or_else(|| artifact.id.to_string(), String::from),
            artifact.digest,
        )
    });
    let run = subject(format!("run:{run_id}"), seal.tracking_store_hash);
    let predicate = [
        ("tenant_id", tenant.as_str().into()),
        ("run_id", run_id.as_str().into()),
        ("status", status.as_str().into()),
        ("tracking_store_hash", seal.tracking_store_hash.into()),
        ("content_hash", (*content_hash).into()),
    ];
    Ok(json::encode(&Value::from([
        ("_type", STATEMENT_TYPE.into()),
        ("subject", [run].into_iter().chain(artifacts).collect()),
        ("predicateType", PREDICATE_TYPE.into()),
        ("predicate", predicate.into()),
    ]))?)
}

/// DSSE's pre-authentication encoding, which is what gets signed.
fn signed_bytes(statement: &str) -> Vec<u8> {
    format!("DSSEv1 {} {PAYLOAD_TYPE} {} {statement}", PAYLOAD_TYPE.len(), statement.len()).into()
}

pub(super) fn sign(bundle: &Bundle, key: &PrivateKey) -> Result<String> {
    let statement = statement(bundle)?;
    let signature = Value::from([
        ("keyid", key.public_key().id().into()),
        ("sig", BASE64.encode(key.sign(&signed_bytes(&statement))).into()),
    ]);
    Ok(json::encode(&Value::from([
        ("payloadType", PAYLOAD_TYPE.into()),
        ("payload", BASE64.encode(&statement).into()),
        ("signatures", vec![signature].into()),
    ]))?)
}

/// The payload is never parsed: it must be the very statement that the checked contents give.
pub(super) fn check(bundle: &Bundle, key: Option<&PublicKey>) -> Result<()> {
    let Some(envelope) = &bundle.envelope else {
        return key.map_or(Ok(()), |_| Err(rejected("it is not signed")));
    };
    let envelope: Envelope = serde_json::from_str(envelope)
        .map_err(|error| rejected(format!("its envelope cannot be read: {error}")))?;
    if envelope.signatures.len() > MAX_SIGNATURES {
        return Err(rejected(format!("it has more than {MAX_SIGNATURES} signatures")));
    }
    let statement = statement(bundle)?;
    if envelope.payload_type != PAYLOAD_TYPE || envelope.payload != BASE64.encode(&statement) {
        return Err(rejected("its signed statement is about other contents"));
    }
    let (message, signatures) = (signed_bytes(&statement), envelope.signatures.iter());
    let mut signatures = signatures.filter_map(|signature| BASE64.decode(&signature.sig).ok());
    match key {
        Some(key) if !signatures.any(|signature| key.signed(&message, &signature)) => {
            Err(rejected(format!("it is not signed by the key {:.16}", key.id())))
        }
        _ => Ok(()),
    }
}
