//! How a prediction gets from its input to its output.

mod rlm;

use runtally_canon::Value;
use runtally_catalog::{Artifact, Task};
use runtally_ledger::{Amount, Call};
use runtally_llm::{Attempts, ChatRequest, Message, Meter, StructuredOutput, json_objects, trim};
use runtally_store::{async_trait, boxed};

pub use self::rlm::RlmLite;
use crate::signature::json;
use crate::{Error, ErrorKind, OutputMode, Result};

/// A way of using a model. The predictor checks the input before, and the output after.
#[async_trait]
pub trait Strategy: std::fmt::Debug + Send + Sync + 'static {
    /// Its id, such as `direct.v1`.
    fn id(&self) -> &str;

    /// Produces the output for `input`.
    async fn run(&self, session: &mut Session<'_>, input: &Value) -> Result<Value>;
}

/// One prediction's access to its model. Every call is metered and noted in the trace.
#[derive(Debug)]
pub struct Session<'a> {
    pub(crate) task: &'a Task,
    pub(crate) artifact: &'a Artifact,
    pub(crate) meter: &'a Meter,
    pub(crate) model: &'a str,
    pub(crate) call: Call,
    pub(crate) attempts: Attempts,
    pub(crate) usage: &'a mut Spending,
    /// Set if the policy has denied the prediction, which then runs only up to its first prompt.
    pub(crate) denial: Option<Error>,
}

#[derive(Debug, Default)]
pub(crate) struct Spending {
    pub(crate) prompt_tokens: u64,
    pub(crate) completion_tokens: u64,
    pub(crate) cost: Amount,
    pub(crate) is_estimated: bool,
    pub(crate) steps: Vec<Value>,
    pub(crate) first_prompt: Option<Vec<Message>>,
    pub(crate) last_reply: Option<String>,
    pub(crate) output_mode: Option<OutputMode>,
}

impl Session<'_> {
    /// The artifact that is running.
    pub fn artifact(&self) -> &Artifact {
        self.artifact
    }

    /// The signature's prompt for `input`.
    pub fn render(&self, input: &Value) -> Result<String> {
        Ok(self.task.render(input)?)
    }

    /// The first JSON in `reply` that fits the output schema, or what is wrong with the reply.
    pub fn parse(&self, reply: &str) -> Result<Value, String> {
        let whole = serde_json::from_str(trim(reply)).ok();
        let objects = json_objects(reply, false).map(|(_, object)| object.into());
        let mut first_objection = None;
        for candidate in whole.into_iter().chain(objects).chain([trim(reply).into()]) {
            match self.task.object_to(&candidate) {
                None => return Value::of(&candidate).map_err(|error| error.to_string()),
                objection => first_objection = first_objection.or(objection),
            }
        }
        Err(first_objection.unwrap_or_default())
    }

    /// A request with the artifact's model and decoding settings.
    pub fn request(&self, messages: Vec<Message>) -> ChatRequest {
        let (mut request, artifact) = (ChatRequest::new(self.model, messages), self.artifact);
        (request.decoding.temperature, request.decoding.top_p, request.decoding.max_tokens) =
            (artifact.temperature, artifact.top_p, artifact.max_tokens);
        request
    }

    /// Makes a call, which the trace lists under `purpose`.
    #[boxed]
    pub async fn ask(&mut self, purpose: &str, request: &ChatRequest) -> Result<String> {
        self.usage.first_prompt.get_or_insert_with(|| request.messages.clone());
        self.denial.clone().map_or(Ok(()), Err)?;
        let call =
            Call::new(&self.call.run, format!("{}/{}", self.call.id, self.usage.steps.len()));
        let metered =
            self.meter.chat(&call, request, self.attempts).await.inspect_err(|error| {
                self.usage.cost = self.usage.cost.saturating_add(error.spent());
                self.usage.is_estimated |= error.spent() > Amount::ZERO;
            })?;
        self.usage.is_estimated |= metered.is_estimated;
        let used = metered.outcome.as_ref().ok().and_then(|reply| reply.usage).unwrap_or_default();
        self.usage.prompt_tokens = self.usage.prompt_tokens.saturating_add(used.prompt_tokens);
        self.usage.completion_tokens =
            self.usage.completion_tokens.saturating_add(used.completion_tokens);
        self.usage.cost = self.usage.cost.saturating_add(metered.cost);
        self.usage.steps.push(
            [
                ("purpose", purpose.into()),
                ("retries", metered.retries.into()),
                ("cost_nanousd", metered.cost.get().into()),
            ]
            .into(),
        );
        let reply =
            metered.outcome.map_err(|fault| Error::new(ErrorKind::ProviderFailed, fault))?;
        self.usage.output_mode =
            Some(if reply.had_schema { OutputMode::JsonSchema } else { OutputMode::Prompt });
        Ok(self.usage.last_reply.insert(reply.content).clone())
    }
}

/// `direct.v1`: one call, and one more to repair an answer that does not fit.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Direct;

#[async_trait]
impl Strategy for Direct {
    fn id(&self) -> &'static str {
        "direct.v1"
    }

    async fn run(&self, session: &mut Session<'_>, input: &Value) -> Result<Value> {
        let (artifact, schema) = (session.artifact, session.task.output_schema());
        let system = format!(
            "{}\n\nReply with only JSON that fits this JSON Schema:\n{schema}",
            artifact.instructions
        );
        let mut messages = vec![Message::system(system.trim_start())];
        for shown in &artifact.demonstrations {
            messages.extend([
                Message::user(session.render(&shown.input)?),
                Message::assistant(json(&shown.output).to_string()),
            ]);
        }
        messages.push(Message::user(session.render(input)?));
        let mut request = session.request(messages);
        request.expected_schema = Some(schema.clone());
        request.structured_output = StructuredOutput::WhereTaken;

        let reply = session.ask("answer", &request).await?;
        let objection = match session.parse(&reply) {
            Ok(output) => return Ok(output),
            Err(objection) => objection,
        };
        let complaint =
            format!("That does not fit the schema: {objection}. Reply again, with only the JSON.");
        request.messages.extend([Message::assistant(reply), Message::user(complaint)]);
        let reply = session.ask("repair", &request).await?;
        session.parse(&reply).map_err(invalid_output)
    }
}

pub(crate) fn invalid_output(why: impl std::fmt::Display) -> Error {
    Error::new(
        ErrorKind::InvalidOutput,
        format!("the answer does not fit the output schema: {why}"),
    )
}
