//! A call's cost as metrics of its run. The ledger has it first, and is what counts.

use runtally_ledger::{Amount, Budget, Reservation};
use runtally_llm::CallRecord;
use runtally_store::Txn;
use runtally_track::{MetricBatch, Point, Tracker};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::table::Table;

/// Two calls of one cost at one step would be one point, so each call draws its own step.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct RunTotal {
    calls: u64,
    cost: Amount,
}

pub(crate) async fn log(budget: &Budget, tracker: &Tracker, settled: &Reservation) {
    if let Err(error) = try_log(budget, tracker, settled).await {
        tracing::warn!(run = settled.call.run, cause = error.code(), "a run did not get a cost");
    }
}

async fn try_log(budget: &Budget, tracker: &Tracker, settled: &Reservation) -> Result<()> {
    let Some(cost) = settled.cost else { return Ok(()) };
    let Ok(id) = settled.call.run.parse() else { return Ok(()) };
    let Some(run) = tracker.try_info(&id).await? else { return Ok(()) };
    let key = &Table::RunTotal.of(tracker.tenant()).with(settled.call.run.as_str());
    let count = |txn: Txn| async move {
        let before: RunTotal = txn.get(key).await?.unwrap_or_default();
        let after = RunTotal { calls: before.calls + 1, cost: before.cost.saturating_add(cost) };
        txn.put(key, &after).map(|()| (before.calls, after.cost))
    };
    let (step, total) = budget.ledger().db().transact(key, count).await?;

    let record = CallRecord::of(settled);
    let usage = record.as_ref().and_then(|record| record.usage);
    let dollars = |amount: Amount| (!settled.is_cost_unknown()).then(|| amount.get() as f64 / 1e9);
    let mut batch = MetricBatch::new();
    for (name, value) in [
        ("llm/cost_usd", dollars(cost)),
        ("llm/total_cost_usd", dollars(total)),
        ("llm/prompt_tokens", usage.map(|usage| usage.prompt_tokens as f64)),
        ("llm/completion_tokens", usage.map(|usage| usage.completion_tokens as f64)),
        ("llm/latency_ms", record.map(|record| record.latency_ms as f64)),
    ] {
        value.into_iter().try_for_each(|value| batch.push(name, Point::new(step, value)))?;
    }
    Ok(tracker.add_points_unless_held(&run, &mut batch).await?)
}
