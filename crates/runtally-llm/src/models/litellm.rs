//! LiteLLM's `model_prices_and_context_window.json`, whose prices are dollars a token.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde_json::{Map, Value};

use super::{overlaid, whole};
use crate::{Model, Price, Rate, Scheduled, ServiceTier, Tier};

/// A key is one of these, then maybe `_above_200k_tokens`, then maybe `_priority`.
const RATES: [(&str, Rate); 11] = [
    ("input_cost_per_token", Rate::Input),
    ("output_cost_per_token", Rate::Output),
    ("cache_read_input_token_cost", Rate::CacheRead),
    ("input_cost_per_token_cache_hit", Rate::CacheRead),
    ("cache_creation_input_token_cost", Rate::CacheWrite),
    ("cache_creation_input_token_cost_above_1hr", Rate::LongCacheWrite),
    ("cache_creation_input_token_cost_above_12hr", Rate::LongCacheWrite),
    ("output_cost_per_reasoning_token", Rate::Reasoning),
    ("input_cost_per_audio_token", Rate::AudioInput),
    ("output_cost_per_audio_token", Rate::AudioOutput),
    ("input_cost_per_request", Rate::Request),
];
/// The entry that explains the format.
const SAMPLE: &str = "sample_spec";

/// The prices of one token that an entry states, by service and by the length that they begin above.
type Stated = BTreeMap<(ServiceTier, u64), Vec<(Rate, f64)>>;

pub(super) fn has_written(entries: &Map<String, Value>) -> bool {
    let marks = ["litellm_provider", "input_cost_per_token"];
    entries.values().any(|entry| marks.iter().any(|mark| entry.get(mark).is_some()))
}

pub(super) fn models(entries: &Map<String, Value>) -> Vec<Model> {
    let model = |(name, entry): (&String, &Value)| {
        let target = entry["alias_of"].as_str();
        let entry = target.map_or(Some(entry), |target| entries.get(target))?;
        let is_bare = entry["litellm_provider"] == "openai" && !name.starts_with("openai/");
        let slug = if is_bare { format!("openai/{name}") } else { name.clone() };
        Some(Model { is_aliased: target.is_some(), ..scheduled(&slug, entry.as_object()?)? })
    };
    entries.iter().filter(|(name, _)| *name != SAMPLE).filter_map(model).collect()
}

/// Each scheduled change states the prices that differ from those before it.
fn scheduled(slug: &str, entry: &Map<String, Value>) -> Option<Model> {
    let changes = entry.get("scheduled_pricing").and_then(Value::as_array).into_iter().flatten();
    let dated =
        changes.map(|it| Some((it["effective_at"].as_str()?.parse().ok()?, it.as_object()?)));
    let mut dated: Vec<(runtally_store::Timestamp, _)> = dated.collect::<Option<_>>()?;
    dated.sort_by_key(|(from, _)| *from);
    let mut then = Cow::Borrowed(entry);
    let schedule = dated.into_iter().map(|(from, change)| {
        then.to_mut().extend(change.clone());
        let Model { price, tiers, .. } =
            model(slug.into(), &then).unwrap_or(Model::new(slug, None));
        Scheduled { from, price, tiers }
    });
    Some(Model { schedule: schedule.collect(), ..model(slug.into(), entry)? })
}

/// `None` unless it is billed by tokens of text and audio alone.
fn model(slug: String, entry: &Map<String, Value>) -> Option<Model> {
    let mut stated = Stated::new();
    let ranges = entry.get("tiered_pricing").and_then(Value::as_array).into_iter().flatten();
    let ranges = ranges.filter_map(|it| Some((whole(&it["range"][0])?, it.as_object()?)));
    for (from, prices) in [(0, entry)].into_iter().chain(ranges) {
        for (key, dollars) in prices {
            if let Some(((rate, service, above), dollars)) = meaning(key).zip(dollars.as_f64()) {
                stated.entry((service, above.max(from))).or_default().push((rate, dollars));
            }
        }
    }
    let field = |name: &str| entry.get(name).unwrap_or(&Value::Null);
    let searches =
        field("search_context_cost_per_query").as_object().into_iter().flat_map(Map::values);
    let search =
        searches.filter_map(Value::as_f64).reduce(f64::max).map(|dollars| (Rate::Search, dollars));
    let price = |service, above| {
        let mut applying = stated.iter().filter(|((of, from), _)| {
            [ServiceTier::Default, service].contains(of) && *from <= above
        });
        let base = overlaid(Price::default(), search)?;
        applying.try_fold(base, |price, (_, rates)| overlaid(price, rates.iter().copied()))
    };
    let percent =
        |name| whole(&(field("provider_specific_entry")[name].as_f64()? * 100.0).round().into());
    let usual = stated.get(&(ServiceTier::Default, 0))?;
    let has = |wanted| usual.iter().any(|(rate, _)| *rate == wanted);
    let only_reads = entry.get("mode").is_some_and(|mode| mode == "embedding");
    let is_paid_otherwise = usual.iter().all(|(_, dollars)| *dollars == 0.0)
        && entry.iter().any(|(key, it)| key.contains("cost") && it.as_f64() > Some(0.0));
    let charges = |key| entry.get(key).and_then(Value::as_f64) > Some(0.0);
    let always_searches = ["-search", "sonar"].iter().any(|word| slug.contains(word));
    let has_other_fees = always_searches
        || charges("output_cost_per_image")
        || charges("output_cost_per_image_token");
    if has_other_fees
        || !has(Rate::Input)
        || !(has(Rate::Output) || only_reads)
        || is_paid_otherwise
    {
        return None;
    }
    let tiers = stated.keys().skip(1).map(|&(service, above_tokens)| {
        Some(Tier { above_tokens, service, price: price(service, above_tokens)? })
    });
    Some(Model {
        tiers: tiers.collect::<Option<_>>()?,
        fast_percent: percent("fast"),
        regional_percent: percent("us"),
        reasons_without_limit: field("litellm_provider") == "xai"
            && field("supports_reasoning") != false
            && !slug.contains("non-reasoning"),
        max_input_tokens: entry.get("max_input_tokens").and_then(whole),
        max_output_tokens: entry.get("max_output_tokens").and_then(whole),
        ..Model::new(slug, Some(price(ServiceTier::Default, 0)?))
    })
}

fn meaning(key: &str) -> Option<(Rate, ServiceTier, u64)> {
    RATES.into_iter().find_map(|(name, rate)| {
        let rest = key.strip_prefix(name)?;
        let (above, rest) = match rest.strip_prefix("_above_") {
            Some(rest) => {
                let (thousands, rest) = rest.split_once("k_tokens")?;
                (thousands.parse::<u64>().ok()?.checked_mul(1000)?, rest)
            }
            None => (0, rest),
        };
        let service = match rest {
            "" => ServiceTier::Default,
            _ => ServiceTier::named(rest.strip_prefix('_')?)?,
        };
        Some((rate, service, above))
    })
}
