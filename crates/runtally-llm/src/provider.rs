use std::fmt::Debug;
use std::sync::Arc;

use runtally_store::async_trait;
use serde::{Deserialize, Serialize};

use crate::{Fault, FaultKind, PaidBy, Usage};

/// What takes the pieces of a reply's text as they come. It should not block.
pub type TextSink<'a> = dyn Fn(&str) + Send + Sync + 'a;

/// Something that runs models. Each call is one attempt, with no time-out and no retry.
#[async_trait]
pub trait Provider: Debug + Send + Sync + 'static {
    /// Continues a conversation.
    async fn chat(&self, request: &ChatRequest) -> Result<ChatReply, Fault>;

    /// Like [`chat`](Self::chat), and gives `sink` the text as it comes: all at once, unless the
    /// provider can do better.
    async fn stream(&self, request: &ChatRequest, sink: &TextSink<'_>) -> Result<ChatReply, Fault> {
        self.chat(request).await.inspect(|reply| sink(&reply.content))
    }

    /// Embeds texts, giving one vector for each, in order.
    async fn embed(&self, request: &EmbedRequest) -> Result<EmbedReply, Fault> {
        Err(Fault::new(
            FaultKind::ModelUnavailable,
            format!("this provider cannot embed with {}", request.model),
        ))
    }

    /// What its chats, or its embeddings, are charged to, if it has turned out to be a Runtally gateway.
    fn paid_by(&self, _embeds: bool) -> Option<PaidBy> {
        None
    }
}

#[async_trait]
impl<P: Provider + ?Sized> Provider for Arc<P> {
    async fn chat(&self, request: &ChatRequest) -> Result<ChatReply, Fault> {
        P::chat(self, request).await
    }

    async fn stream(&self, request: &ChatRequest, sink: &TextSink<'_>) -> Result<ChatReply, Fault> {
        P::stream(self, request, sink).await
    }

    async fn embed(&self, request: &EmbedRequest) -> Result<EmbedReply, Fault> {
        P::embed(self, request).await
    }

    fn paid_by(&self, embeds: bool) -> Option<PaidBy> {
        P::paid_by(self, embeds)
    }
}

/// Who speaks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    /// The standing instructions.
    System,
    /// The caller.
    User,
    /// The model.
    Assistant,
}

/// One turn of a conversation.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Message {
    /// Who speaks.
    pub role: Role,
    /// What is said.
    pub content: String,
}

impl Message {
    /// Standing instructions.
    pub fn system(content: impl Into<String>) -> Self {
        Self { role: Role::System, content: content.into() }
    }

    /// The caller's turn.
    pub fn user(content: impl Into<String>) -> Self {
        Self { role: Role::User, content: content.into() }
    }

    /// The model's turn.
    pub fn assistant(content: impl Into<String>) -> Self {
        Self { role: Role::Assistant, content: content.into() }
    }
}

/// How a model chooses its tokens. What is unset is left to the provider.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Decoding {
    /// The temperature.
    pub temperature: Option<f64>,
    /// The nucleus' probability mass.
    pub top_p: Option<f64>,
    /// The most tokens in the reply.
    pub max_tokens: Option<u64>,
    /// The penalty for tokens that have appeared.
    pub presence_penalty: Option<f64>,
    /// The penalty for each appearance of a token.
    pub frequency_penalty: Option<f64>,
}

/// Whether a server is given the schema of a reply as `response_format`, to hold the model to it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum StructuredOutput {
    /// It is not.
    #[default]
    Never,
    /// It is. If it rejects the request, a [`Meter`](crate::Meter) asks again without.
    WhereTaken,
    /// It is, and a rejection is final.
    Always,
}

/// A request for a model's next turn.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ChatRequest {
    /// The model's slug.
    pub model: String,
    /// The conversation so far.
    pub messages: Vec<Message>,
    /// The decoding settings.
    pub decoding: Decoding,
    /// The JSON Schema that the messages ask the reply to fit. A mock follows it.
    pub expected_schema: Option<serde_json::Value>,
    /// Whether the server is given that schema too.
    pub structured_output: StructuredOutput,
    /// Tells equal requests apart. It is not sent; a mock draws its answer from it.
    pub seed: String,
}

impl ChatRequest {
    /// A request with the provider's own decoding settings.
    pub fn new(model: impl Into<String>, messages: Vec<Message>) -> Self {
        Self {
            model: model.into(),
            messages,
            decoding: Decoding::default(),
            expected_schema: None,
            structured_output: StructuredOutput::Never,
            seed: String::new(),
        }
    }

    pub(crate) fn sent_schema(&self) -> Option<&serde_json::Value> {
        self.expected_schema.as_ref().filter(|_| self.structured_output != StructuredOutput::Never)
    }
}

/// A model's turn.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ChatReply {
    /// The text, which is empty if there is none.
    pub content: String,
    /// What the model said instead, if it declined.
    pub refusal: Option<String>,
    /// Why it stopped, such as `stop` or `length`.
    pub finish_reason: Option<String>,
    /// The model that answered, which may differ from the one asked for.
    pub model: Option<String>,
    /// The provider's id for the call.
    pub id: Option<String>,
    /// What it used.
    pub usage: Option<Usage>,
    /// Whether the server took the request with its schema as `response_format`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub had_schema: bool,
}

impl ChatReply {
    /// A reply with only this text.
    pub fn new(content: impl Into<String>) -> Self {
        Self { content: content.into(), ..Self::default() }
    }
}

/// A request for vectors.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct EmbedRequest {
    /// The model's slug.
    pub model: String,
    /// From 1 to 2,048 texts, none of them empty.
    pub inputs: Vec<String>,
}

impl EmbedRequest {
    /// A request for one vector a text.
    pub fn new(model: impl Into<String>, inputs: Vec<String>) -> Self {
        Self { model: model.into(), inputs }
    }
}

/// Vectors, in the order of their texts.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct EmbedReply {
    /// The vectors.
    pub vectors: Vec<Vec<f32>>,
    /// The model that answered.
    pub model: Option<String>,
    /// The provider's id for the call.
    pub id: Option<String>,
    /// What it used.
    pub usage: Option<Usage>,
}

impl EmbedReply {
    /// A reply with only its vectors.
    pub fn new(vectors: Vec<Vec<f32>>) -> Self {
        Self { vectors, model: None, id: None, usage: None }
    }
}
