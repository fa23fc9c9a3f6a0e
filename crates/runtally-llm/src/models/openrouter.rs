//! OpenRouter's list of models, whose prices are decimal text, in dollars a token.

use serde_json::Value;

use super::overlaid;
use crate::{Model, Price, Rate, Tier};

const RATES: [(&str, Rate); 9] = [
    ("prompt", Rate::Input),
    ("completion", Rate::Output),
    ("input_cache_read", Rate::CacheRead),
    ("input_cache_write", Rate::CacheWrite),
    ("input_cache_write_1h", Rate::LongCacheWrite),
    ("internal_reasoning", Rate::Reasoning),
    ("audio", Rate::AudioInput),
    ("audio_output", Rate::AudioOutput),
    ("request", Rate::Request),
];

/// Any other server's list gives models without prices.
pub(crate) fn models(listing: &Value) -> Vec<Model> {
    listing["data"].as_array().into_iter().flatten().filter_map(model).collect()
}

fn model(entry: &Value) -> Option<Model> {
    let pricing = &entry["pricing"];
    let has_both = rates(pricing).filter(|(rate, _)| *rate <= Rate::Output).count() == 2;
    let price = overlaid(Price::default(), rates(pricing)).filter(|_| has_both);
    Some(Model {
        tiers: price.map(|price| tiers(price, pricing)).unwrap_or_default(),
        max_input_tokens: entry["context_length"].as_u64(),
        max_output_tokens: entry["top_provider"]["max_completion_tokens"].as_u64(),
        ..Model::new(entry["id"].as_str()?, price)
    })
}

fn rates(pricing: &Value) -> impl Iterator<Item = (Rate, f64)> {
    RATES.into_iter().filter_map(|(key, rate)| Some((rate, pricing[key].as_str()?.parse().ok()?)))
}

/// Prices by the time of day are passed over, since OpenRouter reports what each call has cost.
fn tiers(base: Price, pricing: &Value) -> Vec<Tier> {
    let by_length: Vec<_> = (pricing["overrides"].as_array().into_iter().flatten())
        .filter(|it| it["utc_start"].is_null() && it["utc_days"].is_null())
        .filter_map(|it| Some((super::whole(&it["min_prompt_tokens"])?, it)))
        .collect();
    let tier = |(above, _): &(u64, _)| {
        let applying = by_length.iter().filter(|(other, _)| other <= above);
        Some(Tier::above(*above, overlaid(base, applying.flat_map(|(_, it)| rates(it)))?))
    };
    by_length.iter().filter_map(tier).collect()
}
