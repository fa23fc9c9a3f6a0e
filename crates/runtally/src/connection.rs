//! Who answers a model call, and who pays for it.

use std::sync::Arc;
use std::time::Duration;

use runtally_ledger::{Amount, AuthorizationId, Budget, Mode, Terms, Unit};
use runtally_llm::{Client, Endpoint, Meter, Mock, ModelCatalog, Provider};
use runtally_store::{ErrorClass, boxed};

use crate::views::spend::MOCK_BUDGET;
use crate::{Error, Result, Runtally};

const LIST_WITHIN: Duration = Duration::from_secs(20);

/// A provider of models, with their prices.
#[derive(Debug, Clone)]
pub struct Connection {
    /// `None` for the mock.
    pub(crate) server: Option<Server>,
    pub(crate) models: ModelCatalog,
}

#[derive(Debug, Clone)]
pub(crate) struct Server {
    client: Client,
    pub(crate) address: String,
    #[cfg(feature = "sample")]
    pub(crate) embeddings_url: Option<String>,
}

/// The budget that pays for model calls.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Payer {
    /// The tenant's budget without a limit. The mock has its own, since its costs are pretence.
    #[default]
    Unlimited,
    /// A budget that exists, and counts dollars.
    Budget(AuthorizationId),
    /// A new budget.
    AtMost {
        /// Its total, in billionths of a dollar.
        limit: Amount,
        /// Whose it is.
        owner: String,
    },
}

impl Connection {
    /// The seeded mock, which needs no network and costs nothing.
    pub fn mock(models: ModelCatalog) -> Self {
        Self { server: None, models }
    }

    /// The OpenAI-compatible server at `base_url`, or else the one that the environment names, with
    /// another for embeddings if `embeddings_url` is given. Keys come from the environment.
    pub fn from_env(
        base_url: Option<&str>,
        embeddings_url: Option<&str>,
        models: ModelCatalog,
    ) -> Result<Self> {
        let endpoint = Endpoint::from_env(base_url)?;
        let mut client = Client::new(endpoint.clone())?;
        if let Some(url) = embeddings_url {
            let other = endpoint.for_embeddings(url, |name| std::env::var(name).ok())?;
            client = client.with_embeddings(other)?;
        }
        let server = Server {
            client,
            address: endpoint.to_string(),
            #[cfg(feature = "sample")]
            embeddings_url: embeddings_url.map(String::from),
        };
        Ok(Self { server: Some(server), models })
    }

    /// Where chats are sent; `None` for the mock.
    pub fn address(&self) -> Option<&str> {
        self.server.as_ref().map(|server| server.address.as_str())
    }

    /// Those of `slugs` that the server does not list. Asking checks the key and spends nothing.
    pub async fn unlisted<'a>(
        &self,
        slugs: impl IntoIterator<Item = &'a str>,
    ) -> Result<Vec<&'a str>> {
        let Some(server) = &self.server else { return Ok(Vec::new()) };
        let failed = |why: String| Error::new("provider_failed", ErrorClass::System, why);
        let listed = tokio::time::timeout(LIST_WITHIN, server.client.models())
            .await
            .map_err(|_| failed(format!("the provider did not answer within {LIST_WITHIN:?}")))?
            .map_err(|fault| failed(fault.to_string()))?;
        let is_listed = |slug: &str| {
            listed.iter().any(|model| {
                // Ollama lists a model with its default tag.
                model.slug.trim_end_matches(":latest") == slug.trim_end_matches(":latest")
                    || slug.strip_prefix("openai/") == Some(&model.slug)
            })
        };
        Ok(slugs.into_iter().filter(|slug| !is_listed(slug)).collect())
    }

    /// Model calls that `budget` pays for.
    #[boxed]
    pub async fn meter(&self, budget: Budget) -> Result<Meter> {
        let provider: Arc<dyn Provider> = match &self.server {
            Some(server) => Arc::new(server.client.clone()),
            None => Arc::new(Mock::new()),
        };
        Ok(Meter::new(provider, budget, self.models.clone()).await?)
    }
}

impl Runtally {
    /// The budget that `payer` names or makes, for calls through `connection`.
    ///
    /// The same `job` under the same limit gets the same budget, with the replies that it has kept.
    #[boxed]
    pub async fn budget_for(
        &self,
        payer: &Payer,
        connection: &Connection,
        job: Option<&str>,
    ) -> Result<Budget> {
        let (ledger, dollars) = (self.ledger(), |owner: &str| Terms::new(owner, Unit::dollars()));
        Ok(match (payer, job) {
            (Payer::Budget(id), _) => ledger.find(id.as_str()).await?,
            (Payer::AtMost { limit, .. }, Some(job)) => {
                let id = format!("{job}-{}", limit.get()).parse()?;
                ledger.authorize_as(id, dollars(job).total(*limit)).await?
            }
            (Payer::AtMost { limit, owner }, None) => {
                ledger.authorize(dollars(owner).total(*limit)).await?
            }
            (Payer::Unlimited, _) if connection.server.is_none() => {
                ledger
                    .authorize_as(MOCK_BUDGET.parse()?, dollars(MOCK_BUDGET).mode(Mode::System))
                    .await?
            }
            (Payer::Unlimited, _) => ledger.system(Unit::dollars()).await?,
        })
    }
}
