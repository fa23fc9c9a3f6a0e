//! One client for OpenRouter, OpenAI, Ollama, vLLM and llama.cpp.

mod endpoint;
pub(crate) mod events;
mod http;
mod paid_by;
mod schema;
mod server;
mod streaming;
pub(crate) mod wire;

use runtally_store::{async_trait, boxed};
use serde_json::{Value, json};

pub use self::endpoint::Endpoint;
pub use self::http::post_json;
pub(crate) use self::http::{http_client_for, root_cause};
pub use self::paid_by::{PAID_BY_HEADER, PaidBy};
pub(crate) use self::server::{Server, is_a_stream};
pub(crate) use self::streaming::Chunks;
use crate::models::openrouter;
use crate::{ChatReply, ChatRequest, EmbedReply, EmbedRequest, Fault, FaultKind, Model};
use crate::{Provider, Result, TextSink};

/// The largest reply that is read, in bytes.
pub const MAX_REPLY_BYTES: usize = 32 << 20;
const MAX_EMBED_INPUTS: usize = 2048;

/// A [`Provider`] that speaks OpenAI's protocol over HTTP.
#[derive(Debug, Clone)]
pub struct Client {
    chat: Server,
    embeddings: Server,
}

impl Client {
    /// A client that sends everything to `endpoint`.
    pub fn new(endpoint: Endpoint) -> Result<Self> {
        Server::new(endpoint).map(|server| Self { chat: server.clone(), embeddings: server })
    }

    /// Sends embeddings elsewhere.
    pub fn with_embeddings(self, endpoint: Endpoint) -> Result<Self> {
        Ok(Self { embeddings: Server::new(endpoint)?, ..self })
    }

    /// The models that the servers list, with prices where they give any. This checks the key too.
    #[boxed]
    pub async fn models(&self) -> Result<Vec<Model>, Fault> {
        let mut listings = vec![self.chat.send("models", None).await?];
        if self.chat.endpoint.is_openrouter {
            // Its list of models is public, so reading that says nothing about the key.
            self.chat.send("key", None).await?;
        }
        if self.embeddings.endpoint.is_openrouter {
            listings.extend(self.embeddings.send("embeddings/models", None).await);
        } else if self.embeddings.endpoint.base != self.chat.endpoint.base {
            listings.push(self.embeddings.send("models", None).await?);
        }
        Ok(listings.iter().flat_map(openrouter::models).collect())
    }

    async fn converse(
        &self,
        request: &ChatRequest,
        sink: Option<&TextSink<'_>>,
    ) -> Result<ChatReply, Fault> {
        let (ChatRequest { model, messages, decoding, .. }, schema) =
            (request, request.sent_schema());
        let mut body = json!({
            "model": self.chat.model_name(model),
            "messages": messages,
            "temperature": decoding.temperature,
            "top_p": decoding.top_p,
            "presence_penalty": decoding.presence_penalty,
            "frequency_penalty": decoding.frequency_penalty,
            self.chat.limit_field(model): decoding.max_tokens,
            "response_format": schema.map(schema::response_format),
            "stream": sink.map(|_| true),
            "stream_options": sink.map(|_| json!({"include_usage": true})),
        });
        if let Value::Object(fields) = &mut body {
            fields.retain(|_, value| !value.is_null());
        }
        let response = self.chat.begin("chat/completions", Some(&body)).await?;
        let reply = if let Some(sink) = sink.filter(|_| is_a_stream(&response)) {
            self.chat.chunks(response, sink).await?
        } else {
            let read = self.chat.json(response).await;
            let read = if schema.is_some() { read.map_err(schema::as_a_rejection) } else { read };
            wire::chat(&read?).inspect(|reply| sink.iter().for_each(|sink| sink(&reply.content)))?
        };
        Ok(ChatReply { had_schema: schema.is_some(), ..reply })
    }
}

#[async_trait]
impl Provider for Client {
    fn paid_by(&self, embeds: bool) -> Option<PaidBy> {
        if embeds { &self.embeddings } else { &self.chat }.paid_by.get().cloned()
    }
    async fn chat(&self, request: &ChatRequest) -> Result<ChatReply, Fault> {
        self.converse(request, None).await
    }

    async fn stream(&self, request: &ChatRequest, sink: &TextSink<'_>) -> Result<ChatReply, Fault> {
        self.converse(request, Some(sink)).await
    }

    async fn embed(
        &self,
        EmbedRequest { model, inputs }: &EmbedRequest,
    ) -> Result<EmbedReply, Fault> {
        if !(1..=MAX_EMBED_INPUTS).contains(&inputs.len()) || inputs.iter().any(String::is_empty) {
            return Err(Fault::new(
                FaultKind::Rejected,
                "a request embeds 1 to 2,048 texts, none of them empty",
            ));
        }
        let body = json!({"model": self.embeddings.model_name(model), "input": inputs});
        wire::embeddings(&self.embeddings.send("embeddings", Some(&body)).await?, inputs.len())
    }
}
