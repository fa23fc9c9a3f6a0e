//! The flags that say who answers, and who pays.

use std::path::{Path, PathBuf};

use runtally::ledger::{Amount, AuthorizationId, Unit};
use runtally::llm::{ModelCatalog, Source};
use runtally::store::Timestamp;
use runtally::{Connection, Payer};

use crate::context::Context;
use crate::failure::Result;
use crate::files;

#[derive(Debug, Default, clap::Args)]
#[command(next_help_heading = "Provider")]
pub(crate) struct ProviderArgs {
    /// Answer from a seeded mock, with no network and no real cost
    #[arg(long, conflicts_with_all = ["base_url", "embeddings_url"])]
    pub(super) mock: bool,

    /// An OpenAI-compatible server, which needs no key [default: from the environment]
    #[arg(long, value_name = "URL")]
    base_url: Option<String>,

    /// Another server for embeddings
    #[arg(long, value_name = "URL")]
    embeddings_url: Option<String>,

    /// More prices: our JSON, LiteLLM's price file, or OpenRouter's list of models
    #[arg(long, value_name = "FILE")]
    catalog: Option<PathBuf>,
}

#[derive(Debug, Default, clap::Args)]
#[command(next_help_heading = "Budget")]
pub(crate) struct BudgetArgs {
    /// Pay from this budget, which counts dollars
    #[arg(long, value_name = "ID", conflicts_with = "max_usd")]
    budget: Option<AuthorizationId>,

    /// Pay from a new budget of this many dollars
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = dollars)]
    max_usd: Option<Amount>,
}

fn dollars(text: &str) -> runtally::ledger::Result<Amount> {
    Unit::dollars().parse(text)
}

/// The built-in prices, and those of a file, which are taken to be as old as the file.
pub(super) fn catalog(path: Option<&Path>) -> Result<ModelCatalog> {
    let Some(path) = path else { return Ok(ModelCatalog::built_in()?) };
    let own = ModelCatalog::from_json(&files::read_text(path)?);
    let modified = path.metadata().and_then(|it| it.modified()).ok();
    let as_of = modified.and_then(|it| it.duration_since(std::time::UNIX_EPOCH).ok());
    let source =
        Source::new(path.to_string_lossy(), as_of.map(|it| Timestamp::EPOCH.saturating_add(it)));
    let own = own.map_err(|error| error.at(path.display()))?.with_source(&source);
    Ok(ModelCatalog::built_in()?.extended(own))
}

impl ProviderArgs {
    pub(super) fn catalog(&self) -> Result<ModelCatalog> {
        catalog(self.catalog.as_deref())
    }

    pub(super) fn connect(&self) -> Result<Connection> {
        if self.mock {
            return Ok(Connection::mock(self.catalog()?));
        }
        let (chat, embeddings) = (self.base_url.as_deref(), self.embeddings_url.as_deref());
        Ok(Connection::from_env(chat, embeddings, self.catalog()?)?)
    }
}

impl BudgetArgs {
    /// The payer that the flags name, if they do.
    pub(super) fn chosen(&self) -> Option<Payer> {
        let new = self.max_usd.map(|limit| Payer::AtMost { limit, owner: Context::user() });
        new.or_else(|| self.budget.clone().map(Payer::Budget))
    }

    pub(super) fn payer(&self, context: &Context, provider: &ProviderArgs) -> Payer {
        if let Some(id) = self.budget.as_ref().filter(|_| provider.mock) {
            context.out.note(format!("the mock's pretend costs count against the budget {id}"));
        }
        self.chosen().unwrap_or_default()
    }
}
