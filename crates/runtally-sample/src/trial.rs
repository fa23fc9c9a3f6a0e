//! The two protocols.

use std::time::Duration;

use runtally_ledger::{Amount, Call};
use runtally_llm::{
    Attempts, ChatReply, ChatRequest, Fault, FaultKind, Message, Meter, StructuredOutput,
};
use runtally_store::Timestamp;
use serde_json::json;
use tokio::time::Instant;

use crate::json::Nullable;
use crate::plan::PlanEntry;
use crate::records::{Attempt, CallRecord, Speaker, Trial, TrialError, Turn, Usage};
use crate::{Config, Error, ErrorKind, Result, TrialStatus};

/// One trial under way.
pub(crate) struct TrialRunner<'a> {
    config: &'a Config,
    meter: &'a Meter,
    entry: &'a PlanEntry,
    started: (Instant, Timestamp),
    calls: Vec<CallRecord>,
    transcript: Vec<Turn>,
    cost: Amount,
}

/// A trial's record, its exact cost, and its last reply.
pub(crate) struct Finished {
    pub(crate) trial: Trial,
    pub(crate) cost: Amount,
    pub(crate) content: String,
}

impl Config {
    pub(crate) fn attempts(&self, max_retries: u32) -> Attempts {
        let (timeouts, execution) = (self.protocol.timeouts, &self.execution);
        let timeout = timeouts.per_call_timeout_ms.min(execution.timeout_ms.unwrap_or(u64::MAX));
        let attempts =
            Attempts::new().timeout(Duration::from_millis(timeout)).max_retries(max_retries);
        let attempts =
            attempts.total_timeout(Duration::from_millis(timeouts.total_trial_timeout_ms));
        execution
            .retry_policy
            .backoff_ms
            .map(Duration::from_millis)
            .into_iter()
            .fold(attempts, Attempts::backoff)
    }
}

/// A key or credit that is refused once is refused for every trial.
pub(crate) fn unless_fatal(fault: Fault) -> Result<Fault> {
    if fault.kind == FaultKind::Unauthorized {
        Err(Error::new(ErrorKind::ProviderRefused, fault))
    } else {
        Ok(fault)
    }
}

fn join<'a>(separator: &str, parts: impl IntoIterator<Item = &'a str>) -> String {
    parts
        .into_iter()
        .map(str::trim)
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join(separator)
}

fn text(text: Option<&String>) -> &str {
    text.map_or("", String::as_str)
}

impl<'a> TrialRunner<'a> {
    pub(crate) async fn run(
        config: &'a Config,
        meter: &'a Meter,
        entry: &'a PlanEntry,
    ) -> Result<Finished> {
        let started = (Instant::now(), meter.budget().ledger().db().now());
        let mut runner = Self {
            config,
            meter,
            entry,
            started,
            calls: Vec::new(),
            transcript: Vec::new(),
            cost: Amount::ZERO,
        };
        let outcome = if entry.role_assignments.is_some() {
            runner.debate().await?
        } else {
            runner.independent().await?
        };
        Ok(runner.finish(outcome))
    }

    async fn independent(&mut self) -> Result<Result<ChatReply, Fault>> {
        let (sampling, assigned, clause) =
            (&self.config.sampling, &self.entry.assigned_config, self.contract_clause());
        let protocol = sampling
            .protocols
            .iter()
            .find(|it| it.id == assigned.protocol)
            .and_then(|it| it.text.as_ref());
        let instruments = sampling.instruments.iter().flatten().map(|it| text(it.text.as_ref()));
        let system = join(
            "\n\n",
            [self.persona(&assigned.persona), text(protocol), &clause]
                .into_iter()
                .chain(instruments),
        );
        self.ask(Speaker::Proposer, system, vec![Message::user(self.config.question())], true).await
    }

    async fn debate(&mut self) -> Result<Result<ChatReply, Fault>> {
        let (Some(roles), Some(prompts)) =
            (&self.entry.role_assignments, &self.config.protocol.prompts)
        else {
            return Err(Error::config("a debate's prompts are missing"));
        };
        let (proposer, critic, question) = (
            self.persona(&roles.proposer.persona_id),
            self.persona(&roles.critic.persona_id),
            self.config.question(),
        );
        let system = |persona, role: &str| join("\n\n---\n\n", [persona, role]);

        let opening = system(proposer, text(prompts.proposer_system.text.as_ref()));
        let proposal =
            match self.ask(Speaker::Proposer, opening, vec![Message::user(question)], false).await?
            {
                Ok(reply) => reply.content,
                failed => return Ok(failed),
            };
        let shown = Message::user(format!("Question:\n{question}\n\nProposal:\n{proposal}"));
        let critique = match self
            .ask(
                Speaker::Critic,
                system(critic, text(prompts.critic_system.text.as_ref())),
                vec![shown],
                false,
            )
            .await?
        {
            Ok(reply) => reply.content,
            failed => return Ok(failed),
        };
        let closing = join(
            "\n\n",
            [text(prompts.proposer_final_system.text.as_ref()), &self.contract_clause()],
        );
        let turns = vec![
            Message::user(question),
            Message::assistant(proposal),
            Message::user(format!("Critique:\n{critique}")),
        ];
        self.ask(Speaker::Proposer, system(proposer, &closing), turns, true).await
    }

    fn persona(&self, id: &str) -> &'a str {
        text(
            self.config
                .sampling
                .personas
                .iter()
                .find(|it| it.id == id)
                .and_then(|it| it.text.as_ref()),
        )
    }

    fn schema(&self) -> Option<&'a serde_json::Value> {
        self.config.protocol.decision_contract.as_ref()?.schema.as_ref()
    }

    fn contract_clause(&self) -> String {
        let clause = |schema| {
            format!(
                "Reply with one JSON object, and nothing else, that fits this JSON Schema:\n{schema}"
            )
        };
        self.schema().map(clause).unwrap_or_default()
    }

    async fn ask(
        &mut self,
        role: Speaker,
        system: String,
        turns: Vec<Message>,
        is_last: bool,
    ) -> Result<Result<ChatReply, Fault>> {
        let (config, assigned, turn) = (self.config, &self.entry.assigned_config, self.calls.len());
        let messages = (!system.is_empty())
            .then(|| Message::system(system))
            .into_iter()
            .chain(turns)
            .collect();
        let mut request = ChatRequest::new(&assigned.model, messages);
        request.decoding = assigned.decode.unwrap_or_default().into();
        request.expected_schema = self.schema().filter(|_| is_last).cloned();
        let mut payload = json!({"model": request.model, "messages": request.messages});
        if request.expected_schema.is_some() && config.protocol.structured_output == Some(true) {
            request.structured_output = StructuredOutput::Always;
            payload["response_format"] = json!({"type": "json_schema"});
        }
        request.seed = format!("{}:{}:{turn}", config.run.seed, self.entry.trial_id);

        let timeouts = config.protocol.timeouts;
        let retries = if self.entry.role_assignments.is_some() {
            timeouts.per_call_max_retries
        } else {
            config.execution.retry_policy.max_retries
        };
        let left = Duration::from_millis(timeouts.total_trial_timeout_ms)
            .saturating_sub(self.started.0.elapsed());
        if left.is_zero() {
            return Ok(Err(Fault::new(FaultKind::Timeout, "the trial's time is up")));
        }
        let (call, began) = (
            Call::new(&config.run.run_id, format!("trial-{}/turn-{turn}", self.entry.trial_id)),
            self.now(),
        );
        let metered =
            self.meter.chat(&call, &request, config.attempts(retries).total_timeout(left)).await?;

        let reply = metered.outcome.as_ref().ok();
        self.cost = self.cost.saturating_add(metered.cost);
        self.transcript.extend(reply.map(|reply| Turn {
            turn,
            role,
            content: reply.content.clone(),
        }));
        self.calls.push(CallRecord {
            call_index: turn,
            turn,
            role,
            model_requested: assigned.model.clone(),
            model_actual: Nullable(reply.and_then(|reply| reply.model.clone())),
            request_payload: payload,
            response_payload: Nullable(reply.map(|it| json!({"id": it.id, "finish_reason": it.finish_reason, "refusal": it.refusal, "cost_is_estimated": metered.is_estimated}))),
            usage: Some(Usage::new(reply.and_then(|reply| reply.usage), &metered)),
            attempt: self.attempt_since(began, metered.retries),
            error_message: Nullable(metered.outcome.as_ref().err().map(Fault::to_string)),
        });
        metered.outcome.map_or_else(|fault| unless_fatal(fault).map(Err), |reply| Ok(Ok(reply)))
    }

    fn now(&self) -> Timestamp {
        self.meter.budget().ledger().db().now()
    }

    fn attempt_since(&self, began: Timestamp, retry_count: u32) -> Attempt {
        let now = self.now();
        let latency_ms = now.since(began).as_millis().try_into().unwrap_or(u64::MAX);
        Attempt {
            started_at: began.to_string(),
            completed_at: now.to_string(),
            latency_ms,
            retry_count,
        }
    }

    fn finish(self, outcome: Result<ChatReply, Fault>) -> Finished {
        let (reply, fault) = (outcome.as_ref().ok(), outcome.as_ref().err());
        let is_debate = self.entry.role_assignments.is_some();
        let only_call = self.calls.first().filter(|_| !is_debate);
        let trial = Trial {
            planned: self.entry.clone(),
            requested_model_slug: self.entry.assigned_config.model.clone(),
            actual_model: Nullable(reply.and_then(|reply| reply.model.clone())),
            status: match fault.map(|fault| fault.kind) {
                None => TrialStatus::Success,
                Some(FaultKind::ModelUnavailable) => TrialStatus::ModelUnavailable,
                Some(FaultKind::Timeout) => TrialStatus::TimeoutExhausted,
                Some(_) => TrialStatus::Error,
            },
            attempt: Some(self.attempt_since(
                self.started.1,
                self.calls.iter().map(|call| call.attempt.retry_count).sum(),
            )),
            error: fault.map(|fault| TrialError {
                message: fault.to_string(),
                code: fault.provider_code.clone().unwrap_or_else(|| fault.kind.code().into()),
                retryable: fault.kind.is_retryable(),
            }),
            raw_assistant_text: reply.map(|reply| {
                reply
                    .refusal
                    .clone()
                    .filter(|_| reply.content.is_empty())
                    .unwrap_or_else(|| reply.content.clone())
            }),
            request_payload: only_call.map(|call| call.request_payload.clone()),
            response_payload: only_call.and_then(|call| call.response_payload.0.clone()),
            usage: self.calls.iter().filter_map(|call| call.usage).reduce(Usage::plus),
            calls: is_debate.then_some(self.calls),
            transcript: is_debate.then_some(self.transcript),
        };
        Finished {
            trial,
            cost: self.cost,
            content: outcome.map(|reply| reply.content).unwrap_or_default(),
        }
    }
}
