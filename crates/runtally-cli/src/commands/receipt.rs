//! Receipts, and the datasets that are made of them.

use std::collections::HashMap;
use std::path::PathBuf;

use runtally::canon::{Map, Value};
use runtally::catalog::SignatureId;
use runtally::ledger::Unit;
use runtally::predict::{Dataset, Receipt};

use super::predict::SplitArgs;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::files;
use crate::table::{Table, row};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum ReceiptCommand {
    /// List receipts
    List {
        /// Only those of this run
        #[arg(long)]
        run: Option<String>,
    },
    /// Show a receipt and its trace
    Show {
        /// A receipt's id, or RUN:SEQ
        receipt: String,
    },
    /// Evaluate a receipt's decision again; exits 1 if its hash differs
    Replay {
        /// A receipt's id, or RUN:SEQ
        receipt: String,
    },
}

fn view((seq, receipt): &(u64, Receipt)) -> Result<Map> {
    Ok(receipt.fields()?.to::<Map>()?.into_iter().chain([("seq".into(), (*seq).into())]).collect())
}

async fn find(context: &Context, text: &str) -> Result<(u64, Receipt)> {
    let place = text.rsplit_once(':').and_then(|(run, seq)| Some((run, seq.parse::<u64>().ok()?)));
    let all = context.store().await?.journal().receipts(place.map(|(run, _)| run)).await?;
    let found = all.into_iter().find(|(seq, receipt)| {
        place.map_or(receipt.receipt_id == text, |(_, wanted)| *seq == wanted)
    });
    found.ok_or_else(|| Failure::input(format!("there is no receipt {text:?}")))
}

impl ReceiptCommand {
    pub(super) async fn run(self, context: &Context) -> Result {
        match self {
            Self::List { run } => {
                let all = match context.store_if_any().await? {
                    Some(store) => store.journal().receipts(run.as_deref()).await?,
                    None => Vec::new(),
                };
                let rows = all.iter().map(|(seq, it)| {
                    row![
                        it.receipt_id,
                        format!("{}:{seq}", it.run_id),
                        it.compiled_id,
                        it.decision.reason_code,
                        Unit::dollars().format(it.cost)
                    ]
                });
                let table = Table::new(["RECEIPT", "RUN:SEQ", "ARTIFACT", "REASON", "COST"])
                    .with_rows(rows);
                context.out.listing(&all.iter().map(view).collect::<Result<Vec<_>>>()?, &table)
            }
            Self::Show { receipt } => {
                let found = find(context, &receipt).await?;
                let mut json = view(&found)?;
                json.insert(
                    "trace".into(),
                    context.store().await?.journal().payload(&found.1.trace).await?,
                );
                context.out.record(&json)
            }
            Self::Replay { receipt } => {
                let (_, receipt) = find(context, &receipt).await?;
                let (hash, reason) = (receipt.replay()?, receipt.decision.reason_code);
                if hash != receipt.decision.evaluation_hash {
                    return Err(Failure::check_failed(format!(
                        "the decision now gives {hash}, not {}",
                        receipt.decision.evaluation_hash
                    )));
                }
                let json = [
                    ("ok", true.into()),
                    ("reason_code", reason.code().into()),
                    ("evaluation_hash", hash.into()),
                ];
                context.out.result(&Value::from(json), format!("{reason} {hash}"))
            }
        }
    }
}

#[derive(Debug, clap::Subcommand)]
pub(crate) enum DatasetCommand {
    /// Write answered predictions as JSON Lines, labelled by the model that answered them
    Export {
        /// Only this signature's
        signature: Option<SignatureId>,
        /// Where to write them [default: standard output]
        #[arg(short, long, value_name = "FILE")]
        out: Option<PathBuf>,
        #[command(flatten)]
        split: SplitArgs,
    },
}

impl DatasetCommand {
    pub(super) async fn run(self, context: &Context) -> Result {
        let Self::Export { signature, out, split } = self;
        let store = context.store().await?;
        if let Some(id) = &signature {
            store.catalog().signature(id).await?;
        }
        let (examples, skipped) = store.journal().examples(signature.as_ref()).await?;
        let mut dataset = Dataset::new(
            examples.iter().map(|example| example.id.clone()).collect(),
            &split.options(),
        )?;
        dataset.skipped = skipped;
        let splits: HashMap<_, _> = dataset
            .ids
            .named()
            .into_iter()
            .flat_map(|(name, ids)| ids.iter().map(move |id| (id, name)))
            .collect();
        let records = examples.into_iter().filter_map(|it| {
            Some(Value::from([
                ("split", splits.get(&it.id)?.as_str().into()),
                ("id", it.id.into()),
                ("input", it.input),
                ("output", it.output),
            ]))
        });
        let records: Vec<_> = records.collect();
        if let Some(path) = &out {
            files::write(path, |file| {
                records.iter().try_for_each(|record| {
                    Ok(writeln!(
                        file,
                        "{}",
                        serde_json::to_string(record).map_err(Failure::system)?
                    )?)
                })
            })
            .await?;
        }
        if context.out.is_json() {
            return context.out.json(&Value::from([
                ("dataset_hash", dataset.dataset_hash.into()),
                ("counts", dataset.counts()),
                ("examples", records.into()),
            ]));
        }
        context.out.note(format!("dataset {}: {}", dataset.dataset_hash, dataset.counts()));
        records.iter().filter(|_| out.is_none()).try_for_each(|record| context.out.json(record))
    }
}
