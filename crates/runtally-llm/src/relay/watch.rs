//! What a reply says of its bill, read as it passes.

use serde::Deserialize;
use serde_json::{Value, json};

use super::{Api, Ending, RawRequest};
use crate::client::events::Data;
use crate::client::{Chunks, wire};
use crate::{Fault, Usage};

/// What is known of a call's bill.
#[derive(Debug)]
pub(super) struct Bill {
    pub(super) ending: Ending,
    pub(super) usage: Option<Usage>,
    pub(super) id: Option<String>,
    /// False if the model is known not to have seen the request.
    pub(super) may_be_billed: bool,
}

/// The fields of a reply that bear on its bill, so that the rest is never built up in memory.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Summary {
    id: Value,
    error: Value,
    usage: Value,
    service_tier: Value,
}

impl Bill {
    pub(super) fn unknown(ending: Ending) -> Self {
        Self { ending, usage: None, id: None, may_be_billed: true }
    }

    pub(super) fn of_fault(fault: &Fault, ending: Ending) -> Self {
        let may_be_billed = fault.kind.may_be_billed();
        Self { usage: fault.usage, may_be_billed, ..Self::unknown(ending) }
    }

    pub(super) fn of_reply(status: u16, body: &[u8]) -> Self {
        let Summary { id, error, usage, service_tier } =
            serde_json::from_slice(body).unwrap_or_default();
        let reply = json!({"error": error, "usage": usage, "service_tier": service_tier});
        let fault = match status {
            200..300 => wire::hidden_error(&reply).err(),
            _ => Some(wire::refusal(status, &reply)),
        };
        let answered =
            || Self { usage: Usage::in_reply(&reply), ..Self::unknown(Ending::Answered) };
        let bill = fault.map_or_else(answered, |fault| Self::of_fault(&fault, Ending::Failed));
        Self { id: wire::text(&id), ..bill }
    }
}

/// What to do with an event.
#[derive(PartialEq)]
pub(super) enum Verdict {
    Pass,
    /// The caller has not asked for it, and may not be able to read it.
    Drop,
    /// It ends the stream, so it has to wait for the hold to be settled.
    Last,
}

/// Follows the events of a stream.
pub(super) struct Watch {
    api: Api,
    hides_usage: bool,
    chunks: Chunks,
    usage: Option<Usage>,
    id: Option<String>,
    has_failed: bool,
    /// False if its first event was an error that says that the model never saw the request.
    may_be_billed: Option<bool>,
}

impl Watch {
    pub(super) fn of(request: &RawRequest) -> Self {
        let (hides_usage, chunks) =
            (request.asking_for_usage().is_some(), Chunks::of(request.choices()));
        let (usage, id, has_failed, may_be_billed) = Default::default();
        Self { api: request.api, hides_usage, chunks, usage, id, has_failed, may_be_billed }
    }

    pub(super) fn read(&mut self, data: &Data) -> Verdict {
        let event = match data {
            Data::Json(event) => event,
            Data::Other => return Verdict::Pass,
            Data::Done => {
                self.chunks.done();
                return Verdict::Last;
            }
        };
        self.may_be_billed.get_or_insert_with(|| {
            wire::hidden_error(event).err().is_none_or(|fault| fault.kind.may_be_billed())
        });
        let reply = event.get("response").filter(|_| self.api == Api::Responses).unwrap_or(event);
        self.id = self.id.take().or_else(|| wire::text(&reply["id"]));
        self.has_failed |= !reply["error"].is_null() || event["type"] == "error";
        if let Some("response.completed" | "response.incomplete" | "response.failed") =
            event["type"].as_str()
        {
            self.usage = Usage::in_reply(reply);
            return Verdict::Last;
        }
        self.chunks.read(event);
        if self.has_failed {
            // A client raises this at once, and reads no further.
            self.usage = Usage::in_reply(event);
            return Verdict::Last;
        }
        let is_only_usage = event["usage"].is_object() && event["choices"][0].is_null();
        if self.hides_usage && is_only_usage { Verdict::Drop } else { Verdict::Pass }
    }

    /// Whether the model has stopped, so that only the usage can follow.
    pub(super) fn is_finished(&self) -> bool {
        self.chunks.is_finished()
    }

    pub(super) fn bill(self, ending: Ending) -> Bill {
        let ending = if self.has_failed { Ending::Failed } else { ending };
        let (usage, may_be_billed) =
            (self.usage.or(self.chunks.usage()), self.may_be_billed != Some(false));
        Bill { ending, usage, id: self.id, may_be_billed }
    }
}
