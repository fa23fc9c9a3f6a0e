use anyhow::Result;
use runtally::canon::Value;
use runtally::ledger::{REASON_CODES_VERSION, Unit, policy};

use runtally::catalog::{Hashes, Rollout, Variant};
use runtally::predict::{self, Dataset, MAX_INLINE_BYTES, Trace};

use runtally_kit::vectors::{Fields, plain};

fn part<'a>(input: &'a Value, key: &str) -> &'a Value {
    input.get(key).unwrap_or(&Value::Null)
}

pub(super) fn policy_evaluate(input: &Value) -> Result<Value> {
    let [policy, budget, context] = ["policy", "budget", "context"].map(|key| part(input, key));
    let decision = policy::Inputs::new(policy, budget, context, Unit::sats()).evaluate()?;
    Ok(Value::from([
        ("decision", decision.reason_code.decision().into()),
        ("reason_code", decision.reason_code.code().into()),
        ("reason_codes_version", REASON_CODES_VERSION.into()),
        ("evaluation_hash", decision.evaluation_hash.into()),
    ]))
}

pub(super) fn signature_hashes(input: &Value) -> Result<Value> {
    let [input, output, prompt, program] =
        ["input_schema", "output_schema", "prompt_template", "program_template"]
            .map(|key| part(input, key));
    plain(&Hashes::of(input, output, prompt, program)?)
}

pub(super) fn rollout(input: &Value) -> Result<Value> {
    let pointer = input.at("pointer")?;
    let percent =
        pointer.optional("canary_percent")?.filter(|_| !part(pointer, "canary_artifact").is_null());
    let seed = part(pointer, "rollout_seed").as_str();
    let rollout = Rollout::new(
        &input.field("signature_id")?,
        seed,
        percent.unwrap_or(0),
        part(input, "scope"),
    )?;
    let artifact = part(
        pointer,
        if rollout.artifact_variant == Variant::Canary {
            "canary_artifact"
        } else {
            "primary_artifact"
        },
    );
    Ok(Value::from([
        ("compiled_id", part(artifact, "compiled_id").clone()),
        ("rollout_bucket", rollout.rollout_bucket.into()),
        ("variant", plain(&rollout.artifact_variant)?),
    ]))
}

pub(super) fn receipt_id(input: &Value) -> Result<Value> {
    Ok([("receipt_id", predict::receipt_id(input)?.into())].into())
}

pub(super) fn sanitize(input: &Value) -> Result<Value> {
    Ok([("value", predict::sanitize(input.at("value")?))].into())
}

pub(super) fn trace_capture(input: &Value) -> Result<Value> {
    let limit = part(input, "options").optional("max_inline_bytes")?.unwrap_or(MAX_INLINE_BYTES);
    let (trace, _) =
        Trace::capture(&input.field::<String>("run_id")?, input.at("payload")?, limit)?;
    Ok(Value::from([
        ("storage", trace.storage().into()),
        ("trace_hash", trace.trace_hash.into()),
        ("trace_id", trace.trace_hash.prefix(20).into()),
        ("trace_ref", trace.trace_ref.into()),
        ("offloaded_bytes", trace.offloaded_bytes.into()),
        ("payload", trace.payload),
    ]))
}

pub(super) fn dataset_export(input: &Value) -> Result<Value> {
    let dataset = Dataset::of_receipts(
        input.items("receipts")?,
        &input.optional("options")?.unwrap_or_default(),
    )?;
    Ok([
        ("counts", dataset.counts()),
        ("dataset_hash", dataset.dataset_hash.into()),
        ("ids", plain(&dataset.ids)?),
    ]
    .into())
}
