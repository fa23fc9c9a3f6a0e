//! Predicting, and compiling.

use std::collections::HashMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use runtally::PhaseCall;
use runtally::canon::{Digest, Value};
use runtally::catalog::SignatureId;
use runtally::ledger::Unit;
use runtally::llm::{Meter, Model};
use runtally::phases::Phase;
use runtally::predict::{
    CompileJob, ExactMatch, Example, FieldMatch, Predictor, Request, Split, SplitOptions, TokenF1,
};
use runtally::text::Json;

use super::provider::{BudgetArgs, ProviderArgs};
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::files::unreadable;
use crate::progress::{self, Status};
use crate::table::{Table, row, shorten};
use crate::views;

const MOCK_MODEL: &str = "mock";
/// The mock's calls are priced as this model's, so that a budget can be tried out.
const MOCK_PRICED_AS: &str = "openai/gpt-4o-mini";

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
        let (store, catalog, (provider, _)) =
            (context.store().await?, self.provider.catalog()?, self.provider.provider()?);
        let (mock, budget) = (
            Model::new(MOCK_MODEL, catalog.price(MOCK_PRICED_AS)),
            self.budget.or_unlimited(context, self.provider.mock, job).await?,
        );
        Ok(Predictor::new(store.journal(), Meter::new(provider, budget, catalog.with(mock)).await?))
    }
}

fn open(path: &Path) -> Result<Box<dyn Read>> {
    Ok(if path == "-" {
        Box::new(std::io::stdin())
    } else {
        Box::new(std::fs::File::open(path).map_err(|error| unreadable(path, error))?)
    })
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
        let address = provider.provider()?.1.unwrap_or_else(|| MOCK_MODEL.into());
        Ok(Some(PhaseCall::new(phase, test, condition, &address, &self.out)))
    }
}

impl PredictArgs {
    pub(super) async fn run(self, context: &Context) -> Result {
        let input = Value::of(
            &Json::from_reader(open(&self.input)?)
                .map_err(|error| unreadable(&self.input, error))?,
        )?;
        let request = self
            .canary_key
            .into_iter()
            .fold(Request::new(self.signature, self.run), Request::canary_key);
        let request = self.call.into_iter().fold(request, Request::call_id);
        let (request, predictor) = (
            self.model.model().into_iter().fold(request, Request::model),
            self.model.predictor(context, None).await?,
        );
        let (predicted, record) = match self.phase.call(&self.model.provider)? {
            Some(call) => {
                let outcome =
                    progress::spin("predicting", call.predict(&predictor, &request, &input))
                        .await?;
                (outcome.prediction, outcome.record)
            }
            None => {
                (progress::spin("predicting", predictor.predict(&request, &input)).await, Ok(None))
            }
        };
        // An answer that has been paid for is shown even if its record could not be written.
        let recorded = record.clone().map(drop).map_err(Failure::from);
        let record = record.ok().flatten().map(|path| path.display().to_string());
        if let Some(record) = &record {
            context.out.note(format!("its record is {record}"));
        }
        let (output, receipt) = predicted.map_err(|error| {
            let receipt =
                error.receipt().map(|receipt| format!("its receipt is {}", receipt.receipt_id));
            receipt
                .into_iter()
                .fold(Failure::from(error), |failure, advice| failure.with_advice(&advice))
        })?;
        if context.out.is_json() {
            return context
                .out
                .json(&Value::from([
                    ("output", output),
                    ("receipt", receipt.fields()?),
                    ("record", record.into()),
                ]))
                .and(recorded);
        }
        context.out.note(format!(
            "receipt {}, by {}, cost {}",
            receipt.receipt_id,
            receipt.compiled_id,
            match (Unit::dollars().format(receipt.cost), receipt.is_estimated) {
                (cost, false) => cost,
                (_, true) if receipt.cost.get() == 0 =>
                    "unknown, since the model has no price".into(),
                (cost, true) => cost + ", estimated",
            }
        ));
        context.out.json(&output).and(recorded)
    }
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

/// Splits go by id, and an export gives each prediction its own.
fn note_repeated_inputs(context: &Context, examples: &[Example]) -> Result {
    let (mut first_ids, mut repeats) = (HashMap::new(), 0);
    for Example { id, input, .. } in examples {
        repeats += usize::from(*first_ids.entry(Digest::of(input)?).or_insert(id) != id);
    }
    if repeats > 0 {
        context.out.note(format!(
            "{repeats} of the examples repeat an input under another id; it can then be in both train \
             and holdout, which flatters the scores"
        ));
    }
    Ok(())
}

impl CompileArgs {
    pub(super) async fn run(self, context: &Context) -> Result {
        let store = context.store().await?;
        let signature = store.catalog().signature(&self.signature).await?;
        let examples = Example::read_all(open(&self.examples)?, &signature)
            .map_err(|error| error.at(self.examples.display()))?;
        note_repeated_inputs(context, &examples)?;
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
        let (predictor, status) =
            (self.model.predictor(context, Some(&job.run_id()?)).await?, || Status {
                text: "scoring candidates".into(),
                share: Some(job.progress()),
            });
        let report = progress::show(status, Box::pin(store.compile(&predictor, &job))).await?;

        let mut table = Table::new([
            "CANDIDATE",
            "DEMOS",
            "TRAIN",
            "HOLDOUT",
            "TEST",
            "COST",
            "",
            "INSTRUCTIONS",
        ]);
        for it in &report.candidates {
            let [train, holdout, test] = it
                .evaluations
                .each_ref()
                .map(|of| of.score.map(|score| format!("{score:.3}")).unwrap_or_default());
            let (cost, mark) = (
                Unit::dollars().format(it.cost),
                if it.compiled_id == report.selected { "selected" } else { "" },
            );
            table.push(row![
                it.compiled_id,
                it.demonstrations,
                train,
                holdout,
                test,
                cost,
                mark,
                shorten(&it.instructions, 30)
            ]);
        }
        let mut json = views::fields(&report)?;
        json.insert("run_id".into(), report.run_id().into());
        context.out.listing(&json, &table)
    }
}
