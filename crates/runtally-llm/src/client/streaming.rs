//! A chat's reply, put together from its chunks.

use reqwest::Response;
use serde_json::Value;

use super::events::{Data, Events};
use super::{MAX_REPLY_BYTES, Server, wire};
use crate::usage::Reported;
use crate::{ChatReply, Fault, TextSink, Usage};

/// How far the chunks of a chat have got.
#[derive(Debug, Default)]
pub(crate) struct Chunks {
    /// How many choices were asked for, how many have begun, and how many have stopped.
    expected: u64,
    begun: u64,
    finished: u64,
    is_usage_final: bool,
}

impl Chunks {
    pub(crate) fn of(choices: u64) -> Self {
        Self { expected: choices, ..Self::default() }
    }

    pub(crate) fn read(&mut self, chunk: &Value) {
        let choices = chunk["choices"].as_array().map_or(&[][..], Vec::as_slice);
        for choice in choices {
            self.begun = self.begun.max(choice["index"].as_u64().unwrap_or(0).saturating_add(1));
            self.finished +=
                u64::from(choice["finish_reason"].as_str().is_some_and(|it| !it.is_empty()));
        }
        if Usage::in_reply(chunk).is_some() {
            self.is_usage_final = self.is_finished() || (choices.is_empty() && self.begun > 0);
        }
    }

    /// Takes note of the mark that ends the stream.
    pub(crate) fn done(&mut self) {
        (self.finished, self.is_usage_final) = (u64::MAX, true);
    }

    /// Whether the model has stopped, so that only the usage can follow.
    pub(crate) fn is_finished(&self) -> bool {
        self.finished >= self.begun.max(self.expected).max(1)
    }

    /// Some servers give a running count with every chunk, which says too little of a cut stream.
    pub(crate) fn is_usage_final(&self) -> bool {
        self.is_usage_final
    }
}

impl Server {
    pub(super) async fn chunks(
        &self,
        mut response: Response,
        sink: &TextSink<'_>,
    ) -> Result<ChatReply, Fault> {
        let (mut events, mut chunks) = (Events::default(), Chunks::default());
        let (mut reply, mut reported) = (ChatReply::default(), Reported::default());
        loop {
            let mut chunk = match self.event(&mut response, &mut events).await {
                Ok(Some(event)) => match event.data() {
                    Data::Json(chunk) => chunk,
                    Data::Other => continue,
                    Data::Done => break chunks.done(),
                },
                _ if chunks.is_finished() => break,
                ended => return Err(ended.err().unwrap_or_else(|| self.broken("was cut"))),
            };
            self.endpoint.remove_key(&mut chunk);
            wire::hidden_error(&chunk).map_err(|fault| match fault {
                // The model has been at work, whatever the error says.
                fault if reply.content.is_empty() => fault,
                fault => Fault { kind: crate::FaultKind::Broken, ..fault },
            })?;
            chunks.read(&chunk);
            reported.read(&chunk);
            let (choice, text) = (&chunk["choices"][0], wire::text);
            if let Some(piece) = choice["delta"]["content"].as_str().filter(|it| !it.is_empty()) {
                reply.content.push_str(piece);
                sink(piece);
            }
            if let Some(piece) = choice["delta"]["refusal"].as_str() {
                reply.refusal.get_or_insert_default().push_str(piece);
            }
            reply.finish_reason = text(&choice["finish_reason"]).or(reply.finish_reason);
            reply.model = text(&chunk["model"]).or(reply.model);
            reply.id = text(&chunk["id"]).or(reply.id);
            if reply.content.len() + reply.refusal.as_ref().map_or(0, String::len) > MAX_REPLY_BYTES
            {
                return Err(self.broken("is over 32 MiB"));
            }
        }
        let content = self.endpoint.without_key(&reply.content);
        let usage = reported.usage(&Usage::default()).filter(|_| chunks.is_usage_final());
        Ok(ChatReply { content, usage, ..reply })
    }
}
