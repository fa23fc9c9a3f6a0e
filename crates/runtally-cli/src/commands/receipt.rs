//! Receipts, and the datasets that are made of them.

use std::path::PathBuf;

use runtally::catalog::SignatureId;

use super::predict::SplitArgs;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::files;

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

impl ReceiptCommand {
    pub(super) async fn run(self, context: &Context) -> Result {
        match self {
            Self::List { run } => {
                context.list(async |store| store.receipts(run.as_deref()).await).await
            }
            Self::Show { receipt } => {
                let store = context.store().await?;
                context
                    .out
                    .show(&store.find_receipt(&receipt).await?.with_trace(&store.journal()).await?)
            }
            Self::Replay { receipt } => {
                let replay = context.store().await?.find_receipt(&receipt).await?.replay()?;
                context
                    .out
                    .result(&replay, format!("{} {}", replay.reason_code, replay.evaluation_hash))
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
        let dataset = context.store().await?.dataset(signature.as_ref(), &split.options()).await?;
        if let Some(path) = &out {
            let lines =
                dataset.examples.iter().map(|it| serde_json::to_string(it).map(|it| it + "\n"));
            let text = lines.collect::<Result<String, _>>().map_err(Failure::system)?;
            files::write_bytes(context, path, text).await?;
        }
        if context.out.is_json() {
            return context.out.json(&dataset);
        }
        context.out.note(format!("dataset {}: {}", dataset.dataset_hash, dataset.counts));
        dataset.examples.iter().filter(|_| out.is_none()).try_for_each(|it| context.out.json(it))
    }
}
