use runtally_llm::{Model, ModelCatalog, Source};
use runtally_store::{ErrorClass, Timestamp};
use serde::Serialize;

use crate::{Error, Result};

const SECONDS_A_DAY: u64 = 24 * 60 * 60;

/// What a model is charged at, and how far that can be trusted.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PriceView {
    /// The name that was asked for.
    pub model: String,
    /// The entry that it is priced as.
    #[serde(flatten)]
    pub entry: Model,
    /// Where that came from.
    pub source: Option<Source>,
    /// How many whole days ago that was last known to be right.
    pub age_days: Option<u64>,
}

impl PriceView {
    /// Those of `models`, or of every priced model of `catalog` if there are none.
    pub fn all(catalog: &ModelCatalog, models: &[String], now: Timestamp) -> Result<Vec<Self>> {
        let view = |model: &String| {
            let entry = catalog.priced(model)?.at(now).into_owned();
            let as_of = entry.source.as_ref().and_then(|source| source.as_of);
            let age_days = as_of.map(|then| now.since(then).as_secs() / SECONDS_A_DAY);
            Some(Self { model: model.clone(), source: entry.source.clone(), entry, age_days })
        };
        let unpriced = |model| {
            let message = format!(
                "{model} has no price; `runtally prices --fetch FILE` gets current prices, for --catalog FILE"
            );
            Error::new(runtally_llm::ErrorKind::Unpriced.code(), ErrorClass::Refused, message)
        };
        if models.is_empty() {
            return Ok(catalog.models().iter().filter_map(|model| view(&model.slug)).collect());
        }
        models.iter().map(|model| view(model).ok_or_else(|| unpriced(model))).collect()
    }
}
