use std::fmt::Write;

use runtally_canon::Value;
use runtally_llm::{Message, json_objects};
use runtally_store::async_trait;
use serde::Deserialize;
use serde_json::json;

use super::{Session, Strategy};
use crate::signature::json;
use crate::{Error, ErrorKind, Result};

const MAX_ITERATIONS: usize = 8;
const REPLY_TOKENS: u64 = 1024;
/// Text in the input that is longer than this moves to the document.
const INLINE_BYTES: usize = 300;
const SHOWN_HITS: usize = 5;
const ACTIONS: &str = r#"The input's long texts are in a document that you cannot see whole. Reply with one JSON action:
{"action": "search", "query": TEXT} finds text, in any case, with its position.
{"action": "read", "start": BYTE} shows the document from there.
{"action": "ask", "start": BYTE, "question": TEXT} has a helper read a longer part from there.
{"action": "finish", "output": JSON} ends the task. The output must fit this JSON Schema:"#;

/// `rlm_lite.v1`, for input too long for one prompt: the model sees an outline, and searches, reads
/// or delegates one action at a time. It uses an artifact's instructions, not its demonstrations.
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct RlmLite {
    iterations: usize,
    sub_calls: usize,
    prompt_bytes: usize,
    tokens: u64,
}

impl Default for RlmLite {
    fn default() -> Self {
        Self { iterations: 3, sub_calls: 2, prompt_bytes: 16_000, tokens: 100_000 }
    }
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(tag = "action", rename_all = "snake_case")]
enum Action {
    Search { query: String },
    Read { start: usize },
    Ask { start: usize, question: String },
    Finish { output: serde_json::Value },
}

impl RlmLite {
    /// Allows this many actions, from 1 to 8; 3 unless set.
    pub fn max_iterations(self, iterations: usize) -> Self {
        Self { iterations: iterations.clamp(1, MAX_ITERATIONS), ..self }
    }

    /// Allows this many questions to a helper; 2 unless set.
    pub fn max_sub_calls(self, sub_calls: usize) -> Self {
        Self { sub_calls, ..self }
    }

    /// Keeps every prompt within this many bytes; 16,000 unless set.
    pub fn max_prompt_bytes(self, prompt_bytes: usize) -> Self {
        Self { prompt_bytes, ..self }
    }

    /// Makes no call that could take the prediction past this many tokens; 100,000 unless set.
    pub fn max_tokens(self, tokens: u64) -> Self {
        Self { tokens, ..self }
    }

    async fn ask(
        &self,
        session: &mut Session<'_>,
        purpose: &str,
        prompt: String,
        tokens_left: &mut u64,
    ) -> Result<String> {
        let (bytes, before) = (
            prompt.len() as u64,
            session.usage.prompt_tokens.saturating_add(session.usage.completion_tokens),
        );
        let mut request = session.request(vec![Message::user(prompt)]);
        let worst = bytes.saturating_add(*request.decoding.max_tokens.get_or_insert(REPLY_TOKENS));
        if worst > *tokens_left {
            return Err(no_progress(format!(
                "the next call could pass the limit of {} tokens",
                self.tokens
            )));
        }
        let finish = json!({"properties": {"action": {"const": "finish"}, "output": session.task.output_schema()}});
        request.expected_schema = (purpose == "act").then_some(finish);
        let reply = session.ask(purpose, &request).await?;
        let used =
            session.usage.prompt_tokens.saturating_add(session.usage.completion_tokens) - before;
        *tokens_left = tokens_left.saturating_sub(if used == 0 { worst } else { used });
        Ok(reply)
    }
}

#[async_trait]
impl Strategy for RlmLite {
    fn id(&self) -> &'static str {
        "rlm_lite.v1"
    }

    async fn run(&self, session: &mut Session<'_>, input: &Value) -> Result<Value> {
        let mut document = String::new();
        let outline = match session.render(&outline(input, &mut document)) {
            Ok(outline) if outline.len() <= self.prompt_bytes / 2 => outline,
            // The input is many short parts, or the template looks inside a part that has moved.
            _ => {
                document = session.render(input)?;
                let ends = [0, document.len().saturating_sub(self.prompt_bytes / 8)];
                let [start, end] = ends.map(|at| slice(&document, at, self.prompt_bytes / 8));
                format!(
                    "{start}\n[the document has all {} bytes of this task]\n{end}",
                    document.len()
                )
            }
        };
        let mut prompt = format!(
            "{}\n{outline}\n\n{ACTIONS}\n{}\n",
            session.artifact.instructions,
            session.task.output_schema()
        );
        // Each step's notes get an even share of what is left, so the last prompt still fits.
        let room = self.prompt_bytes.saturating_sub(prompt.len()) / self.iterations;
        if room < INLINE_BYTES {
            return Err(Error::invalid(format!(
                "the task alone nearly fills the prompt limit of {} bytes",
                self.prompt_bytes
            )));
        }
        let (mut taken, mut tokens_left) = (Vec::new(), self.tokens);
        for left in (1..=self.iterations).rev() {
            let reply = self
                .ask(
                    session,
                    "act",
                    format!("{prompt}\nActions left, finish included: {left}"),
                    &mut tokens_left,
                )
                .await?;
            let action = json_objects(&reply, false)
                .find_map(|(_, object)| serde_json::from_value::<Action>(object.into()).ok());
            if action.is_some() && taken.contains(&action) {
                return Err(no_progress("the model repeated an action"));
            }
            let sub_calls =
                taken.iter().filter(|action| matches!(action, Some(Action::Ask { .. }))).count();
            let seen = match &action {
                None => "That was no action.".into(),
                Some(Action::Finish { output }) => match session.task.object_to(output) {
                    None => return Ok(Value::of(output)?),
                    Some(why) => format!("The output does not fit: {why}"),
                },
                Some(Action::Search { query }) => search(&document, query, room / (SHOWN_HITS + 1)),
                Some(Action::Read { start }) => slice(&document, *start, room).into(),
                Some(Action::Ask { .. }) if sub_calls >= self.sub_calls || left == 1 => {
                    "No helper is left.".into()
                }
                Some(Action::Ask { start, question }) => {
                    let question = format!(
                        "Answer from the text below: {}\n\n",
                        slice(question, 0, INLINE_BYTES / 2)
                    );
                    let text =
                        slice(&document, *start, self.prompt_bytes.saturating_sub(question.len()));
                    self.ask(session, "sub_call", question + text, &mut tokens_left).await?
                }
            };
            prompt += slice(
                &format!("\nYou sent {}\nResult: {seen}", slice(&reply, 0, INLINE_BYTES / 2)),
                0,
                room,
            );
            taken.push(action);
        }
        Err(no_progress(format!("there is no answer after {} actions", self.iterations)))
    }
}

fn no_progress(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::NoProgress, why)
}

/// `input` with each long part moved to the end of `document`, and a note of where it went.
fn outline(input: &Value, document: &mut String) -> Value {
    let text = match input {
        Value::Map(fields) => {
            return Value::Map(
                fields.iter().map(|(key, field)| (key.clone(), outline(field, document))).collect(),
            );
        }
        Value::Text(text) => text.clone(),
        other => json(other).to_string(),
    };
    if text.len() <= INLINE_BYTES {
        return input.clone();
    }
    let start = document.len();
    writeln!(document, "{text}").ok();
    format!(
        "[bytes {start} to {} of the document, which begin: {}]",
        start + text.len(),
        slice(&text, 0, INLINE_BYTES / 2)
    )
    .into()
}

/// At most `len` bytes from about `start`, in whole characters.
fn slice(text: &str, start: usize, len: usize) -> &str {
    let rest = &text[text.floor_char_boundary(start)..];
    &rest[..rest.floor_char_boundary(len)]
}

fn search(document: &str, query: &str, width: usize) -> String {
    // ASCII alone is folded, which keeps every position as it is.
    let (folded, query) = (document.to_ascii_lowercase(), query.to_ascii_lowercase());
    let hits = folded.match_indices(&query).map(|(at, _)| at);
    let shown: Vec<_> = hits
        .clone()
        .take(SHOWN_HITS)
        .map(|at| format!("at {at}: {}", slice(document, at.saturating_sub(width / 3), width)))
        .collect();
    format!("{} found\n{}", hits.count(), shown.join("\n"))
}
