//! Models, and the lists that they are found in.

mod fetch;
mod litellm;
mod model;
pub(crate) mod openrouter;

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use runtally_canon::Digest;
use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use self::model::{Model, Scheduled, Source};
use crate::{Error, Price, Result};

const BUILT_IN_AS_OF: &str = "2026-12-24T00:00:00Z";

/// Models and their prices, with a version and a hash that a run can record.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Written")]
pub struct ModelCatalog {
    version: String,
    models: Vec<Model>,
    /// Where each slug first stands in `models`.
    #[serde(skip)]
    places: HashMap<String, usize>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    version: String,
    models: Vec<Model>,
}

impl From<Written> for ModelCatalog {
    fn from(Written { version, models }: Written) -> Self {
        let places = models.iter().enumerate().rev().map(|(place, it)| (it.slug.clone(), place));
        Self { places: places.collect(), version, models }
    }
}

impl ModelCatalog {
    /// The catalog that comes with this release.
    pub fn built_in() -> Result<Self> {
        let source = Source::new(model::BUILT_IN, BUILT_IN_AS_OF.parse().ok());
        Ok(Self::from_json(include_str!("../models.json"))?.with_source(&source))
    }

    /// Reads `{"version": …, "models": [{"slug": …, "price": {"input": …, "output": …}}]}`,
    /// LiteLLM's price file, or OpenRouter's list of models.
    pub fn from_json(text: &str) -> Result<Self> {
        let invalid = |why: &dyn std::fmt::Display| {
            Error::invalid(format!("the model catalog is not valid: {why}"))
        };
        let json: Value = serde_json::from_str(text).map_err(|why| invalid(&why))?;
        let (format, mut models) = match json.as_object() {
            _ if json["data"].is_array() => ("openrouter", openrouter::models(&json)),
            Some(entries) if litellm::has_written(entries) => ("litellm", litellm::models(entries)),
            _ => return serde_json::from_str(text).map_err(|why| invalid(&why)),
        };
        if models.iter().all(|model| model.price.is_none()) {
            return Err(invalid(&"none of its models has a price"));
        }
        for model in models.iter_mut().filter(|model| !model.slug.ends_with(":free")) {
            model.is_zero_unconfirmed = model.costs_nothing();
        }
        let version =
            format!("{format}-{}", Digest::of(&models).map_err(Error::invalid)?.prefix(12));
        Ok(Written { version, models }.into())
    }

    /// Says where all of its models came from.
    #[must_use]
    pub fn with_source(mut self, source: &Source) -> Self {
        self.models.iter_mut().for_each(|model| model.source = Some(source.clone()));
        self
    }

    /// This catalog with the models of `other`, which replace those of the same slug.
    #[must_use]
    pub fn extended(mut self, other: Self) -> Self {
        self.version = format!("{}+{}", self.version, other.version);
        self.with_all(other.models)
    }

    /// This catalog with `model`, in place of any of the same slug.
    #[must_use]
    pub fn with(self, model: Model) -> Self {
        self.with_all([model])
    }

    fn with_all(mut self, newer: impl IntoIterator<Item = Model>) -> Self {
        let mut seen = HashSet::new();
        self.models.extend(newer);
        let latest = self.models.into_iter().rev().filter(|model| seen.insert(model.slug.clone()));
        let mut models: Vec<_> = latest.collect();
        models.reverse();
        Written { version: self.version, models }.into()
    }

    /// Its version.
    pub fn version(&self) -> &str {
        &self.version
    }

    /// The digest of its content.
    pub fn hash(&self) -> Result<Digest> {
        Digest::of(self).map_err(Error::invalid)
    }

    /// All of its models.
    pub fn models(&self) -> &[Model] {
        &self.models
    }

    /// The model called `slug`. OpenAI's are also known by the names that OpenAI itself uses, and
    /// OpenRouter's by the names that it uses.
    pub fn find(&self, slug: &str) -> Option<&Model> {
        let prefixed = |prefix| self.places.get(&format!("{prefix}/{slug}"));
        let place = self.places.get(slug).or_else(|| prefixed("openai"));
        place.or_else(|| prefixed("openrouter")).map(|place| &self.models[*place])
    }

    /// The model whose prices `slug` is charged at: its own entry, or for a dated name that has
    /// none, the entry of the name without its date. A fine-tuned model has that of its base, and a free tier costs nothing.
    pub fn priced(&self, slug: &str) -> Option<Cow<'_, Model>> {
        let base = || Some(&slug[.."ft:".len() + slug.strip_prefix("ft:")?.find(':')?]);
        match self.find(slug).or_else(|| self.find(undated(slug).or_else(base)?)) {
            Some(model) if model.price.is_some() || !model.schedule.is_empty() => {
                Some(Cow::Borrowed(model))
            }
            _ if self.is_free(slug) => Some(Cow::Owned(Model {
                is_free: true,
                ..Model::new(slug, Some(Price::default()))
            })),
            _ => None,
        }
    }

    /// The same at `time`. Under a limit, a model without a price that can be trusted is refused.
    pub(crate) fn held_to(
        &self,
        slug: &str,
        is_limited: bool,
        time: Timestamp,
    ) -> Result<Cow<'_, Model>> {
        let model = self.priced(slug).map(|model| match model {
            Cow::Borrowed(model) => model.at(time),
            free @ Cow::Owned(_) => free,
        });
        let refusal = match model.filter(|model| model.price.is_some()) {
            Some(model) if model.is_zero_unconfirmed && model.costs_nothing() => {
                Error::unconfirmed(slug)
            }
            Some(model) => return Ok(model),
            None => Error::unpriced(slug),
        };
        if is_limited { Err(refusal) } else { Ok(Cow::Owned(Model::new(slug, None))) }
    }

    /// Whether the model is on a free tier, by its name or by this catalog.
    pub fn is_free(&self, slug: &str) -> bool {
        slug.ends_with(":free") || self.find(slug).is_some_and(|model| model.is_free)
    }

    /// The usual price of the model that `slug` is [priced](Self::priced) as.
    pub fn price(&self, slug: &str) -> Option<Price> {
        self.priced(slug)?.price
    }
}

/// `slug` without a date at its end, as OpenAI, Anthropic and Vertex write one.
fn undated(slug: &str) -> Option<&str> {
    ["-20##-##-##", "-20######", "@20######"].into_iter().find_map(|shape| {
        let (name, date) = slug.split_at_checked(slug.len().checked_sub(shape.len())?)?;
        let fits = |(wanted, found): (u8, u8)| match wanted {
            b'#' => found.is_ascii_digit(),
            _ => wanted == found,
        };
        shape.bytes().zip(date.bytes()).all(fits).then_some(name)
    })
}

/// `price` with each of these prices of one token. Both formats write 0 for "not priced apart".
fn overlaid(price: Price, rates: impl IntoIterator<Item = (crate::Rate, f64)>) -> Option<Price> {
    use crate::Rate::{Input, Output, Reasoning};

    let stated = |(rate, dollars): &(_, f64)| *dollars != 0.0 || [Input, Output].contains(rate);
    let mut rates: Vec<_> = rates.into_iter().filter(stated).collect();
    // Reasoning is output, so a price of its own rises with that of the output.
    let output = rates.iter().find(|(rate, _)| *rate == Output).map(|(_, dollars)| *dollars);
    if let Some(dollars) = output.filter(|_| price.has(Reasoning) && price.of(Output).get() > 0) {
        let ratio = price.of(Reasoning).get() as f64 / price.of(Output).get() as f64;
        rates.insert(0, (Reasoning, dollars * ratio));
    }
    rates.into_iter().try_fold(price, |price, (rate, dollars)| {
        Some(price.with(rate, crate::price::nanodollars(dollars * 1e6)?))
    })
}

/// A count, also where it is written as `128000.0`.
pub(crate) fn whole(number: &Value) -> Option<u64> {
    number.as_u64().or_else(|| number.as_f64()?.to_string().parse().ok())
}
