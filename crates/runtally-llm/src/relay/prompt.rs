//! The most tokens that a request's input can have.

use serde_json::Value;

use super::extras::is_set;
use super::memory::{self, Seen, fingerprint, name_key};
use super::{Account, Api, RawRequest, image};
use crate::{Model, Result};

/// What a server's template adds: its own system prompt, and its instructions for tools.
const TEMPLATE_TOKENS: u64 = 64;
const TOOL_TEMPLATE_TOKENS: u64 = 600;
/// What Anthropic adds for a tool that it defines itself, and for a set of them.
const OWN_TOOL_TOKENS: [u64; 2] = [1500, 8000];
/// Providers count at most 32 tokens a second, and no audio has under 1,000 bytes a second.
const AUDIO_BYTES_A_TOKEN: u64 = 30;
/// How many items a request may have added to the one that it extends: usually, and beyond that at most.
const NEW_ITEMS: [usize; 2] = [4, 124];
const MAX_REFERENCES: usize = 2048;
/// Fields that bring in text which the provider has stored, and the gateway has not seen.
const STORED_TEXT: [&str; 7] = [
    "/cached_content",
    "/cachedContent",
    "/conversation",
    "/extra_body/google/cached_content",
    "/google/cached_content",
    "/prompt",
    "/thread",
];
/// The kinds of item that say all that they mean, and the field that then must be there.
const WHOLE_ITEMS: [(&str, &str); 8] = [
    ("_output", "output"),
    ("apply_patch_call", "operation"),
    ("computer_call", "call_id"),
    ("custom_tool_call", "input"),
    ("function_call", "arguments"),
    ("shell_call", "action"),
    ("tool_search_call", "arguments"),
    ("tool_search_output", "tools"),
];
const UNSEEN_PARTS: [&str; 8] = [
    "audio_url",
    "container_upload",
    "document",
    "file",
    "input_audio",
    "input_file",
    "input_video",
    "video_url",
];

/// What a request's input comes to.
#[derive(Debug, Default)]
pub(super) struct Prompt {
    /// What the provider has counted before.
    pub(super) known: u64,
    /// The bound on the rest, with a token for each byte.
    pub(super) guessed: u64,
    /// Of that, audio.
    pub(super) audio: u64,
    /// A part whose length the request does not show.
    pub(super) unseen: Option<String>,
    /// As in [`Seen::reasoning`], of the response that it goes on from.
    pub(super) earlier_reasoning: u64,
}

/// Goes through the items that no earlier call has had.
struct NewItems<'a> {
    model: &'a Model,
    prompt: Prompt,
    /// What is left of the reply that they follow. Each piece of it is paid for once.
    said: Vec<u64>,
    references: Vec<&'a Value>,
}

impl RawRequest {
    pub(super) fn stored_field(&self) -> Option<&'static str> {
        let is_there = |path: &&str| self.json.pointer(path).is_some_and(is_set);
        STORED_TEXT.into_iter().find(is_there).map(|path| &path[1..])
    }

    /// `upstream` tells one provider's conversations and ids from another's.
    pub(super) async fn prompt(
        &self,
        model: &Model,
        upstream: &str,
        account: &impl Account,
    ) -> Result<Prompt> {
        let (outline, items) = (&self.outline, memory::items(&self.json[self.api.conversation()]));
        if self.api == Api::Embeddings {
            return Ok(Prompt {
                guessed: (self.text.len() + 2 * items.len()) as u64,
                ..Prompt::default()
            });
        }
        let (earlier, start) = self.earlier_call(upstream, account).await?.unzip();
        let is_head_known =
            earlier.as_ref().is_some_and(|it| it.head == Some(outline.head_fingerprint()));
        let mut prompt = Prompt {
            guessed: outline.other_bytes + TEMPLATE_TOKENS,
            unseen: self.stored_field().map(|field| format!("`{field}`")),
            ..Prompt::default()
        };
        if !is_head_known {
            prompt.guessed += outline.head_bytes + self.tool_template();
        }
        if is_set(&self.json["previous_response_id"]) {
            prompt.earlier_reasoning = earlier.as_ref().map_or(u64::MAX, |it| it.reasoning);
            // Another model or setting may read the reasoning that the last call left out.
            match prompt.earlier_reasoning {
                _ if is_head_known => {}
                u64::MAX => {
                    prompt.unseen =
                        Some("earlier responses that the gateway has not relayed".into());
                }
                tokens => prompt.known = tokens,
            }
        }
        let Seen { tokens, said, .. } = earlier.unwrap_or_default();
        let mut new = NewItems {
            model,
            prompt: Prompt { known: prompt.known.saturating_add(tokens), ..prompt },
            said,
            references: Vec::new(),
        };
        if !is_head_known {
            new.part(&self.json["system"]);
        }
        for (item, (_, size)) in items.iter().zip(&outline.items).skip(start.unwrap_or(0)) {
            new.item(self.api, item, *size);
        }
        new.resolve(upstream, account).await
    }

    /// The call that this one extends, and how many of this one's items that had.
    async fn earlier_call(
        &self,
        upstream: &str,
        account: &impl Account,
    ) -> Result<Option<(Seen, usize)>> {
        if let Some(id) = self.json["previous_response_id"].as_str() {
            let found = account.recall(&[name_key(upstream, id)]).await?.pop().flatten();
            // An item's id is no response's.
            return Ok(found.filter(|seen| seen.head.is_some()).map(|seen| (seen, 0)));
        }
        let latest = (1..self.outline.items.len()).rev().take(NEW_ITEMS.iter().sum::<usize>() - 1);
        let mut lasts = latest.chain([0]).filter(|_| self.is_worth_knowing_again());
        for count in NEW_ITEMS {
            let lasts: Vec<_> = lasts.by_ref().take(count).collect();
            let keys: Vec<_> =
                lasts.iter().map(|last| self.outline.prefix_key(upstream, *last)).collect();
            let mut found = account.recall(&keys).await?.into_iter().zip(lasts);
            if let Some(found) = found.find_map(|(seen, last)| Some((seen?, last + 1))) {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    fn tool_template(&self) -> u64 {
        if ["tools", "functions"].iter().all(|field| !is_set(&self.json[field])) {
            return 0;
        }
        let kinds =
            memory::items(&self.json["tools"]).iter().filter_map(|tool| tool["type"].as_str());
        let own = kinds.filter(|kind| !["custom", "function"].contains(kind));
        let own: u64 = own.map(|kind| OWN_TOOL_TOKENS[usize::from(kind.contains("toolset"))]).sum();
        TOOL_TEMPLATE_TOKENS * if self.api == Api::Messages { 2 } else { 1 } + own
    }
}

impl<'a> NewItems<'a> {
    fn item(&mut self, api: Api, item: &'a Value, size: u64) {
        self.prompt.guessed += size;
        if api == Api::Responses && is_a_reference(item) {
            self.leave_out(item["encrypted_content"].as_str().unwrap_or_default());
            if !memory::name(item).is_some_and(|name| self.was_said(name)) {
                self.references.push(item);
            }
        } else if !self.said.is_empty() && item["role"] != "user" {
            memory::long_texts(item, &mut |text| {
                if self.was_said(text) {
                    self.leave_out(text);
                }
            });
        }
        self.part(item);
    }

    fn part(&mut self, part: &Value) {
        let (kind, audio) =
            (part["type"].as_str().unwrap_or_default(), part["input_audio"]["data"].as_str());
        match (part, kind, audio) {
            (Value::Array(parts), ..) => parts.iter().for_each(|part| self.part(part)),
            (_, "image_url" | "input_image" | "image" | "computer_screenshot", _) => {
                self.leave_out(image::data(part));
                self.prompt.guessed += image::tokens(part, self.model);
            }
            (_, "input_audio", Some(data)) => {
                let tokens = (data.len() as u64).div_ceil(AUDIO_BYTES_A_TOKEN);
                self.leave_out(data);
                self.prompt.guessed += tokens;
                self.prompt.audio += tokens;
            }
            (_, "document", _) if part["source"]["type"] == "text" => {}
            _ if UNSEEN_PARTS.contains(&kind) => {
                self.prompt.unseen = Some(format!("a part of the type {kind:?}"));
            }
            (Value::Object(fields), ..) => {
                if ["file_id", "file_url"].iter().any(|name| fields.contains_key(*name))
                    || is_set(&part["audio"]["id"])
                {
                    self.prompt.unseen =
                        Some("a reference to a file or to an earlier reply".into());
                }
                self.part(&part["content"]);
                self.part(&part["output"]);
            }
            _ => {}
        }
    }

    fn leave_out(&mut self, text: &str) {
        self.prompt.guessed = self.prompt.guessed.saturating_sub(text.len() as u64);
    }

    fn was_said(&mut self, text: &str) -> bool {
        let print = fingerprint(text.as_bytes());
        self.said
            .iter()
            .position(|said| *said == print)
            .map(|place| self.said.swap_remove(place))
            .is_some()
    }

    /// Adds what the references stand for.
    async fn resolve(mut self, upstream: &str, account: &impl Account) -> Result<Prompt> {
        let key = |item: &&Value| name_key(upstream, memory::name(item).unwrap_or_default());
        let keys: Vec<_> = self.references.iter().take(MAX_REFERENCES).map(key).collect();
        let mut found = account.recall(&keys).await?.into_iter();
        for _ in &self.references {
            match found.next().flatten() {
                Some(seen) => self.prompt.known = self.prompt.known.saturating_add(seen.tokens),
                None => {
                    self.prompt.unseen = Some("an item that the gateway has not relayed".into());
                }
            }
        }
        Ok(self.prompt)
    }
}

/// Whether an item of a response's input can stand for text that the provider keeps.
fn is_a_reference(item: &Value) -> bool {
    let kind = item["type"].as_str().unwrap_or("message");
    let is_whole = if kind == "message" {
        item["role"].is_string() && is_set(&item["content"])
    } else {
        WHOLE_ITEMS.iter().any(|(end, field)| kind.ends_with(end) && !item[field].is_null())
    };
    !is_whole && memory::name(item).is_some()
}
