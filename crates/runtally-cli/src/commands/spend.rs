//! What models cost, and what they have cost.

use std::path::PathBuf;

use runtally::ledger::AuthorizationId;
use runtally::store::{Clock, SystemClock};
use runtally::views::{PriceView, SpendView};

use super::provider::catalog;
use crate::context::Context;
use crate::failure::Result;
use crate::progress;

#[derive(Debug, clap::Args)]
pub(crate) struct SpendArgs {
    /// Only this budget [default: all that count dollars, but the mock's]
    budget: Option<AuthorizationId>,
}

impl SpendArgs {
    pub(super) async fn run(self, context: &Context) -> Result {
        let store = match self.budget {
            Some(_) => Some(context.store().await?),
            None => context.store_if_any().await?,
        };
        let Some(store) = store else { return context.out.show(&SpendView::default()) };
        let ledger = store.ledger();
        let view = progress::spin("reading the ledger", SpendView::read(&ledger, self.budget));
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
}

impl PricesArgs {
    pub(super) fn run(self, context: &Context) -> Result {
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
