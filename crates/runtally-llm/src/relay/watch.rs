//! What a reply says of its bill, read as it passes.

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::memory::{self, Said};
use super::{Api, Ending, RawRequest};
use crate::client::events::Data;
use crate::client::{Chunks, wire};
use crate::usage::Reported;
use crate::{Fault, Usage};

/// The events of a response or a message that come before the model has written anything.
const OPENINGS: [&str; 5] =
    ["message_start", "ping", "response.created", "response.in_progress", "response.queued"];
const ENDS: [&str; 4] =
    ["message_stop", "response.completed", "response.failed", "response.incomplete"];

/// A usage beyond these is a provider's mistake. The cost is a million dollars.
const MAX_TOKENS: u64 = 1_000_000_000;
const MAX_COST: u64 = 1_000_000_000_000_000;

/// What is known of a call's bill.
#[derive(Debug)]
pub(super) struct Bill {
    pub(super) ending: Ending,
    pub(super) owed: Owed,
    pub(super) id: Option<String>,
    pub(super) said: Said,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Owed {
    Nothing,
    For(Usage),
    /// With the input, if the provider has counted that.
    Unknown(Option<Usage>),
}

impl Bill {
    pub(super) fn unknown(ending: Ending) -> Self {
        Self { owed: Owed::Unknown(None), ..Self::nothing(ending) }
    }

    pub(super) fn nothing(ending: Ending) -> Self {
        Self { ending, owed: Owed::Nothing, id: None, said: Said::default() }
    }

    /// Of a call that got no reply which could be passed on.
    pub(super) fn of_fault(fault: &Fault) -> Self {
        if fault.kind.may_be_billed() {
            Self::unknown(Ending::Cut)
        } else {
            Self::nothing(Ending::Failed)
        }
    }

    pub(super) fn usage(&self) -> Option<Usage> {
        match self.owed {
            Owed::For(usage) => Some(usage),
            Owed::Nothing | Owed::Unknown(_) => None,
        }
    }
}

/// What to do with an event.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    Pass,
    /// The caller has not asked for it, and may not be able to read it.
    Drop,
    /// The provider reports a failure, after which little is likely to come.
    Error,
    /// It ends the stream.
    Last,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Progress {
    Nothing,
    Output,
    /// The usage so far is all that there will be.
    Counted,
}

/// Follows a reply.
pub(super) struct Watch {
    api: Api,
    hides_usage: bool,
    /// The service that the request asked for.
    asked: Usage,
    chunks: Chunks,
    reported: Reported,
    searches: u64,
    id: Option<String>,
    said: Said,
    progress: Progress,
    has_failed: bool,
}

impl Watch {
    pub(super) fn of(request: &RawRequest) -> Self {
        Self {
            api: request.api,
            hides_usage: request.asking_for_usage().is_some(),
            asked: request.service(),
            chunks: Chunks::of(request.json["n"].as_u64().unwrap_or(1)),
            reported: Reported::default(),
            searches: 0,
            id: None,
            said: Said::default(),
            progress: Progress::Nothing,
            has_failed: false,
        }
    }

    /// The bill of a reply that is no stream.
    pub(super) fn whole(mut self, status: u16, body: &[u8]) -> Bill {
        // Vectors are never built up in memory, and a field that cannot be read hides no other.
        let fields: BTreeMap<String, &RawValue> = serde_json::from_slice(body).unwrap_or_default();
        let fields = fields.into_iter().filter(|(name, _)| name != "data");
        let reply: Map<_, _> =
            fields.filter_map(|(name, raw)| Some((name, wire::json(raw.get()).ok()?))).collect();
        let reply = &Value::Object(reply);
        self.reported.read(reply);
        self.id = wire::text(&reply["id"]);
        self.read_output(reply);

        let is_a_success = (200..300).contains(&status);
        self.has_failed = !is_a_success || wire::hidden_error(reply).is_err();
        let is_unbilled = self.said.bytes == 0
            && (reply["error"]["message"].is_string()
                || !is_a_success && !wire::refusal(status, reply).kind.may_be_billed());
        let owed = match self.usage() {
            Some(usage) => Owed::For(usage),
            None if is_unbilled => Owed::Nothing,
            None => Owed::Unknown(None),
        };
        self.into_bill(Ending::Answered, owed)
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
        let kind = event["type"].as_str().unwrap_or_default();
        let reply = ["response", "message"]
            .iter()
            .find_map(|name| event.get(name).filter(|it| it.is_object()));
        let reply = reply.unwrap_or(event);
        self.id = self.id.take().or_else(|| wire::text(&reply["id"]));
        let has_usage = self.reported.read(reply);
        let is_an_error =
            kind == "error" || !reply["error"].is_null() || !event["choices"][0]["error"].is_null();
        self.has_failed |= is_an_error || kind == "response.failed";

        self.chunks.read(event);
        for choice in memory::items(&event["choices"]).iter().chain([event]) {
            self.said.grow(&choice["index"].to_string(), &choice["delta"]);
        }
        if kind == "response.output_item.done" {
            self.said.item(&event["item"]);
        } else if ENDS.contains(&kind) {
            self.read_output(reply);
        }
        let is_output =
            !(is_an_error || kind.is_empty() || OPENINGS.contains(&kind) || ENDS.contains(&kind));
        if has_usage && (is_an_error || kind == "message_delta" || ENDS.contains(&kind)) {
            self.progress = Progress::Counted;
        } else if self.progress == Progress::Nothing && (is_output || self.said.bytes > 0) {
            self.progress = Progress::Output;
        }

        if ENDS.contains(&kind) {
            Verdict::Last
        } else if is_an_error {
            Verdict::Error
        } else if self.hides_usage && event["usage"].is_object() && event["choices"][0].is_null() {
            Verdict::Drop
        } else {
            Verdict::Pass
        }
    }

    /// Whether the model has stopped, so that only the usage can follow.
    pub(super) fn is_finished(&self) -> bool {
        self.chunks.is_finished() || self.progress == Progress::Counted
    }

    pub(super) fn has_failed(&self) -> bool {
        self.has_failed
    }

    pub(super) fn bill(self, ending: Ending) -> Bill {
        let is_final = self.progress == Progress::Counted || self.chunks.is_usage_final();
        let owed = match self.usage() {
            Some(usage) if is_final => Owed::For(usage),
            _ if self.has_failed && self.progress == Progress::Nothing => Owed::Nothing,
            // A chat's running count may be of anything.
            usage => Owed::Unknown(usage.filter(|_| self.api == Api::Messages)),
        };
        self.into_bill(ending, owed)
    }

    fn read_output(&mut self, reply: &Value) {
        let fields = ["choices", "output", "content"].map(|name| &reply[name]);
        let Some(output) =
            fields.into_iter().find(|it| it.as_array().is_some_and(|all| !all.is_empty()))
        else {
            return;
        };
        self.said.replace(self.api, output);
        // Opening a page, or looking in one, is free.
        let is_a_search = |item: &&Value| {
            item["type"] == "web_search_call"
                && item["action"]["type"].as_str().is_none_or(|it| it == "search")
        };
        self.searches = memory::items(output).iter().filter(is_a_search).count() as u64;
    }

    fn usage(&self) -> Option<Usage> {
        let usage = self.reported.usage(&self.asked)?;
        Some(Usage { searches: usage.searches.max(self.searches), ..usage })
    }

    fn into_bill(self, ending: Ending, owed: Owed) -> Bill {
        let ending = if self.has_failed { Ending::Failed } else { ending };
        let owed = match owed {
            Owed::For(usage)
                if usage.prompt_tokens.max(usage.completion_tokens) > MAX_TOKENS
                    || usage.cost.is_some_and(|cost| cost.get() > MAX_COST) =>
            {
                Owed::Unknown(None)
            }
            Owed::For(usage)
                if usage.completion_tokens == 0 && usage.cost.is_none() && self.said.has_text() =>
            {
                Owed::Unknown(Some(usage))
            }
            owed => owed,
        };
        Bill { ending, owed, id: self.id, said: self.said }
    }
}
