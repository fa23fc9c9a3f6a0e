use runtally_canon::Digest;
use runtally_ledger::{Amount, Unit};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const TOKENS_A_PRICE: u128 = 1_000_000;

/// What a million tokens cost. In a file both prices are dollars as text, such as `"0.15"`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "WrittenPrice", into = "WrittenPrice")]
pub struct Price {
    input: Amount,
    output: Amount,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenPrice {
    input: String,
    output: String,
}

impl TryFrom<WrittenPrice> for Price {
    type Error = Error;

    fn try_from(WrittenPrice { input, output }: WrittenPrice) -> Result<Self> {
        Ok(Self::new(Unit::dollars().parse(&input)?, Unit::dollars().parse(&output)?))
    }
}

impl From<Price> for WrittenPrice {
    fn from(price: Price) -> Self {
        let [input, output] = [price.input, price.output]
            .map(|amount| Unit::dollars().format(amount).replace('$', ""));
        Self { input, output }
    }
}

impl Price {
    /// The prices of a million tokens read and written, in billionths of a dollar.
    pub fn new(input: Amount, output: Amount) -> Self {
        Self { input, output }
    }

    /// What these tokens cost, rounded up.
    pub fn cost(self, prompt_tokens: u64, completion_tokens: u64) -> Amount {
        let part = |price: Amount, tokens: u64| u128::from(price.get()) * u128::from(tokens);
        let cost = (part(self.input, prompt_tokens) + part(self.output, completion_tokens))
            .div_ceil(TOKENS_A_PRICE);
        u64::try_from(cost).ok().and_then(|cost| cost.try_into().ok()).unwrap_or(Amount::MAX)
    }
}

/// What is known about a model.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Model {
    /// Its name at the provider.
    pub slug: String,
    /// Whether the provider may point this name at another model over time.
    #[serde(default)]
    pub is_aliased: bool,
    /// Whether it is served on a free tier, whose availability and behaviour vary.
    #[serde(default)]
    pub is_free: bool,
    /// Its price.
    pub price: Option<Price>,
}

impl Model {
    /// A pinned model that is not on a free tier.
    pub fn new(slug: impl Into<String>, price: Option<Price>) -> Self {
        Self { slug: slug.into(), is_aliased: false, is_free: false, price }
    }
}

/// Models and their prices, with a version and a hash that a run can record.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ModelCatalog {
    version: String,
    models: Vec<Model>,
}

impl ModelCatalog {
    /// The catalog that comes with this release.
    pub fn built_in() -> Result<Self> {
        Self::from_json(include_str!("models.json"))
    }

    /// Reads `{"version": …, "models": [{"slug": …, "price": {"input": …, "output": …}}]}`.
    pub fn from_json(text: &str) -> Result<Self> {
        serde_json::from_str(text)
            .map_err(|error| Error::invalid(format!("the model catalog is not valid: {error}")))
    }

    /// This catalog with the models of `other`, which replace those of the same slug.
    #[must_use]
    pub fn extended(mut self, other: Self) -> Self {
        self.version = format!("{}+{}", self.version, other.version);
        other.models.into_iter().fold(self, Self::with)
    }

    /// This catalog with `model`, in place of any of the same slug.
    #[must_use]
    pub fn with(mut self, model: Model) -> Self {
        self.models.retain(|known| known.slug != model.slug);
        self.models.push(model);
        self
    }

    /// Its version.
    pub fn version(&self) -> &str {
        &self.version
    }

    /// The digest of its content.
    pub fn hash(&self) -> Result<Digest> {
        Digest::of(self).map_err(Error::invalid)
    }

    /// The model called `slug`. OpenAI's are also known by the names that OpenAI itself uses.
    pub fn find(&self, slug: &str) -> Option<&Model> {
        let exact = self.models.iter().find(|model| model.slug == slug);
        exact.or_else(|| {
            self.models.iter().find(|model| model.slug.strip_prefix("openai/") == Some(slug))
        })
    }

    /// Whether the model is on a free tier, by its name or by this catalog.
    pub fn is_free(&self, slug: &str) -> bool {
        slug.ends_with(":free") || self.find(slug).is_some_and(|model| model.is_free)
    }

    /// The model's price, which is zero on a free tier.
    pub fn price(&self, slug: &str) -> Option<Price> {
        self.find(slug)
            .and_then(|model| model.price)
            .or_else(|| self.is_free(slug).then(Price::default))
    }
}
