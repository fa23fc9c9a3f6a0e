use anyhow::Result;
use runtally::canon::Value;
use runtally::sample::{Assignment, EmbedText, Monitor, Parser, Plan, ProtocolType, Stream};

use runtally_kit::vectors::{Fields, array, plain};

/// Through JSON, where an integer is also a valid float.
fn read<T: serde::de::DeserializeOwned>(value: &Value) -> Result<T> {
    Ok(serde_json::from_value(serde_json::to_value(value)?)?)
}

pub(super) fn rng(input: &Value) -> Result<Value> {
    let mut stream = Stream::new(
        &read(input.at("seed")?)?,
        &input.field::<String>("stream")?,
        input.field("trial_id")?,
    );
    Ok([("draws", array((0..5).map(|_| stream.next_u32())))].into())
}

pub(super) fn plan(input: &Value) -> Result<Value> {
    let plan = Plan::draw(
        &read(input.at("seed")?)?,
        input.field("k_max")?,
        input.field("protocol_type")?,
        &read(input.at("sampling")?)?,
    )?;
    let entries = plain(&plan)?;
    let last = entries.as_array().and_then(<[_]>::last).cloned();
    let mut counts = std::collections::BTreeMap::<String, u64>::new();
    for entry in entries.as_array().unwrap_or_default() {
        *counts.entry(entry.at("assigned_config")?.field("model")?).or_default() += 1;
    }
    Ok([
        ("model_counts", plain(&counts)?),
        ("plan_sha256", plan.sha256()?.into()),
        ("last_entry", last.into()),
        ("plan", entries),
    ]
    .into())
}

pub(super) fn embed_text(input: &Value) -> Result<Value> {
    let prepared = EmbedText::new(&input.field::<String>("text")?, input.field("max_chars")?);
    Ok(Value::from([
        ("original_chars", prepared.original_chars.into()),
        ("final_chars", prepared.final_chars.into()),
        ("truncated", prepared.truncation_reason().is_some().into()),
        ("truncation_reason", prepared.truncation_reason().into()),
        ("was_empty", prepared.text.is_empty().into()),
        ("text", prepared.text.into()),
    ]))
}

pub(super) fn extraction(input: &Value, protocol: ProtocolType) -> Result<Value> {
    let parser = Parser::new(protocol, input.get("contract").map(read).transpose()?)?;
    plain(&parser.parse(&input.field::<String>("content")?))
}

pub(super) fn monitor(input: &Value) -> Result<Value> {
    let (mut monitor, mut trace, mut assignments) =
        (Monitor::new(read(input)?), Vec::new(), Vec::new());
    for batch in input.items("batches")? {
        let (record, assigned) = monitor.observe(read(batch)?)?;
        assignments.extend(assigned.into_iter().map(|it: Assignment| {
            (it.trial_id, it.cluster_id, it.similarity, it.is_exemplar, it.forced, it.batch_number)
        }));
        trace.push(record);
        if monitor.last().is_some_and(runtally::sample::TraceRecord::should_stop) {
            break;
        }
    }
    let state = plain(&monitor.cluster_state())?;
    Ok(Value::from([
        ("trace", plain(&trace)?),
        ("assignments", plain(&assignments)?),
        ("aggregates", plain(&monitor.aggregates(false))?),
        (
            "state",
            [
                ("clusters", state.get("clusters").cloned().into()),
                ("totals", state.get("totals").cloned().into()),
            ]
            .into(),
        ),
    ]))
}
