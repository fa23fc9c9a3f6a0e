//! A prediction as a run log's record.

use std::path::PathBuf;

use runtally_canon::{Map, Value};
use runtally_catalog::Signature;
use runtally_llm::Message;
use runtally_phases::{Phase, Record, RecordBuilder, Rendered, has_raw_media};
use runtally_predict::{Exchange, Predictor, Receipt, Request};
use runtally_store::{boxed, compute};

use crate::Result;

const ENDPOINT: &str = "chat/completions";
const TEXT_FIELDS: [&str; 2] = ["user_text", "text"];

type Predicted = runtally_predict::Result<(Value, Receipt)>;

/// What came of a [`PhaseCall`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PhaseOutcome {
    /// The output with its receipt, or why there is none.
    pub prediction: runtally_predict::Result<(Value, Receipt)>,
    /// The record's file. A failed or denied prediction has one too, unless it ended before there
    /// was a prompt.
    pub record: Result<Option<PathBuf>>,
}

/// Makes a prediction that leaves its record in a results folder, with the signature as the template.
#[derive(Debug, Clone)]
pub struct PhaseCall {
    record: RecordBuilder,
    provider: String,
    results: PathBuf,
}

impl PhaseCall {
    /// A call of `provider`, which is a name or an address, whose record goes below `results`.
    pub fn new(
        phase: Phase,
        test_id: &str,
        condition_id: &str,
        provider: &str,
        results: impl Into<PathBuf>,
    ) -> Self {
        let record = Record::builder(phase, test_id, condition_id);
        Self { record, provider: provider.into(), results: results.into() }
    }

    /// Predicts, and writes the record. An error means that nothing was sent, because no record
    /// could hold these ids or this input, as with raw media.
    #[boxed]
    pub async fn predict(
        &self,
        predictor: &Predictor,
        request: &Request,
        input: &Value,
    ) -> Result<PhaseOutcome> {
        let trial = with_input(self.record.clone(), input).provider("", "", "").response("");
        trial.clone().prompt("trial", "1", "").build()?.path()?;

        let (prediction, exchange) = Box::pin(predictor.predict_observed(request, input)).await;
        let results = self.results.clone();
        let records = exchange.map(|it| {
            let sent = with_prompt(trial, &it.signature, it.sent_prompt.expose());
            (self.describe(it, &prediction), sent)
        });
        let write = move |(record, sent): (RecordBuilder, RecordBuilder)| {
            record.build()?.standing_for(&sent.build()?).write_into(results)
        };
        let write = move || Ok(records.map(write).transpose()?);
        let record = compute(usize::MAX, write).await.unwrap_or_else(|error| Err(error.into()));
        Ok(PhaseOutcome { prediction, record })
    }

    fn describe(&self, exchange: Exchange, predicted: &Predicted) -> RecordBuilder {
        let Exchange { signature, model, input, prompt, reply, .. } = exchange;
        let reply = reply.unwrap_or_default();
        let record = with_prompt(with_input(self.record.clone(), &input), &signature, &prompt)
            .provider(&self.provider, ENDPOINT, &model)
            .response(if has_raw_media(&reply) { "[raw media left out]" } else { &reply });
        let (record, receipt) = match predicted {
            Ok((_, receipt)) => (record, Some(receipt)),
            Err(error) => (record.failure(&error.to_string()), error.receipt()),
        };
        receipt.into_iter().fold(record, |record, it| {
            record.with("meta.receipt_id", &it.receipt_id).with("meta.compiled_id", &it.compiled_id)
        })
    }
}

fn with_prompt(record: RecordBuilder, signature: &Signature, prompt: &[Message]) -> RecordBuilder {
    let template = format!("{}/{}", signature.namespace, signature.name);
    let messages = prompt.iter().filter_map(|message| Value::of(message).ok()).collect();
    record.prompt(&template, &signature.version.to_string(), Rendered::Messages(messages))
}

/// The user's text is the field of that name, or else the only text; the rest is context.
fn with_input(record: RecordBuilder, input: &Value) -> RecordBuilder {
    let mut context =
        input.as_map().cloned().unwrap_or_else(|| Map::from([("input".into(), input.clone())]));
    let texts: Vec<_> = context
        .iter()
        .filter(|(_, it)| it.as_str().is_some())
        .map(|(key, _)| key.clone())
        .collect();
    let named = TEXT_FIELDS.iter().find_map(|name| texts.iter().find(|key| key == name));
    let text =
        named.or(texts.first().filter(|_| texts.len() == 1)).and_then(|key| context.remove(key));
    record.user_text(text.as_ref().and_then(Value::as_str).unwrap_or_default()).context(context)
}
