//! Running a plan batch by batch. The engine knows nothing of files or terminals; it emits events.

use futures_util::{StreamExt, stream};
use runtally_ledger::{Amount, Call};
use runtally_llm::{EmbedRequest, Meter};
use runtally_store::{async_trait, compute};

use crate::config::EmbedStrategy;
use crate::parse::ParseStatus;
use crate::plan::PlanEntry;
use crate::records::{
    Embedded, Embedding, EmbeddingCalls, PARSER_VERSION, ParsedRecord, Trial, Usage,
};
use crate::trial::{Finished, TrialRunner, unless_fatal};
use crate::{
    Assignment, Config, ContractFailure, EmbedText, Error, ErrorKind, Monitor, Parser, Plan, Policy,
};
use crate::{Result, StopReason, TraceRecord, TrialStatus};

/// Few enough that a reply of the widest vectors can be kept in the ledger.
const TEXTS_A_REQUEST: usize = 64;

/// Something that happened in a run.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A trial has ended. Within a batch they end in any order.
    #[non_exhaustive]
    Trial {
        /// Its id.
        id: usize,
        /// How it ended.
        status: TrialStatus,
        /// What it cost, in billionths of a dollar.
        cost: Amount,
    },
    /// A batch has been measured.
    Batch(&'a Batch),
}

/// A measured batch, with its trials in the order of their ids.
#[derive(Debug)]
pub struct Batch {
    pub(crate) trials: Vec<Trial>,
    pub(crate) parsed: Vec<ParsedRecord>,
    pub(crate) embeddings: Vec<Embedding>,
    pub(crate) embedding_calls: EmbeddingCalls,
    pub(crate) assignments: Vec<Assignment>,
    pub(crate) trace: TraceRecord,
}

impl Batch {
    /// What the monitor made of it.
    pub fn trace(&self) -> &TraceRecord {
        &self.trace
    }
}

/// Something that follows a run. An error stops the run.
#[async_trait]
pub trait Subscriber: Send {
    /// Takes the next event.
    async fn on(&mut self, event: Event<'_>) -> Result<()>;
}

/// Follows nothing.
#[async_trait]
impl Subscriber for () {
    async fn on(&mut self, _: Event<'_>) -> Result<()> {
        Ok(())
    }
}

/// Both, in order.
#[async_trait]
impl<A: Subscriber + ?Sized, B: Subscriber + ?Sized> Subscriber for (&mut A, &mut B) {
    async fn on(&mut self, event: Event<'_>) -> Result<()> {
        self.0.on(event).await?;
        self.1.on(event).await
    }
}

pub(crate) struct Engine<'a> {
    pub(crate) config: &'a Config,
    pub(crate) policy: Policy,
    pub(crate) meter: &'a Meter,
}

impl Engine<'_> {
    /// Goes on from wherever `monitor` has got to. `is_broken` says that an earlier answer broke
    /// the contract.
    pub(crate) async fn run(
        &self,
        plan: &Plan,
        mut monitor: Monitor,
        mut is_broken: bool,
        subscriber: &mut dyn Subscriber,
    ) -> Result<StopReason> {
        let (parser, done) =
            (self.config.parser()?, monitor.last().map_or(0, TraceRecord::k_attempted));
        let mut batches =
            plan.0.get(done..).unwrap_or_default().chunks(self.config.execution.batch_size);
        loop {
            if is_broken && self.policy.contract_failure_policy == ContractFailure::Fail {
                return Err(Error::new(
                    ErrorKind::PolicyRefused,
                    "an answer broke the decision contract, and the policy for that is `fail`",
                ));
            }
            if monitor.last().is_some_and(TraceRecord::should_stop) {
                return Ok(StopReason::Converged);
            }
            let Some(entries) = batches.next() else { return Ok(StopReason::KMaxReached) };
            let finished = self.trials(entries, subscriber).await?;
            let batch;
            (batch, monitor) = self.measure(finished, &parser, monitor).await?;
            is_broken = batch
                .trials
                .iter()
                .zip(&batch.parsed)
                .any(|(trial, parsed)| self.config.is_broken_by(trial, parsed));
            tracing::info!(
                batch = batch.trace.batch_number,
                trials = batch.trace.k_attempted,
                eligible = batch.trace.k_eligible,
                novelty = batch.trace.novelty_rate(),
                "measured a batch"
            );
            subscriber.on(Event::Batch(&batch)).await?;
        }
    }

    async fn trials(
        &self,
        entries: &[PlanEntry],
        subscriber: &mut dyn Subscriber,
    ) -> Result<Vec<Finished>> {
        let trials: Vec<_> = entries
            .iter()
            .map(|entry| Box::pin(TrialRunner::run(self.config, self.meter, entry)))
            .collect();
        let mut running = stream::iter(trials).buffer_unordered(self.config.execution.workers);
        let (mut finished, mut first_error) = (Vec::new(), None);
        // After an error the others are stopped but still awaited, so that their holds are settled.
        while let Some(outcome) = running.next().await {
            let told = match outcome {
                Ok(done) => {
                    let event = Event::Trial {
                        id: done.trial.planned.trial_id,
                        status: done.trial.status,
                        cost: done.cost,
                    };
                    finished.push(done);
                    subscriber.on(event).await
                }
                Err(error) => Err(error),
            };
            if let Err(error) = told {
                self.meter.stop();
                first_error.get_or_insert(error);
            }
        }
        finished.sort_by_key(|done| done.trial.planned.trial_id);
        first_error.map_or(Ok(finished), Err)
    }

    async fn measure(
        &self,
        finished: Vec<Finished>,
        parser: &Parser,
        mut monitor: Monitor,
    ) -> Result<(Batch, Monitor)> {
        let (mut trials, mut parsed, mut texts, mut embedded) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for Finished { trial, content, .. } in finished {
            let record = ParsedRecord {
                trial_id: trial.planned.trial_id,
                parsed: parser.parse(&content),
                raw_assistant_text: trial.raw_assistant_text.clone(),
                parser_version: Some(PARSER_VERSION.into()),
            };
            let text = self.embed_text(&record);
            embedded.push(self.skip_reason(&trial, &record, &text).map(Embedded::Skipped));
            texts.push((record.trial_id, text));
            trials.push(trial);
            parsed.push(record);
        }
        let embedding_calls = self.embed(&texts, &mut embedded, monitor.dimensions()).await?;

        let embedded: Vec<_> = embedded
            .into_iter()
            .map(|it| it.unwrap_or_else(|| Embedded::Failed("no vector came back".into())))
            .collect();
        let embeddings = texts
            .iter()
            .zip(&embedded)
            .map(|((id, text), embedded)| Embedding::new(*id, text, embedded))
            .collect();
        let vectors = embedded
            .into_iter()
            .map(|it| if let Embedded::Vector(vector) = it { Some(vector) } else { None })
            .collect();
        let ((mut trace, assignments), monitor) =
            compute(usize::MAX, move || monitor.observe(vectors).map(|seen| (seen, monitor)))
                .await??;
        trace.recorded_at = Some(self.meter.budget().ledger().db().now().to_string());
        Ok((Batch { trials, parsed, embeddings, embedding_calls, assignments, trace }, monitor))
    }

    fn embed_text(&self, record: &ParsedRecord) -> EmbedText {
        let measurement = &self.config.measurement;
        let takes_raw = measurement.embed_text_strategy == EmbedStrategy::OutcomeOrRawAssistant
            && record.parsed.embed_text.is_empty();
        let text = record
            .raw_assistant_text
            .as_ref()
            .filter(|_| takes_raw)
            .unwrap_or(&record.parsed.embed_text);
        EmbedText::new(text, measurement.embedding_max_chars.unwrap_or(usize::MAX))
    }

    fn skip_reason(
        &self,
        trial: &Trial,
        record: &ParsedRecord,
        text: &EmbedText,
    ) -> Option<&'static str> {
        let excludes = self.policy.contract_failure_policy == ContractFailure::Exclude;
        let reasons = [
            (trial.status != TrialStatus::Success, "trial_not_success"),
            (text.text.is_empty(), "empty_embed_text"),
            (excludes && self.config.is_broken_by(trial, record), "contract_parse_excluded"),
        ];
        reasons.into_iter().find_map(|(applies, reason)| applies.then_some(reason))
    }

    /// Fills the places of `embedded` that are still empty. A failure here fails no trial.
    async fn embed(
        &self,
        texts: &[(usize, EmbedText)],
        embedded: &mut [Option<Embedded>],
        mut dimensions: Option<usize>,
    ) -> Result<EmbeddingCalls> {
        let mut wanted: Vec<_> =
            texts.iter().zip(embedded).filter(|(_, place)| place.is_none()).collect();
        let (config, mut calls) = (self.config, EmbeddingCalls::default());
        for wanted in wanted.chunks_mut(TEXTS_A_REQUEST) {
            let request = EmbedRequest::new(
                &config.measurement.embedding_model,
                wanted.iter().map(|((_, it), _)| it.text.clone()).collect(),
            );
            // Named by its content: after a resume, a trial that had failed may be among these texts.
            let content = crate::json::digest(&request.inputs)?.prefix(12);
            let call = Call::new(&config.run.run_id, format!("embed-{}-{content}", wanted[0].0.0));
            let metered = self
                .meter
                .embed(&call, &request, config.attempts(config.execution.retry_policy.max_retries))
                .await?;
            calls.usage = calls.usage.plus(Usage::new(
                metered.outcome.as_ref().ok().and_then(|reply| reply.usage),
                &metered,
            ));
            let reply = match metered.outcome {
                Ok(reply) => reply,
                Err(fault) => {
                    let why = unless_fatal(fault)?.to_string();
                    for (_, place) in wanted {
                        **place = Some(Embedded::Failed(why.clone()));
                    }
                    continue;
                }
            };
            calls.models.extend(reply.model);
            calls.generation_ids.extend(reply.id);
            for ((_, place), vector) in wanted.iter_mut().zip(reply.vectors) {
                let is_sound = !vector.is_empty() && vector.iter().all(|value| value.is_finite());
                let fits = is_sound && *dimensions.get_or_insert(vector.len()) == vector.len();
                **place = Some(if fits {
                    Embedded::Vector(vector)
                } else {
                    Embedded::Failed("the vector is not like the others".into())
                });
            }
        }
        Ok(calls)
    }
}

impl Config {
    /// Whether a trial was answered, but not as the decision contract demands.
    pub(crate) fn is_broken_by(&self, trial: &Trial, record: &ParsedRecord) -> bool {
        self.protocol.decision_contract.is_some()
            && trial.status == TrialStatus::Success
            && record.parsed.parse_status != ParseStatus::Success
    }
}
