//! Predicting, and compiling.

use std::path::PathBuf;
use std::sync::Arc;

use runtally::canon::Value;
use runtally::catalog::SignatureId;
use runtally::ledger::Unit;
use runtally::phases::Phase;
use runtally::predict::{
    CompileJob, ExactMatch, Example, FieldMatch, Predictor, Receipt, Request, Split, SplitOptions,
    TokenF1,
};
use runtally::text::Json;
use runtally::views::{CompileView, PredictionView};
use runtally::{MOCK_MODEL, PhaseCall, Status};

use super::provider::{BudgetArgs, ProviderArgs};
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::files::{self, unreadable};
use crate::progress;

const WAITING: &str = "waiting for the model";

#[derive(Debug, clap::Args)]
struct ModelArgs {
    /// The model, if not the artifact's
    #[arg(long, value_name = "M")]
    model: Option<String>,
    #[command(flatten)]
    provider: ProviderArgs,
    #[command(flatten)]
    budget: BudgetArgs,
}

impl ModelArgs {
    fn model(&self) -> Option<&str> {
        if self.provider.mock { Some(MOCK_MODEL) } else { self.model.as_deref() }
    }

    /// A `job` that is begun again pays from the budget that it had.
    async fn predictor(&self, context: &Context, job: Option<&str>) -> Result<Predictor> {
        let (store, connection) = (context.store().await?, self.provider.connect()?);
        Ok(store.predictor(connection, &self.budget.payer(context, &self.provider), job).await?)
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct PredictArgs {
    signature: SignatureId,
    /// A JSON file with the input; - is standard input
    #[arg(long, value_name = "FILE")]
    input: PathBuf,
    /// The run whose log gets the receipt
    #[arg(long, default_value = "default")]
    run: String,
    /// What decides whether this caller gets the canary [default: the run]
    #[arg(long, value_name = "KEY")]
    canary_key: Option<String>,
    /// Its id in the ledger, so that it can be tried again once it is approved
    #[arg(long, value_name = "ID")]
    call: Option<String>,
    #[command(flatten)]
    phase: PhaseArgs,
    #[command(flatten)]
    model: ModelArgs,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Run log")]
struct PhaseArgs {
    /// Also write the call's record, for `phases check`
    #[arg(long, value_name = "A|B|C", requires_all = ["test", "condition"])]
    phase: Option<Phase>,
    /// The record's test
    #[arg(long, value_name = "ID", requires = "phase")]
    test: Option<String>,
    /// The record's condition
    #[arg(long, value_name = "ID", requires = "phase")]
    condition: Option<String>,
    /// The results folder
    #[arg(long, value_name = "DIR", default_value = "results", requires = "phase")]
    out: PathBuf,
}

impl PhaseArgs {
    fn call(&self, provider: &ProviderArgs) -> Result<Option<PhaseCall>> {
        let (Some(phase), Some(test), Some(condition)) = (self.phase, &self.test, &self.condition)
        else {
            return Ok(None);
        };
        let connection = provider.connect()?;
        let address = connection.address().unwrap_or(MOCK_MODEL);
        Ok(Some(PhaseCall::new(phase, test, condition, address, &self.out)))
    }
}

impl PredictArgs {
    pub(super) async fn run(self, context: &Context) -> Result {
        let input = Json::from_reader(files::input(&self.input)?);
        let input = Value::of(&input.map_err(|error| unreadable(&self.input, error))?)?;
        let request = Request::new(self.signature, self.run);
        let request = self.canary_key.into_iter().fold(request, Request::canary_key);
        let request = self.call.into_iter().fold(request, Request::call_id);
        let request = self.model.model().into_iter().fold(request, Request::model);
        let predictor = self.model.predictor(context, None).await?;
        let (predicted, record) = match self.phase.call(&self.model.provider)? {
            Some(call) => {
                let outcome =
                    progress::spin(WAITING, call.predict(&predictor, &request, &input)).await?;
                (outcome.prediction, outcome.record)
            }
            None => (progress::spin(WAITING, predictor.predict(&request, &input)).await, Ok(None)),
        };
        let path = record.as_ref().ok().and_then(Option::as_deref);
        context.out.notes(path.map(|path| format!("its record is {}", path.display())));
        let predicted = predicted.map_err(|error| {
            let advice = error.receipt().map(|it| format!("its receipt is {}", it.receipt_id));
            advice.as_deref().into_iter().fold(Failure::from(error), Failure::with_advice)
        })?;
        let prediction = PredictionView::new(predicted, path);
        if context.out.is_json() {
            context.out.json(&prediction)?;
        } else {
            context.out.note(describe(&prediction.receipt));
            context.out.json(&prediction.output)?;
        }
        // An answer that has been paid for is shown even if its record could not be written.
        Ok(record.map(drop)?)
    }
}

fn describe(receipt: &Receipt) -> String {
    let cost = match (Unit::dollars().format(receipt.cost), receipt.is_estimated) {
        (cost, false) => cost,
        (_, true) if receipt.cost.get() == 0 => "unknown, since the model has no price".into(),
        (cost, true) => cost + ", estimated",
    };
    format!("receipt {}, by {}, cost {cost}", receipt.receipt_id, receipt.compiled_id)
}

#[derive(Debug, clap::Args)]
pub(crate) struct SplitArgs {
    /// The percentages of train, holdout and test
    #[arg(long, default_value = "80/10/10", value_parser = shares)]
    split: Split<i64>,
    /// What places each example
    #[arg(long, default_value = "default")]
    split_seed: String,
    /// Keep only this many
    #[arg(long, value_name = "N")]
    max_examples: Option<usize>,
}

fn shares(text: &str) -> Result<Split<i64>, &'static str> {
    match text.split(['/', ',']).map(|share| share.trim().parse().ok()).collect::<Vec<_>>()[..] {
        [Some(train), Some(holdout), Some(test)] => Ok(Split { train, holdout, test }),
        _ => Err("write it as 80/10/10"),
    }
}

impl SplitArgs {
    pub(super) fn options(self) -> SplitOptions {
        let mut options = SplitOptions::default();
        (options.split, options.split_seed, options.max_examples) =
            (self.split, self.split_seed, self.max_examples);
        options
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct CompileArgs {
    signature: SignatureId,
    /// Labelled examples as JSON Lines or CSV, such as `dataset export` writes
    #[arg(long, value_name = "FILE")]
    examples: PathBuf,
    /// Another instruction to try
    #[arg(long = "instruction", value_name = "TEXT")]
    instructions: Vec<String>,
    /// How many demonstrations a candidate has
    #[arg(long, value_name = "N", default_value_t = 3)]
    demonstrations: usize,
    /// How outputs are scored
    #[arg(long, default_value = "field_match", value_parser = ["exact_match", "field_match", "token_f1"])]
    metric: String,
    #[command(flatten)]
    split: SplitArgs,
    #[command(flatten)]
    model: ModelArgs,
}

impl CompileArgs {
    pub(super) async fn run(self, context: &Context) -> Result {
        let store = context.store().await?;
        let signature = store.catalog().signature(&self.signature).await?;
        let examples = Example::read_all(files::input(&self.examples)?, &signature)
            .map_err(|error| error.at(self.examples.display()))?;
        if let repeats @ 1.. = Example::repeated_inputs(&examples)? {
            context.out.note(format!(
                "{repeats} of the examples repeat an input under another id; it can then be in both \
                 train and holdout, which flatters the scores"
            ));
        }
        let mut job = CompileJob::new(
            self.signature,
            self.model.model().ok_or_else(|| Failure::input("pass --model or --mock"))?,
            examples,
        );
        job.instructions.extend(self.instructions);
        (job.split, job.demonstrations) = (self.split.options(), self.demonstrations);
        job.metric = match self.metric.as_str() {
            "exact_match" => Arc::new(ExactMatch),
            "token_f1" => Arc::new(TokenF1),
            _ => Arc::new(FieldMatch),
        };
        let predictor = self.model.predictor(context, Some(&job.run_id()?)).await?;
        let status = || {
            let (done, all) = job.progress();
            Status::new("scoring candidates").at(done, all)
        };
        let compile = Box::pin(store.compile(&predictor, &job));
        let report = progress::show(|| Some(status()), compile).await?;
        context.out.show(&CompileView::from(report))
    }
}
