use std::borrow::Cow;

use runtally_ledger::Amount;
use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Price, Rate, ServiceTier, Tier, Usage};

pub(super) const BUILT_IN: &str = "built in";

/// What is known about a model.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
#[expect(clippy::struct_excessive_bools, reason = "each is a key of a catalog's file")]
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
    /// Its prices from later dates on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub schedule: Vec<Scheduled>,
    /// What its tokens cost at Anthropic's higher `speed`, in percent of the usual price.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fast_percent: Option<u64>,
    /// The same for a call that its `inference_geo` keeps in one region.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub regional_percent: Option<u64>,
    /// Whether it reasons, and is billed for that, beyond a request's output limit.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub reasons_without_limit: bool,
    /// Whether its price is zero in somebody else's list, where that often stands for "not known".
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_zero_unconfirmed: bool,
    /// Where this came from, which is no part of a catalog's text or hash.
    #[serde(skip)]
    pub source: Option<Source>,
}

/// Prices that replace a model's own from a date on.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Scheduled {
    /// When they begin.
    pub from: Timestamp,
    /// As [`Model::price`].
    pub price: Option<Price>,
    /// As [`Model::tiers`].
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tiers: Vec<Tier>,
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
            schedule: Vec::new(),
            fast_percent: None,
            regional_percent: None,
            reasons_without_limit: false,
            is_zero_unconfirmed: false,
            source: None,
        }
    }

    /// The model with the prices that it has at `time`.
    pub fn at(&self, time: Timestamp) -> Cow<'_, Self> {
        match self.schedule.iter().filter(|it| it.from <= time).max_by_key(|it| it.from) {
            Some(Scheduled { price, tiers, .. }) => {
                Cow::Owned(Self { price: *price, tiers: tiers.clone(), ..self.clone() })
            }
            None => Cow::Borrowed(self),
        }
    }

    pub(crate) fn is_built_in(&self) -> bool {
        self.source.as_ref().is_some_and(|source| source.name == BUILT_IN)
    }

    pub(super) fn costs_nothing(&self) -> bool {
        let rates = [Rate::Input, Rate::Output, Rate::Request];
        self.price.is_some_and(|price| rates.iter().all(|rate| price.of(*rate) == Amount::ZERO))
    }

    /// What the provider reports as the cost of `usage`, or else what it costs at its tier's price.
    pub fn cost(&self, usage: &Usage) -> Option<Amount> {
        let longest = |service| {
            self.tiers_within(service, usage)
                .max_by_key(|tier| tier.above_tokens)
                .map(|it| it.price)
        };
        let price = longest(usage.service_tier).or(longest(ServiceTier::Default)).or(self.price);
        usage.cost.or(price.map(|price| self.surcharged(price, usage).cost_of(usage)))
    }

    /// The most that a call within `bound` can cost.
    pub(crate) fn most(&self, bound: &Usage) -> Amount {
        self.prices_within(bound).map(|price| price.most(bound)).max().unwrap_or_default()
    }

    /// A provider may serve a call in the usual way, whatever service it asks for.
    pub(crate) fn prices_within(&self, bound: &Usage) -> impl Iterator<Item = Price> {
        let services = [bound.service_tier, ServiceTier::Default].into_iter();
        let tiers = services.flat_map(|service| self.tiers_within(service, bound));
        tiers.map(|tier| tier.price).chain(self.price).map(|price| self.surcharged(price, bound))
    }

    fn surcharged(&self, price: Price, usage: &Usage) -> Price {
        let fast = self.fast_percent.filter(|_| usage.is_fast);
        let regional = self.regional_percent.filter(|_| usage.is_regional);
        fast.into_iter().chain(regional).fold(price, Price::scaled)
    }

    fn tiers_within(&self, service: ServiceTier, usage: &Usage) -> impl Iterator<Item = &Tier> {
        let tokens = usage.prompt_tokens.max(1);
        self.tiers.iter().filter(move |tier| tier.service == service && tier.above_tokens < tokens)
    }
}
