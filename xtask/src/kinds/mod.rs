//! What each kind of case computes, through the crates' public API.

mod canon;
mod evidence;
mod query;
mod runtime;
mod sample;
mod stores;

use anyhow::{Result, bail};
use runtally::canon::Value;
use runtally::sample::ProtocolType;

use runtally_kit::vectors::{Fields, refusal};

/// The case's result, which is `{"error": code}` if Runtally refuses its input.
pub(crate) async fn evaluate(case: &Value, postgres: Option<&str>) -> Result<Value> {
    let input = case.at("input")?;
    let result = match case.field::<String>("kind")?.as_str() {
        "cbor_encode" => canon::cbor_encode(input),
        "cbor_decode" => canon::cbor_decode(input),
        "jcs" => canon::jcs(input),
        "term" => canon::term(input),
        "digest" => canon::digest(input),
        kind if runtally_kit::KINDS.contains(&kind) => stores::on_every_store(case, postgres).await,
        "proof" => evidence::proof(input).await,
        "bundle" => evidence::bundle(input).await,
        "log" => evidence::log(input).await,
        "signature_hashes" => runtime::signature_hashes(input),
        "rollout" => runtime::rollout(input),
        "receipt_id" => runtime::receipt_id(input),
        "sanitize" => runtime::sanitize(input),
        "trace_capture" => runtime::trace_capture(input),
        "dataset_export" => runtime::dataset_export(input),
        "rng" => sample::rng(input),
        "plan" => sample::plan(input),
        "embed_text" => sample::embed_text(input),
        "contract_extraction" => sample::extraction(input, ProtocolType::Independent),
        "debate_extraction" => sample::extraction(input, ProtocolType::DebateV1),
        "monitor" => sample::monitor(input),
        "policy_evaluate" => runtime::policy_evaluate(input),
        "align" => query::align(input),
        "smooth" => query::smooth(input),
        other => bail!("unknown kind `{other}`"),
    };
    result.or_else(|error| code(&error).map(refusal).ok_or(error))
}

fn code(error: &anyhow::Error) -> Option<&'static str> {
    let outermost = error.chain().next()?;
    runtally_kit::code(error)
        .or_else(|| outermost.downcast_ref().map(runtally::sample::Error::code))
        .or_else(|| outermost.downcast_ref().map(runtally::catalog::Error::code))
        .or_else(|| outermost.downcast_ref().map(runtally::predict::Error::code))
}
