//! One client for OpenRouter, OpenAI, Ollama, vLLM and llama.cpp.

mod endpoint;
mod wire;

use reqwest::header::{CONTENT_TYPE, HeaderMap, RETRY_AFTER};
use runtally_store::async_trait;
use serde_json::{Value, json};

pub use self::endpoint::Endpoint;
use crate::{
    ChatReply, ChatRequest, EmbedReply, EmbedRequest, Error, Fault, FaultKind, Model, Provider,
    Result,
};

/// The largest reply that is read, in bytes.
pub const MAX_REPLY_BYTES: usize = 32 << 20;
const MAX_EMBED_INPUTS: usize = 2048;
const CONNECT_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(10);
/// OpenAI's reasoning models, which refuse `max_tokens`.
const REASONING_FAMILIES: [&str; 4] = ["o1", "o3", "o4", "gpt-5"];

/// A [`Provider`] that speaks OpenAI's protocol over HTTP.
#[derive(Debug, Clone)]
pub struct Client {
    chat: Server,
    embeddings: Server,
}

#[derive(Debug, Clone)]
struct Server {
    endpoint: Endpoint,
    http: reqwest::Client,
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
        Ok(listings.iter().flat_map(wire::models).collect())
    }
}

#[async_trait]
impl Provider for Client {
    async fn chat(
        &self,
        ChatRequest { model, messages, decoding, .. }: &ChatRequest,
    ) -> Result<ChatReply, Fault> {
        let is_reasoning = REASONING_FAMILIES
            .iter()
            .any(|family| model.trim_start_matches("openai/").starts_with(family));
        let limit = if self.chat.endpoint.is_openai() || is_reasoning {
            "max_completion_tokens"
        } else {
            "max_tokens"
        };
        let mut body = json!({
            "model": self.chat.model_name(model),
            "messages": messages,
            "temperature": decoding.temperature,
            "top_p": decoding.top_p,
            "presence_penalty": decoding.presence_penalty,
            "frequency_penalty": decoding.frequency_penalty,
            limit: decoding.max_tokens,
        });
        if let Some(fields) = body.as_object_mut() {
            fields.retain(|_, value| !value.is_null());
        }
        wire::chat(&self.chat.send("chat/completions", Some(body)).await?)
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
        wire::embeddings(&self.embeddings.send("embeddings", Some(body)).await?, inputs.len())
    }
}

impl Server {
    fn new(endpoint: Endpoint) -> Result<Self> {
        // A redirect could take the prompt, or the key, somewhere that nobody named.
        let mut builder = reqwest::Client::builder()
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT);
        if endpoint
            .base
            .host_str()
            .is_some_and(|host| ["localhost", "127.0.0.1", "[::1]"].contains(&host))
        {
            builder = builder.no_proxy();
        }
        Ok(Self { http: builder.build().map_err(Error::invalid)?, endpoint })
    }

    fn model_name<'a>(&self, slug: &'a str) -> &'a str {
        slug.strip_prefix("openai/").filter(|_| self.endpoint.is_openai()).unwrap_or(slug)
    }

    async fn send(&self, path: &str, body: Option<Value>) -> Result<Value, Fault> {
        let url = format!("{}/{path}", self.endpoint);
        let request = body.map_or_else(
            || self.http.get(&url),
            |body| {
                self.http.post(&url).header(CONTENT_TYPE, "application/json").body(body.to_string())
            },
        );
        // A cached reply would ruin sampling.
        let request = self.endpoint.key.iter().fold(
            request.header("X-OpenRouter-Cache", "false"),
            reqwest::RequestBuilder::bearer_auth,
        );

        let mut response = request.send().await.map_err(|error| self.transport_fault(&error))?;
        let (status, retry_after, mut bytes) =
            (response.status(), retry_after(response.headers()), Vec::new());
        // The status of a refusal holds, even if the reason for it is cut.
        let cut =
            |error| if status.is_success() { Err(self.transport_fault(&error)) } else { Ok(None) };
        while let Some(piece) = response.chunk().await.or_else(cut)? {
            bytes.extend(piece);
            if bytes.len() > MAX_REPLY_BYTES {
                return Err(Fault::new(
                    FaultKind::Broken,
                    format!("the reply of {} is over 32 MiB", self.endpoint),
                ));
            }
        }
        // An endpoint's URL can hold neither a key nor a query.
        tracing::debug!(url, status = status.as_u16(), bytes = bytes.len(), "the provider replied");
        let text = self.endpoint.without_key(&String::from_utf8_lossy(&bytes));
        let mut reply = serde_json::from_str(&text)
            .or_else(|_| serde_json::from_str(&wire::without_lone_surrogates(&text)));
        if let Ok(reply) = &mut reply {
            self.endpoint.remove_key(reply);
        }
        match reply {
            Ok(reply) if status.is_success() => Ok(reply),
            Err(error) if status.is_success() => Err(Fault::new(
                FaultKind::Broken,
                format!("the reply of {} is not JSON: {error}", self.endpoint),
            )),
            reply => Err(Fault {
                retry_after,
                ..wire::refusal(status.as_u16(), &reply.unwrap_or(Value::String(text)))
            }),
        }
    }

    fn transport_fault(&self, error: &reqwest::Error) -> Fault {
        let first: &dyn std::error::Error = error;
        let cause =
            std::iter::successors(Some(first), |error| error.source()).last().unwrap_or(first);
        if error.is_connect() {
            Fault::new(FaultKind::Busy, format!("cannot reach {}: {cause}", self.endpoint))
        } else {
            Fault::new(
                FaultKind::Broken,
                format!("the reply of {} was cut: {cause}", self.endpoint),
            )
        }
    }
}

fn retry_after(headers: &HeaderMap) -> Option<std::time::Duration> {
    let text = |name: &str| headers.get(name)?.to_str().ok();
    let span = |name, per_second: f64| {
        std::time::Duration::try_from_secs_f64(text(name)?.parse::<f64>().ok()? / per_second).ok()
    };
    let date = || {
        Some(
            httpdate::parse_http_date(text(RETRY_AFTER.as_str())?)
                .ok()?
                .duration_since(std::time::SystemTime::now())
                .unwrap_or_default(),
        )
    };
    span("retry-after-ms", 1000.0).or_else(|| span(RETRY_AFTER.as_str(), 1.0)).or_else(date)
}
