//! The flags that say who answers, and who pays.

use std::path::PathBuf;
use std::sync::Arc;

use runtally::Runtally;
use runtally::ledger::{Amount, AuthorizationId, Budget, Mode, Terms, Unit};
use runtally::llm::{Client, Endpoint, Mock, ModelCatalog, Provider};
use runtally::text::Decoder;

use crate::context::Context;
use crate::failure::Result;
use crate::files::unreadable;

#[derive(Debug, Default, clap::Args)]
#[command(next_help_heading = "Provider")]
pub(crate) struct ProviderArgs {
    /// Answer from a seeded mock, with no network and no real cost
    #[arg(long, conflicts_with_all = ["base_url", "embeddings_url"])]
    pub(super) mock: bool,

    /// An OpenAI-compatible server, which needs no key [default: from the environment]
    #[arg(long, value_name = "URL")]
    pub(super) base_url: Option<String>,

    /// Another server for embeddings
    #[arg(long, value_name = "URL")]
    pub(super) embeddings_url: Option<String>,

    /// A JSON file with more models and prices
    #[arg(long, value_name = "FILE")]
    pub(super) catalog: Option<PathBuf>,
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

impl ProviderArgs {
    pub(super) fn catalog(&self) -> Result<ModelCatalog> {
        let Some(path) = &self.catalog else { return Ok(ModelCatalog::built_in()?) };
        let text = std::fs::File::open(path)
            .map_err(Into::into)
            .and_then(|file| Decoder::new(file).read_all());
        let own = ModelCatalog::from_json(&text.map_err(|error| unreadable(path, error))?);
        Ok(ModelCatalog::built_in()?.extended(own.map_err(|error| error.at(path.display()))?))
    }

    /// The client, with the address that it sends chats to.
    pub(super) fn client(&self) -> Result<(Client, String)> {
        let endpoint = Endpoint::from_env(self.base_url.as_deref())?;
        let (address, mut client) = (endpoint.to_string(), Client::new(endpoint.clone())?);
        if let Some(url) = &self.embeddings_url {
            client = client
                .with_embeddings(endpoint.for_embeddings(url, |name| std::env::var(name).ok())?)?;
        }
        Ok((client, address))
    }

    /// The provider, with its address unless it is the mock.
    pub(super) fn provider(&self) -> Result<(Arc<dyn Provider>, Option<String>)> {
        if self.mock {
            return Ok((Arc::new(Mock::new()), None));
        }
        self.client().map(|(client, address)| (Arc::new(client) as _, Some(address)))
    }
}

impl BudgetArgs {
    /// The budget that the flags name or make, if they do.
    ///
    /// The same `job` under the same limit gets the same budget, with the replies that it has kept.
    pub(super) async fn chosen(
        &self,
        store: &Runtally,
        job: Option<&str>,
    ) -> Result<Option<Budget>> {
        let Some(limit) = self.max_usd else {
            return Ok(self.budget.clone().map(|id| store.ledger().budget(id)));
        };
        let terms = |owner: &str| Terms::new(owner, Unit::dollars()).total(limit);
        Ok(Some(match job {
            Some(job) => {
                store
                    .ledger()
                    .authorize_as(format!("{job}-{}", limit.get()).parse()?, terms(job))
                    .await?
            }
            None => store.ledger().authorize(terms(&Context::user())).await?,
        }))
    }

    /// The chosen budget, or else the unlimited one. The mock has its own, since its costs are pretence.
    pub(super) async fn or_unlimited(
        &self,
        context: &Context,
        mock: bool,
        job: Option<&str>,
    ) -> Result<Budget> {
        let store = context.store_or_new().await?;
        if let Some(id) = self.budget.as_ref().filter(|_| mock) {
            context.out.note(format!("the mock's pretend costs count against the budget {id}"));
        }
        Ok(match self.chosen(store, job).await? {
            Some(budget) => budget,
            None if mock => {
                store
                    .ledger()
                    .authorize_as(
                        "mock".parse()?,
                        Terms::new("mock", Unit::dollars()).mode(Mode::System),
                    )
                    .await?
            }
            None => store.ledger().system(Unit::dollars()).await?,
        })
    }
}
