//! What an operator is told of a call. A fault's message may quote the prompt, so only its code is.

use std::time::Duration;

use runtally_ledger::Call;

use crate::{Fault, Usage};

pub(super) fn attempt(
    call: &Call,
    model: &str,
    attempt: u64,
    outcome: Result<Option<Usage>, &Fault>,
    latency: Duration,
) {
    let usage = outcome.unwrap_or_else(|fault| fault.usage);
    tracing::info!(
        run = call.run.as_str(),
        call = call.id.as_str(),
        model,
        attempt,
        status = outcome.map_or_else(Fault::code, |_| "ok"),
        ?latency,
        prompt_tokens = usage.map(|usage| usage.prompt_tokens),
        completion_tokens = usage.map(|usage| usage.completion_tokens),
        "called a model"
    );
}

pub(super) fn pause(call: &Call, pause: Duration) {
    tracing::debug!(run = call.run.as_str(), call = call.id.as_str(), ?pause, "trying again");
}
