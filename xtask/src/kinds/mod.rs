//! What each kind of case computes, through the crates' public API.

mod canon;
mod query;
mod run;
mod runtime;
mod sample;

use anyhow::{Result, bail};
use runtally::canon::Value;
use runtally::sample::ProtocolType;

use crate::vectors::Fields;

/// The case's result, which is `{"error": code}` if Runtally refuses its input.
pub(crate) async fn evaluate(case: &Value, postgres: Option<&str>) -> Result<Value> {
    let input = case.at("input")?;
    let result = match case.field::<String>("kind")?.as_str() {
        "cbor_encode" => canon::cbor_encode(input),
        "cbor_decode" => canon::cbor_decode(input),
        "jcs" => canon::jcs(input),
        "term" => canon::term(input),
        "digest" => canon::digest(input),
        "run" => run::on_every_store(input, postgres).await,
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
    result.or_else(|error| code(&error).map(|code| [("error", code.into())].into()).ok_or(error))
}

/// The code of one of Runtally's own errors. One with context is about the case's shape instead.
fn code(error: &anyhow::Error) -> Option<&'static str> {
    let outermost = error.chain().next()?;
    macro_rules! first_of {
        ($($layer:ident),+) => {
            None$(.or_else(|| outermost.downcast_ref().map(runtally::$layer::Error::code)))+
        };
    }
    first_of!(canon, text, store, track, query, ledger, sample, catalog, predict)
        .or_else(|| outermost.downcast_ref().map(runtally::Error::code))
}
