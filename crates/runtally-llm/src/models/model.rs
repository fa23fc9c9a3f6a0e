use runtally_ledger::Amount;
use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Price, ServiceTier, Tier, Usage};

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
    /// Its price, where none of its tiers applies.
    pub price: Option<Price>,
    /// Its prices for long prompts, and for other speeds of service.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tiers: Vec<Tier>,
    /// The longest prompt that it takes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_input_tokens: Option<u64>,
    /// The longest reply that it gives.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_output_tokens: Option<u64>,
    /// Where this came from, which is no part of a catalog's text or hash.
    #[serde(skip)]
    pub source: Option<Source>,
}

/// Where a price came from.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Source {
    /// Such as a file's name.
    pub name: String,
    /// When it was last known to be right.
    pub as_of: Option<Timestamp>,
}

impl Source {
    /// The source `name`, as it stood at `as_of`.
    pub fn new(name: impl Into<String>, as_of: Option<Timestamp>) -> Self {
        Self { name: name.into(), as_of }
    }
}

impl Model {
    /// A pinned model that is not on a free tier.
    pub fn new(slug: impl Into<String>, price: Option<Price>) -> Self {
        Self {
            slug: slug.into(),
            is_aliased: false,
            is_free: false,
            price,
            tiers: Vec::new(),
            max_input_tokens: None,
            max_output_tokens: None,
            source: None,
        }
    }

    /// What the provider reports as the cost of `usage`, or else what it costs at its tier's price.
    pub fn cost(&self, usage: &Usage) -> Option<Amount> {
        let longest = |service| {
            self.tiers_within(service, usage)
                .max_by_key(|tier| tier.above_tokens)
                .map(|it| it.price)
        };
        let price = longest(usage.service_tier).or(longest(ServiceTier::Default)).or(self.price);
        usage.cost.or(price.map(|price| price.cost_of(usage)))
    }

    /// The most that a call within `bound` can cost. A provider may serve it in the usual way,
    /// whatever service it asks for.
    pub(crate) fn most(&self, bound: &Usage) -> Amount {
        let services = [bound.service_tier, ServiceTier::Default].into_iter();
        let tiers = services.flat_map(|service| self.tiers_within(service, bound));
        let prices = tiers.map(|tier| tier.price).chain(self.price);
        prices.map(|price| price.most(bound)).max().unwrap_or_default()
    }

    fn tiers_within(&self, service: ServiceTier, usage: &Usage) -> impl Iterator<Item = &Tier> {
        let tokens = usage.prompt_tokens.max(1);
        self.tiers.iter().filter(move |tier| tier.service == service && tier.above_tokens < tokens)
    }
}
