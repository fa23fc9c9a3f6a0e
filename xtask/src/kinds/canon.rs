use anyhow::{Result, ensure};
use runtally::canon::{Checksum, Digest, GitBlobId, Value, cbor, json, term};
use runtally::text::Json;

use runtally_kit::vectors::Fields;

pub(super) fn cbor_encode(input: &Value) -> Result<Value> {
    let bytes = cbor::encode(input.at("value")?)?;
    Ok([("hex", hex::encode(&bytes).into()), ("sha256", Digest::of_bytes(&bytes).into())].into())
}

pub(super) fn cbor_decode(input: &Value) -> Result<Value> {
    let bytes = hex::decode(input.field::<String>("hex")?)?;
    let decoded = cbor::decode::<Value>(&bytes);
    if let Ok(value) = &decoded {
        ensure!(cbor::encode(value)? == bytes, "what was accepted encodes to other bytes");
    }
    Ok([("accepted", decoded.is_ok().into())].into())
}

pub(super) fn jcs(input: &Value) -> Result<Value> {
    let value = literal(Json::parse(&input.field::<String>("text")?)?);
    Ok([("text", json::encode(&value)?.into())].into())
}

/// JSON as it stands, with no tags and with integers beyond CBOR's range.
fn literal(json: Json) -> Value {
    match json {
        Json::Array(items) => Value::Array(items.into_iter().map(literal).collect()),
        Json::Object(members) => {
            Value::Map(members.into_iter().map(|(key, json)| (key, literal(json))).collect())
        }
        Json::Integer(integer) => Value::Integer(integer),
        leaf => Value::of(&leaf).unwrap_or_default(),
    }
}

pub(super) fn term(input: &Value) -> Result<Value> {
    let value = input.at("value")?;
    Ok([
        ("bytes_hex", hex::encode(term::encode(value)?).into()),
        ("hash", term::hash(value)?.into()),
    ]
    .into())
}

pub(super) fn digest(input: &Value) -> Result<Value> {
    let bytes = input.bytes("bytes")?;
    Ok(Value::from([
        ("sha256", Digest::of_bytes(bytes).into()),
        ("blake3", Checksum::of(&[bytes]).to_string().into()),
        ("git_blob", GitBlobId::of(bytes).to_string().into()),
    ]))
}
