//! Knowing a conversation again, by digests of what has been relayed.

use std::collections::{BTreeMap, BTreeSet};

use runtally_canon::{Checksum, Digest, Hasher};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Api, RawRequest};
use crate::Usage;

/// Fields that may differ between the turns of one conversation.
const PER_TURN: [&str; 19] = [
    "include",
    "max_completion_tokens",
    "max_output_tokens",
    "max_tokens",
    "max_tool_calls",
    "metadata",
    "n",
    "parallel_tool_calls",
    "previous_response_id",
    "prompt_cache_key",
    "seed",
    "service_tier",
    "store",
    "stream",
    "stream_options",
    "temperature",
    "tool_choice",
    "top_p",
    "user",
];
const CACHE_MARKS: [&str; 2] = ["cache_control", "prompt_cache_breakpoint"];
const MAX_MARK_BYTES: usize = 64;
/// Shorter texts of a reply cost too little to be worth knowing again.
const LONG_TEXT: usize = 200;
const MAX_TEXTS: usize = 256;
const MAX_GATHERED_BYTES: u64 = 4 << 20;

/// What is remembered of a call: counts and fingerprints, and never text.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seen {
    /// Its input and its output together.
    pub(super) tokens: u64,
    /// What it and the responses before it have reasoned; the most that there is, if that is unknown.
    pub(super) reasoning: u64,
    /// Of the parts of its request that were no items.
    pub(super) head: Option<u64>,
    /// Of the texts and items of its reply, which `tokens` covers.
    pub(super) said: Vec<u64>,
}

pub(super) fn digest(parts: &[&[u8]]) -> Digest {
    Digest::from_array(*Checksum::of(parts).as_array())
}

pub(super) fn fingerprint(bytes: &[u8]) -> u64 {
    let checksum = Checksum::of(&[bytes]);
    u64::from_le_bytes(std::array::from_fn(|place| checksum.as_array()[place]))
}

/// What an item or a response with this id, or this encrypted content, is remembered under.
pub(super) fn name_key(upstream: &str, name: &str) -> Digest {
    digest(&[b"name\0", upstream.as_bytes(), b"\0", name.as_bytes()])
}

/// A request as a head and a list of items, with the digest and the size of each.
#[derive(Debug)]
pub(super) struct Outline {
    pub(super) head: Digest,
    pub(super) head_bytes: u64,
    /// What no digest covers.
    pub(super) other_bytes: u64,
    /// The digest of the head and all items up to each, and that item's size.
    pub(super) items: Vec<(Digest, u64)>,
}

impl Outline {
    pub(super) fn of(api: Api, request: &Value) -> Self {
        let (mut form, mut other_bytes) = (Form::default(), 0);
        form.hash.update(api.path().as_bytes());
        for (name, value) in request.as_object().into_iter().flatten() {
            if PER_TURN.contains(&name.as_str()) {
                other_bytes += value.to_string().len() as u64;
            } else if name != api.conversation() {
                form.field(name, value);
            }
        }
        let (head, head_bytes) = form.take();
        let items = items(&request[api.conversation()]).iter().map(|item| {
            form.write(item);
            form.take()
        });
        let items = items.collect();
        Self { head, head_bytes, other_bytes: other_bytes + form.mark_bytes, items }
    }

    pub(super) fn prefix_key(&self, upstream: &str, last: usize) -> Digest {
        digest(&[b"prefix\0", upstream.as_bytes(), b"\0", self.items[last].0.as_array()])
    }

    pub(super) fn head_fingerprint(&self) -> u64 {
        fingerprint(self.head.as_array())
    }
}

pub(super) fn items(conversation: &Value) -> &[Value] {
    conversation.as_array().map_or(std::slice::from_ref(conversation), Vec::as_slice)
}

/// Values in a form that is the same wherever their cache marks are.
#[derive(Default)]
struct Form {
    hash: Hasher,
    /// As JSON, or a little more.
    size: u64,
    mark_bytes: u64,
}

impl Form {
    /// The digest of all so far, and the size of what is new.
    fn take(&mut self) -> (Digest, u64) {
        (self.hash.clone().finish(), std::mem::take(&mut self.size))
    }

    fn write(&mut self, value: &Value) {
        match value {
            Value::String(text) => self.token(b'"', text),
            Value::Array(items) => {
                self.token(b'[', "");
                for item in items {
                    self.write(item);
                }
                self.token(b']', "");
            }
            Value::Object(fields) => {
                self.token(b'{', "");
                fields.iter().for_each(|(name, value)| self.field(name, value));
                self.token(b'}', "");
            }
            other => self.token(b'#', &other.to_string()),
        }
    }

    fn field(&mut self, name: &str, value: &Value) {
        if is_a_mark(name, value) {
            self.mark_bytes += MAX_MARK_BYTES as u64;
            return;
        }
        self.token(b':', name);
        // A client turns a text into a list of one part in order to mark it.
        match value.as_array().map(Vec::as_slice) {
            Some([part]) if ["content", "system"].contains(&name) && is_only_text(part) => {
                self.write(&part["text"]);
            }
            _ => self.write(value),
        }
    }

    fn token(&mut self, kind: u8, text: &str) {
        self.hash
            .update(&[kind])
            .update(&(text.len() as u64).to_le_bytes())
            .update(text.as_bytes());
        self.size += text.len() as u64 + if text.is_empty() { 1 } else { 3 };
    }
}

fn is_a_mark(name: &str, value: &Value) -> bool {
    CACHE_MARKS.contains(&name) && value.to_string().len() <= MAX_MARK_BYTES
}

fn is_only_text(part: &Value) -> bool {
    let is_plain =
        |(name, value): (&String, _)| name == "type" || name == "text" || is_a_mark(name, value);
    part["type"] == "text"
        && part["text"].is_string()
        && part.as_object().is_some_and(|it| it.iter().all(is_plain))
}

/// Visits the texts in `value` that are long enough to be known again.
pub(super) fn long_texts(value: &Value, visit: &mut impl FnMut(&str)) {
    match value {
        Value::String(text) if text.len() >= LONG_TEXT => visit(text),
        Value::Array(items) => items.iter().for_each(|item| long_texts(item, visit)),
        Value::Object(fields) => fields.values().for_each(|field| long_texts(field, visit)),
        _ => {}
    }
}

/// What can stand for an item whose text the provider keeps.
fn names(item: &Value) -> impl Iterator<Item = &str> {
    ["encrypted_content", "id"].into_iter().filter_map(|field| item[field].as_str())
}

/// Encrypted content is what the provider reads, whatever id comes with it.
pub(super) fn name(item: &Value) -> Option<&str> {
    names(item).next()
}

/// What a reply has said.
#[derive(Debug, Default)]
pub(super) struct Said {
    /// How much text has come.
    pub(super) bytes: u64,
    /// The texts of a stream, by their place in its deltas.
    growing: BTreeMap<String, String>,
    texts: Vec<u64>,
    names: BTreeSet<String>,
}

impl Said {
    /// Whether the model has certainly written something.
    pub(super) fn has_text(&self) -> bool {
        !self.texts.is_empty() || self.growing.values().any(|text| text.len() >= LONG_TEXT)
    }
    /// Takes a delta of a stream.
    pub(super) fn grow(&mut self, place: &str, delta: &Value) {
        match delta {
            Value::String(text) => {
                self.bytes += text.len() as u64;
                if self.bytes <= MAX_GATHERED_BYTES && self.growing.len() < MAX_TEXTS {
                    self.growing.entry(place.into()).or_default().push_str(text);
                }
            }
            Value::Array(items) => {
                for item in items {
                    self.grow(&format!("{place}{}", item["index"]), item);
                }
            }
            Value::Object(fields) => {
                for (name, value) in
                    fields.iter().filter(|(name, _)| *name != "type" && *name != "role")
                {
                    self.grow(&format!("{place}.{name}"), value);
                }
            }
            _ => {}
        }
    }

    /// Takes a finished item of a response's stream, which may be encrypted anew in its last event.
    pub(super) fn item(&mut self, item: &Value) {
        self.names.extend(names(item).map(String::from));
    }

    /// Takes the whole of a reply's choices, blocks or items, in place of any deltas.
    pub(super) fn replace(&mut self, api: Api, output: &Value) {
        let size = if output.is_null() { 0 } else { output.to_string().len() as u64 };
        self.bytes = if self.bytes == 0 { size } else { self.bytes };
        self.growing.clear();
        long_texts(output, &mut |text| self.texts.push(fingerprint(text.as_bytes())));
        if api == Api::Responses {
            self.names.extend(items(output).iter().flat_map(names).map(String::from));
        }
    }
}

impl RawRequest {
    /// What to remember of this request, now that it has been answered.
    pub(super) fn lessons(
        &self,
        upstream: &str,
        usage: &Usage,
        reply_id: Option<&str>,
        said: &Said,
        earlier_reasoning: u64,
    ) -> Vec<(Digest, Seen)> {
        let streamed = said.growing.values().filter(|text| text.len() >= LONG_TEXT);
        let named = streamed.chain(&said.names).map(|text| fingerprint(text.as_bytes()));
        let mut prints: Vec<_> = named.chain(said.texts.iter().copied()).take(MAX_TEXTS).collect();
        prints.sort_unstable();
        prints.dedup();
        let (tokens, head) = (
            usage.prompt_tokens.saturating_add(usage.completion_tokens),
            Some(self.outline.head_fingerprint()),
        );
        let reasoning = earlier_reasoning.saturating_add(usage.reasoning_tokens);
        let whole = Seen { tokens, reasoning, head, said: prints };

        let mut lessons = Vec::new();
        if self.is_worth_knowing_again() {
            // Other conversations may begin with the same long system message.
            if self.api == Api::Chat
                && usage.prompt_tokens < self.outline.head_bytes + self.outline.items[0].1
            {
                let first = Seen { tokens: usage.prompt_tokens, head, ..Seen::default() };
                lessons.push((self.outline.prefix_key(upstream, 0), first));
            }
            lessons.push((
                self.outline.prefix_key(upstream, self.outline.items.len() - 1),
                whole.clone(),
            ));
        }
        if self.api == Api::Responses {
            lessons.extend(reply_id.map(|id| (name_key(upstream, id), whole)));
            // The results of a search are counted as input.
            let tokens = if usage.searches > 0 { tokens } else { usage.completion_tokens };
            let item =
                |name: &String| (name_key(upstream, name), Seen { tokens, ..Seen::default() });
            lessons.extend(said.names.iter().take(MAX_TEXTS).map(item));
        }
        lessons
    }

    /// A short request is cheap to hold by its bytes, and one that goes on from stored text is no
    /// prefix of another.
    pub(super) fn is_worth_knowing_again(&self) -> bool {
        self.api != Api::Embeddings
            && self.text.len() >= 2048
            && !self.outline.items.is_empty()
            && self.json["previous_response_id"].is_null()
            && self.stored_field().is_none()
    }
}
