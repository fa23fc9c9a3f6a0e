use std::path::{Path, PathBuf};

use runtally::canon::Value;
use runtally::catalog::{Signature, SignatureId};
use runtally::predict::{Direct, RlmLite, Strategy};
use runtally::text::{Decoder, Json};
use runtally::views::SignatureView;

use crate::context::Context;
use crate::failure::Result;
use crate::files::unreadable;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Add a signature from a TOML or JSON file, and print its id
    Add { file: PathBuf },
    /// List the signatures
    List,
    /// Show a signature and its hashes
    Show { signature: SignatureId },
}

fn read_signature(path: &Path) -> Result<Signature, Box<dyn std::error::Error>> {
    let text = Decoder::new(std::fs::File::open(path)?).read_all()?;
    let is_json = text
        .lines()
        .find(|line| !runtally::text::is_filler(line))
        .is_some_and(|line| line.trim_start().starts_with('{'));
    let value: Value =
        if is_json { Value::of(&Json::parse_lenient(&text)?)? } else { toml::from_str(&text)? };
    let signature = value.to()?;
    runtally::predict::check_signature(&signature)?;
    Ok(signature)
}

impl Command {
    pub(super) async fn run(self, context: &Context) -> Result {
        match self {
            Self::Add { file } => {
                let signature = read_signature(&file).map_err(|error| unreadable(&file, error))?;
                let strategy = signature.program_template.as_str();
                if ![Direct::default().id(), RlmLite::default().id()].contains(&strategy) {
                    context
                        .out
                        .note(format!("{strategy:?} is no strategy that this program can run"));
                }
                let id = context.store_or_new().await?.catalog().add_signature(&signature).await?;
                context.out.result(&SignatureView::new(signature)?, id)
            }
            Self::List => {
                context.list(async |store| SignatureView::all(&store.catalog()).await).await
            }
            Self::Show { signature } => {
                let signature = context.store().await?.catalog().signature(&signature).await?;
                context.out.show(&SignatureView::new(signature)?)
            }
        }
    }
}
