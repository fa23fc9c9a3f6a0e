//! Asking a provider how many tokens a request has, which is free.

use std::sync::atomic::Ordering;
use std::time::Duration;

use serde_json::Value;
use tokio::time::timeout;

use super::forward::Whole;
use super::{Api, RawRequest, Relay, Relayed, RelayedBody};
use crate::{Fault, FaultKind, MAX_REPLY_BYTES};

const COUNT_WITHIN: Duration = Duration::from_secs(10);
/// The fields that each way of counting takes. It refuses any other.
const MESSAGES_FIELDS: [&str; 7] =
    ["messages", "model", "output_config", "system", "thinking", "tool_choice", "tools"];
const RESPONSES_FIELDS: [&str; 11] = [
    "conversation",
    "input",
    "instructions",
    "model",
    "parallel_tool_calls",
    "previous_response_id",
    "reasoning",
    "text",
    "tool_choice",
    "tools",
    "truncation",
];

impl Relay {
    /// Passes on a request to count the tokens of `request`, for an API that
    /// [has one](Api::counting_path). Nothing is held or charged.
    #[runtally_store::boxed]
    pub async fn count_tokens(&self, request: &RawRequest) -> Relayed {
        let whole = self.ask_for_a_count(request, request.text.as_bytes().into()).await;
        let Whole { status, headers, body, .. } =
            whole.unwrap_or_else(|fault| Whole::failure(502, &fault));
        Relayed { status, headers, body: RelayedBody::Whole(body, None), output_limit: None }
    }

    pub(super) fn can_count(&self, request: &RawRequest) -> bool {
        request.api.counting_path().is_some()
            && !self.cannot_count[usize::from(request.api == Api::Messages)].load(Ordering::Relaxed)
            && request.stored_field().is_none_or(|field| fields(request.api).contains(&field))
    }

    /// A bound on the input, if the provider gives a count.
    pub(super) async fn count(&self, request: &RawRequest) -> Option<u64> {
        let body = request.with_only(fields(request.api)).ok()?;
        let Whole { status, body, .. } = self.ask_for_a_count(request, body).await.ok()?;
        let reply: Value = serde_json::from_slice(&body).unwrap_or_default();
        let count = reply["input_tokens"].as_u64().filter(|count| *count > 0 && status == 200);
        let lacks_the_route =
            [200, 404, 405, 501].contains(&status) && !reply.to_string().contains("model");
        if count.is_none() && lacks_the_route {
            self.cannot_count[usize::from(request.api == Api::Messages)]
                .store(true, Ordering::Relaxed);
        }
        // Anthropic calls its count an estimate.
        count.map(|count| count.saturating_add(count / 50 + 64))
    }

    async fn ask_for_a_count(&self, request: &RawRequest, body: Vec<u8>) -> Result<Whole, Fault> {
        let path = request.api.counting_path();
        let path =
            path.ok_or_else(|| Fault::new(FaultKind::Rejected, "this API counts no tokens"))?;
        let asked =
            async { self.read_whole(self.post(request, path, body).await?, MAX_REPLY_BYTES).await };
        let late = |_| Err(Fault::new(FaultKind::Timeout, "the provider gave no count in time"));
        timeout(COUNT_WITHIN, asked).await.unwrap_or_else(late)
    }
}

fn fields(api: Api) -> &'static [&'static str] {
    if api == Api::Messages { &MESSAGES_FIELDS } else { &RESPONSES_FIELDS }
}
