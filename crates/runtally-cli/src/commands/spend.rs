//! What models cost, and what they have cost.

use std::path::PathBuf;

use runtally::canon::Value;
use runtally::ledger::{AuthorizationId, CallFilter};
use runtally::llm::ModelCatalog;
use runtally::store::{Clock, SystemClock, Timestamp};
use runtally::views::{PriceView, SpendView};

use super::provider::catalog;
use crate::context::Context;
use crate::failure::Result;
use crate::{files, progress};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Filter")]
pub(crate) struct FilterArgs {
    /// Only the calls of the gateway key with this name
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
    /// Only those of this run
    #[arg(long)]
    run: Option<String>,
    /// Only those to this model
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
    /// Only those from this time on, such as 2027-03-01 or 2027-03-01T12:00:00Z
    #[arg(long, value_name = "TIME")]
    since: Option<Timestamp>,
    /// Only those before this time
    #[arg(long, value_name = "TIME")]
    until: Option<Timestamp>,
}

impl From<FilterArgs> for CallFilter {
    fn from(FilterArgs { key, run, model, since, until }: FilterArgs) -> Self {
        let mut filter = Self::default();
        (filter.key, filter.run, filter.model) = (key, run, model);
        (filter.since, filter.until) = (since, until);
        filter
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct SpendArgs {
    /// Only this budget and those in it [default: all that count dollars, but the mock's]
    budget: Option<AuthorizationId>,
    #[command(flatten)]
    filter: FilterArgs,
}

impl SpendArgs {
    pub(super) async fn run(self, context: &Context) -> Result {
        let store = match self.budget {
            Some(_) => Some(context.store().await?),
            None => context.store_if_any().await?,
        };
        let Some(store) = store else { return context.out.show(&SpendView::default()) };
        let (ledger, filter) = (store.ledger(), store.resolve_filter(self.filter.into()).await?);
        let view =
            progress::spin("reading the ledger", SpendView::read(&ledger, self.budget, &filter));
        context.out.show(&view.await?)
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct PricesArgs {
    /// Only these models
    #[arg(value_name = "MODEL")]
    models: Vec<String>,

    /// More prices: our JSON, LiteLLM's price file, or OpenRouter's list of models
    #[arg(long, value_name = "FILE")]
    catalog: Option<PathBuf>,

    /// Download LiteLLM's current price file to FILE, for use as a --catalog
    #[arg(long, value_name = "FILE", conflicts_with_all = ["models", "catalog"])]
    fetch: Option<PathBuf>,

    /// Download from here instead, such as OpenRouter's list of models
    #[arg(long, value_name = "URL", requires = "fetch")]
    from: Option<String>,
}

impl PricesArgs {
    pub(super) async fn run(self, context: &Context) -> Result {
        if let Some(path) = &self.fetch {
            let fetch =
                ModelCatalog::fetch(self.from.as_deref().unwrap_or(ModelCatalog::LITELLM_URL));
            let (catalog, text) = progress::spin("fetching prices", fetch).await?;
            files::write_bytes(context, path, text).await?;
            let count = catalog.models().iter().filter(|model| model.price.is_some()).count();
            let said = format!("{} has the prices of {count} models", path.display());
            return context.out.result(&Value::from([("models", count.into())]), said);
        }
        let catalog = catalog(self.catalog.as_deref())?;
        let prices = |models: &[String]| PriceView::all(&catalog, models, SystemClock.now());
        let (priced, unpriced): (Vec<_>, Vec<_>) =
            self.models.iter().cloned().partition(|model| catalog.priced(model).is_some());
        // As JSON, the error is the one value.
        if !(priced.is_empty() || unpriced.is_empty() || context.out.is_json()) {
            context.out.show(&prices(&priced)?)?;
        }
        context.out.show(&prices(&self.models)?)
    }
}
