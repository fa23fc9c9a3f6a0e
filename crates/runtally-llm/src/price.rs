//! What tokens cost.

use std::collections::BTreeMap;

use runtally_ledger::{Amount, Unit};
use serde::{Deserialize, Serialize};

use crate::{Error, Result, ServiceTier, Usage};

const TOKENS_A_PRICE: u128 = 1_000_000;

/// Something that has a price of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Rate {
    /// A token of the prompt that is of no other kind.
    Input,
    /// A token of the reply that is of no other kind.
    Output,
    /// A token of the prompt that came from the provider's cache.
    CacheRead,
    /// A token of the prompt that was put into that cache.
    CacheWrite,
    /// The same, to be kept for an hour or more.
    LongCacheWrite,
    /// A token of hidden reasoning.
    Reasoning,
    /// A token of audio in the prompt.
    AudioInput,
    /// A token of audio in the reply.
    AudioOutput,
    /// A request, whatever its length.
    Request,
    /// A search of the web that the provider makes.
    Search,
}

impl Rate {
    const ALL: [Self; 10] = [
        Self::Input,
        Self::Output,
        Self::CacheRead,
        Self::CacheWrite,
        Self::LongCacheWrite,
        Self::Reasoning,
        Self::AudioInput,
        Self::AudioOutput,
        Self::Request,
        Self::Search,
    ];

    /// What it is priced as where a price does not name it.
    fn fallback(self) -> Option<Self> {
        match self {
            Self::CacheRead | Self::CacheWrite | Self::AudioInput => Some(Self::Input),
            Self::LongCacheWrite => Some(Self::CacheWrite),
            Self::Reasoning | Self::AudioOutput => Some(Self::Output),
            Self::Input | Self::Output | Self::Request | Self::Search => None,
        }
    }
}

/// What a million of each [`Rate`] cost. In a file the prices are dollars as text, such as `"0.15"`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "BTreeMap<Rate, String>", into = "BTreeMap<Rate, String>")]
pub struct Price([Option<Amount>; Rate::ALL.len()]);

impl Default for Price {
    fn default() -> Self {
        Self::new(Amount::ZERO, Amount::ZERO)
    }
}

impl TryFrom<BTreeMap<Rate, String>> for Price {
    type Error = Error;

    fn try_from(written: BTreeMap<Rate, String>) -> Result<Self> {
        if !written.contains_key(&Rate::Input) || !written.contains_key(&Rate::Output) {
            return Err(Error::invalid("a price needs both `input` and `output`"));
        }
        written.into_iter().try_fold(Self::default(), |price, (rate, dollars)| {
            Ok(price.with(rate, Unit::dollars().parse(&dollars)?))
        })
    }
}

impl From<Price> for BTreeMap<Rate, String> {
    fn from(price: Price) -> Self {
        let dollars = |amount| Unit::dollars().format(amount).replace('$', "");
        let named = Rate::ALL.into_iter().zip(price.0);
        named.filter_map(|(rate, amount)| Some((rate, dollars(amount?)))).collect()
    }
}

impl Price {
    /// The prices of a million tokens read and written, in billionths of a dollar.
    pub fn new(input: Amount, output: Amount) -> Self {
        Self([None; _]).with(Rate::Input, input).with(Rate::Output, output)
    }

    /// The same, with a million of `rate` at this many billionths of a dollar.
    #[must_use]
    pub fn with(mut self, rate: Rate, a_million: Amount) -> Self {
        self.0[rate as usize] = Some(a_million);
        self
    }

    /// What a million of `rate` cost. Tokens without a price of their own cost what ordinary ones do.
    pub fn of(self, rate: Rate) -> Amount {
        let mut like = std::iter::successors(Some(rate), |rate| rate.fallback());
        like.find_map(|rate| self.0[rate as usize]).unwrap_or_default()
    }

    /// Whether it names a price for `rate`.
    pub(crate) fn has(self, rate: Rate) -> bool {
        self.0[rate as usize].is_some()
    }

    /// The same with each token at `percent` of its price.
    pub(crate) fn scaled(mut self, percent: u64) -> Self {
        for amount in self.0[..Rate::Request as usize].iter_mut().flatten() {
            *amount = sum([(*amount, percent.saturating_mul(10_000))]);
        }
        self
    }

    /// What these ordinary tokens cost, rounded up.
    pub fn cost(self, prompt_tokens: u64, completion_tokens: u64) -> Amount {
        self.cost_of(&Usage::new(prompt_tokens, completion_tokens))
    }

    /// What each kind of token in `usage` costs, rounded up. A reported cost is not looked at.
    pub fn cost_of(self, usage: &Usage) -> Amount {
        // Providers count the special kinds within the totals.
        let (mut prompt, mut reply) = (usage.prompt_tokens, usage.completion_tokens);
        let take = |rest: &mut u64, count: u64| {
            let taken = count.min(*rest);
            *rest -= taken;
            taken
        };
        let long = usage.long_cache_write_tokens;
        let counts = [
            (Rate::CacheRead, take(&mut prompt, usage.cache_read_tokens)),
            (Rate::LongCacheWrite, take(&mut prompt, long)),
            (Rate::CacheWrite, take(&mut prompt, usage.cache_write_tokens.saturating_sub(long))),
            (Rate::AudioInput, take(&mut prompt, usage.audio_input_tokens)),
            (Rate::Input, prompt),
            (Rate::Reasoning, take(&mut reply, usage.reasoning_tokens)),
            (Rate::AudioOutput, take(&mut reply, usage.audio_output_tokens)),
            (Rate::Output, reply),
            (Rate::Request, 1),
            (Rate::Search, usage.searches),
        ];
        sum(counts.map(|(rate, count)| (self.of(rate), count)))
    }

    /// The most that a call within `bound` can cost. Any token may be reasoning or be written to the
    /// cache; a long cache and spoken replies count only if `bound` has some.
    pub(crate) fn most(self, bound: &Usage) -> Amount {
        let if_any = |count: u64, rate| if count > 0 { self.of(rate) } else { Amount::ZERO };
        let text = (self.of(Rate::Input).max(self.of(Rate::CacheWrite)))
            .max(if_any(bound.long_cache_write_tokens, Rate::LongCacheWrite));
        let reply = (self.of(Rate::Output).max(self.of(Rate::Reasoning)))
            .max(if_any(bound.audio_output_tokens, Rate::AudioOutput));
        let audio = bound.audio_input_tokens.min(bound.prompt_tokens);
        sum([
            (text, bound.prompt_tokens - audio),
            (text.max(self.of(Rate::AudioInput)), audio),
            (reply, bound.completion_tokens),
            (self.of(Rate::Request), 1),
            (self.of(Rate::Search), bound.searches),
        ])
    }
}

fn sum(parts: impl IntoIterator<Item = (Amount, u64)>) -> Amount {
    let parts = parts.into_iter().map(|(price, count)| u128::from(price.get()) * u128::from(count));
    let cost = parts.fold(0, u128::saturating_add).div_ceil(TOKENS_A_PRICE);
    u64::try_from(cost).ok().and_then(|cost| cost.try_into().ok()).unwrap_or(Amount::MAX)
}

/// Another price for the whole of a call with a long prompt, or with another speed of service.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Tier {
    /// It is for prompts of more tokens than this.
    #[serde(default)]
    pub above_tokens: u64,
    /// It is for calls that are served so.
    #[serde(default)]
    pub service: ServiceTier,
    /// What they cost.
    pub price: Price,
}

impl Tier {
    /// The price of prompts of more than `above_tokens`, with the usual service.
    pub fn above(above_tokens: u64, price: Price) -> Self {
        Self { above_tokens, service: ServiceTier::Default, price }
    }
}

/// To the nearest billionth of a dollar. Some providers write -1 for a price that varies.
pub(crate) fn nanodollars(dollars: f64) -> Option<Amount> {
    Unit::dollars().parse(&format!("{:.9}", dollars + 0.0)).ok()
}
