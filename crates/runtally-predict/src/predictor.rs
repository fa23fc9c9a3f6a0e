use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use runtally_canon::{Map, Value, term};
use runtally_catalog::{Artifact, Catalog, Selection, Signature, SignatureId, Task};
use runtally_ledger::policy::{Decision, Inputs};
use runtally_ledger::{Authorization, Balance, Call, REASON_CODES_VERSION, Reason};
use runtally_llm::{Attempts, Meter};
use runtally_store::{Timestamp, boxed};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::sanitize::{Sanitizer, Unsanitized};
use crate::signature::json;
use crate::strategy::{Spending, invalid_output};
use crate::{
    Direct, Error, ErrorKind, Event, Failure, Journal, MAX_INLINE_BYTES, Receipt, Result, RlmLite,
    Session,
};
use crate::{Strategy, Timing, Trace, receipt_id};

/// Who asks for a prediction of which signature.
#[derive(Debug, Clone)]
#[must_use]
pub struct Request {
    signature_id: SignatureId,
    run_id: String,
    scope: Map,
    model: Option<String>,
    artifact: Option<Artifact>,
    call_id: Option<String>,
    attempts: Attempts,
}

impl Request {
    /// A prediction whose receipt goes to the log of `run_id`, which also places it in a rollout.
    pub fn new(signature_id: impl Into<SignatureId>, run_id: impl Into<String>) -> Self {
        let (run_id, (model, artifact, call_id, attempts)) = (run_id.into(), Default::default());
        let scope = Map::from([("run_id".into(), Value::from(&run_id))]);
        Self {
            signature_id: signature_id.into(),
            run_id,
            scope,
            model,
            artifact,
            call_id,
            attempts,
        }
    }

    /// Places it in a rollout by this key, such as a user's id, instead of by its run.
    pub fn canary_key(mut self, key: impl Into<String>) -> Self {
        self.scope.insert("canary_key".into(), key.into().into());
        self
    }

    /// Uses this model instead of the artifact's.
    pub fn model(self, model: impl Into<String>) -> Self {
        Self { model: Some(model.into()), ..self }
    }

    /// Runs this artifact instead of the pointer's.
    pub fn artifact(self, artifact: Artifact) -> Self {
        Self { artifact: Some(artifact), ..self }
    }

    /// Names its calls in the ledger. With a meter that keeps replies, repeating it costs nothing.
    pub fn call_id(self, id: impl Into<String>) -> Self {
        Self { call_id: Some(id.into()), ..self }
    }

    /// Sets the time-outs and retries of its calls.
    pub fn attempts(self, attempts: Attempts) -> Self {
        Self { attempts, ..self }
    }
}

/// What one prediction asked and was told, sanitized.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Exchange {
    /// The signature.
    pub signature: Signature,
    /// The model.
    pub model: String,
    /// The input.
    pub input: Value,
    /// The messages of the first call.
    pub prompt: Vec<runtally_llm::Message>,
    /// Those messages as they were sent, for a caller that stores only their hash.
    pub sent_prompt: Unsanitized<Vec<runtally_llm::Message>>,
    /// The text of the last reply, if any came.
    pub reply: Option<String>,
}

/// Runs one tenant's signatures on one metered provider. Clones are cheap.
#[derive(Debug, Clone)]
pub struct Predictor {
    pub(crate) journal: Journal,
    pub(crate) meter: Meter,
    catalog: Catalog,
    strategies: Vec<Arc<dyn Strategy>>,
    /// A signature never changes, so its task can be kept.
    tasks: Arc<Mutex<HashMap<SignatureId, Arc<Task>>>>,
}

/// One prediction between its selection and its receipt.
struct Prediction<'a> {
    request: &'a Request,
    input: &'a Value,
    selection: Selection,
    artifact: Artifact,
    authorization: Authorization,
    balance: Balance,
    started_at: Timestamp,
}

impl Predictor {
    /// A predictor with the strategies `direct.v1` and `rlm_lite.v1`.
    pub fn new(journal: Journal, meter: Meter) -> Self {
        let catalog = Catalog::new(journal.db.clone(), journal.tenant.clone());
        Self {
            journal,
            meter,
            catalog,
            strategies: vec![Arc::new(Direct), Arc::new(RlmLite::default())],
            tasks: Arc::default(),
        }
    }

    /// Adds a strategy, in place of any with the same id.
    #[must_use]
    pub fn with_strategy(mut self, strategy: impl Strategy) -> Self {
        self.strategies.insert(0, Arc::new(strategy));
        self
    }

    /// The catalog that it runs from.
    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// Predicts, and returns the output with its receipt.
    ///
    /// A prediction that is denied or fails leaves a receipt too, which its error carries. A denied
    /// one sends nothing to the provider.
    #[boxed]
    pub async fn predict(&self, request: &Request, input: &Value) -> Result<(Value, Receipt)> {
        self.run(request, input, None).await
    }

    /// Like [`predict`](Self::predict), and also says what was asked and answered, if it came as
    /// far as a prompt. For a denied prediction that is the prompt that was not sent.
    #[boxed]
    pub async fn predict_observed(
        &self,
        request: &Request,
        input: &Value,
    ) -> (Result<(Value, Receipt)>, Option<Exchange>) {
        let mut exchange = None;
        (self.run(request, input, Some(&mut exchange)).await, exchange)
    }

    async fn run(
        &self,
        request: &Request,
        input: &Value,
        exchange: Option<&mut Option<Exchange>>,
    ) -> Result<(Value, Receipt)> {
        let (started_at, scope) = (self.journal.db.now(), Value::Map(request.scope.clone()));
        let (selection, status) = futures_util::future::join(
            self.catalog.select(&request.signature_id, &scope),
            self.meter.budget().status(),
        )
        .await;
        let (mut selection, (authorization, balance)) = (selection?, status?);
        let artifact = request
            .artifact
            .clone()
            .or(selection.artifact.take())
            .map_or_else(|| Artifact::new(&selection.signature), Ok)?;
        let prediction =
            Prediction { request, input, selection, artifact, authorization, balance, started_at };

        let (mut usage, sanitizer) =
            (Spending::default(), Sanitizer::for_input(input, &self.journal.redactor));
        let outcome = self
            .attempt(&prediction, &mut usage, exchange.is_some())
            .await
            .map_err(|error| error.reworded(|message| sanitizer.text(message)));
        if let Some(exchange) = exchange {
            *exchange = prediction.exchange(&mut usage, &sanitizer);
        }
        let (receipt, blob) =
            prediction.receipt(&outcome, usage, &sanitizer, self.journal.db.now())?;
        self.journal
            .append(&request.run_id, &Event::Prediction(receipt.clone().into()), blob)
            .await?;
        tracing::info!(
            run = request.run_id.as_str(),
            signature = receipt.signature_id.as_str(),
            receipt = receipt.receipt_id.as_str(),
            status = outcome.as_ref().map_or_else(Error::code, |_| "ok"),
            cost = receipt.cost.get(),
            "predicted"
        );
        match outcome {
            Ok(output) => Ok((output, receipt)),
            Err(error) => Err(error.with_receipt(receipt)),
        }
    }

    /// Like [`predict`](Self::predict), with Rust types; see [`signature_for`](crate::signature_for).
    pub async fn predict_as<O: DeserializeOwned>(
        &self,
        request: &Request,
        input: &(impl Serialize + Sync),
    ) -> Result<(O, Receipt)> {
        let input = Value::of(&serde_json::to_value(input).map_err(Error::invalid)?)?;
        let (output, receipt) = self.predict(request, &input).await?;
        let typed = serde_json::from_value(json(&output))
            .map_err(|_| invalid_output("it is not the Rust type that was asked for"));
        Ok((typed?, receipt))
    }

    async fn attempt(
        &self,
        prediction: &Prediction<'_>,
        usage: &mut Spending,
        is_observed: bool,
    ) -> Result<Value> {
        let Prediction { request, input, selection, artifact, .. } = prediction;
        artifact.check_against(&selection.signature)?;
        let task = self.task(&selection.signature)?;
        task.check_input(input)?;
        let strategy =
            self.strategies.iter().find(|strategy| strategy.id() == artifact.strategy_id);
        let strategy = strategy.ok_or_else(|| {
            let known: Vec<_> = self.strategies.iter().map(|strategy| strategy.id()).collect();
            let (wanted, known) = (&artifact.strategy_id, known.join(", "));
            Error::invalid(format!("there is no strategy {wanted:?}; there are {known}"))
        })?;
        let model = request
            .model
            .as_ref()
            .or(artifact.model.as_ref())
            .ok_or_else(|| Error::invalid("no model is named; pass --model"))?;
        let reason = prediction.decide(None)?.reason_code;
        let denial = (reason != Reason::Allowed).then(|| {
            let budget = &prediction.authorization.id;
            Error::new(ErrorKind::Denied, format!("the budget {budget} denies this: {reason}"))
        });
        denial.clone().filter(|_| !is_observed).map_or(Ok(()), Err)?;
        let id = request
            .call_id
            .clone()
            .unwrap_or_else(|| format!("predict-{:.16}", self.journal.db.unique_id().to_string()));
        let (call, attempts) = (Call::new(&request.run_id, id), request.attempts);
        let (task, meter) = (&*task, &self.meter);
        let mut session = Session { task, artifact, meter, model, call, attempts, usage, denial };
        let output = strategy.run(&mut session, input).await;
        let output = session.denial.map_or(output, Err)?;
        task.object_to(&json(&output)).map_or(Ok(output), |why| Err(invalid_output(why)))
    }

    pub(crate) fn task(&self, signature: &Signature) -> Result<Arc<Task>> {
        let mut tasks = self.tasks.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(task) = tasks.get(&signature.id()) {
            return Ok(Arc::clone(task));
        }
        Ok(Arc::clone(tasks.entry(signature.id()).or_insert(Arc::new(Task::new(signature)?))))
    }
}

/// The reason code that stands for an error.
pub(crate) fn reason_for(error: &Error) -> Option<Reason> {
    use runtally_llm::ErrorKind as Llm;
    Some(match error.kind() {
        ErrorKind::Denied => return None,
        ErrorKind::InvalidInput | ErrorKind::InvalidOutput | ErrorKind::Catalog(_) => {
            Reason::InvalidSchema
        }
        ErrorKind::NoProgress => Reason::NoProgress,
        ErrorKind::Ledger(kind) | ErrorKind::Llm(Llm::Ledger(kind)) => {
            Reason::from_code(&format!("policy_denied.{}", kind.code()))
                .unwrap_or(Reason::ExplicitDeny)
        }
        ErrorKind::Llm(_) | ErrorKind::InFlight => Reason::ExplicitDeny,
        _ => Reason::ProviderError,
    })
}

impl Prediction<'_> {
    fn exchange(&self, usage: &mut Spending, sanitizer: &Sanitizer) -> Option<Exchange> {
        let sent_prompt = usage.first_prompt.take()?;
        let mut prompt = sent_prompt.clone();
        for message in &mut prompt {
            message.content = sanitizer.text(&message.content);
        }
        Some(Exchange {
            signature: self.selection.signature.clone(),
            model: self.request.model.clone().or_else(|| self.artifact.model.clone())?,
            input: sanitizer.value(self.input),
            prompt,
            sent_prompt: Unsanitized(sent_prompt),
            reply: usage.last_reply.take().map(|reply| sanitizer.text(&reply)),
        })
    }

    fn amounts(&self) -> Map {
        let Balance { spent, reserved, remaining, .. } = self.balance;
        let amounts = [
            ("spent", Value::from(spent.get())),
            ("reserved", reserved.get().into()),
            ("remaining", remaining.into()),
        ];
        amounts
            .into_iter()
            .map(|(name, amount)| (format!("{name}_{}", self.authorization.terms.unit), amount))
            .collect()
    }

    fn authority(&self) -> Map {
        let Authorization { id, terms, .. } = &self.authorization;
        Map::from([
            ("authorization_id".into(), id.as_str().into()),
            ("authorization_mode".into(), terms.mode.as_str().into()),
        ])
    }

    /// Evaluates the policy, given what has gone wrong so far.
    fn decide(&self, problem: Option<(Reason, &str)>) -> Result<Decision> {
        let (mut policy, mut context) = (self.authority(), Map::new());
        match problem
            .or(self.authorization.standing_denial(self.started_at).map(|reason| (reason, "")))
        {
            Some((Reason::InvalidSchema, code)) => {
                drop(context.insert("manifest_validation_reason".into(), code.into()));
            }
            Some((Reason::NoProgress, code)) => {
                drop(context.insert("loop_detected_reason".into(), code.into()));
            }
            Some((reason, _)) => policy.extend([
                ("decision".into(), "denied".into()),
                ("reason_code".into(), reason.code().into()),
            ]),
            None => {}
        }
        Ok(Inputs::new(
            &policy.into(),
            &self.amounts().into(),
            &context.into(),
            self.authorization.terms.unit.clone(),
        )
        .evaluate()?)
    }

    fn receipt(
        &self,
        outcome: &Result<Value>,
        usage: Spending,
        sanitizer: &Sanitizer,
        completed_at: Timestamp,
    ) -> Result<(Receipt, Option<Vec<u8>>)> {
        let (Self { request, artifact, selection, started_at, .. }, error) =
            (self, outcome.as_ref().err());
        let decision =
            self.decide(error.and_then(|error| Some((reason_for(error)?, error.code()))))?;
        let output = outcome.as_ref().unwrap_or(&Value::Null);
        let payload = Value::from([
            ("signature_id", (&request.signature_id).into()),
            ("strategy_id", (&artifact.strategy_id).into()),
            ("model", request.model.as_ref().or(artifact.model.as_ref()).into()),
            ("input", sanitizer.value(self.input)),
            ("output", sanitizer.value(output)),
            ("calls", usage.steps.into()),
        ]);
        let (trace, blob) = Trace::capture(&request.run_id, &payload, MAX_INLINE_BYTES)?;

        let (mut policy, mut budget) = (self.authority(), self.amounts());
        policy.extend(Value::of(&selection.rollout)?.to::<Map>()?);
        policy.extend([
            ("decision".into(), decision.reason_code.decision().into()),
            ("reason_code".into(), decision.reason_code.code().into()),
            ("reason_codes_version".into(), REASON_CODES_VERSION.into()),
            ("evaluation_hash".into(), decision.evaluation_hash.into()),
        ]);
        let tokens = [
            ("input", usage.prompt_tokens),
            ("output", usage.completion_tokens),
            ("total", usage.prompt_tokens.saturating_add(usage.completion_tokens)),
        ];
        budget.extend(tokens.map(|(name, count)| (format!("{name}_tokens"), count.into())));
        let mut receipt = Receipt {
            receipt_id: String::new(),
            run_id: request.run_id.clone(),
            signature_id: request.signature_id.clone(),
            strategy_id: artifact.strategy_id.clone(),
            compiled_id: artifact.compiled_id.clone(),
            hashes: selection.signature.hashes()?,
            params_hash: term::hash(self.input)?,
            output_hash: term::hash(output)?,
            policy,
            budget,
            cost: usage.cost,
            is_estimated: usage.is_estimated,
            output_mode: usage.output_mode,
            timing: Timing {
                started_at: *started_at,
                completed_at,
                latency_ms: completed_at.as_millis() - started_at.as_millis(),
            },
            catalog_version: selection.catalog_version,
            decision,
            trace,
            failure: error
                .map(|error| Failure { code: error.code().into(), message: error.to_string() }),
        };
        receipt.receipt_id = receipt_id(&receipt.fields()?)?;
        Ok((receipt, blob))
    }
}
