//! What sets runs apart.

use std::collections::BTreeSet;

use runtally_canon::{Map, Value};
#[cfg(feature = "runs")]
use runtally_track::RunInfo;

#[cfg(feature = "runs")]
use crate::filter::Datum;

/// `map` with the keys of nested maps joined by dots.
pub fn flatten(map: &Map) -> Map {
    let mut flat = Map::new();
    for (key, value) in map {
        match value.as_map().filter(|inner| !inner.is_empty()) {
            Some(inner) => flat.extend(
                flatten(inner).into_iter().map(|(rest, leaf)| (format!("{key}.{rest}"), leaf)),
            ),
            None => drop(flat.insert(key.clone(), value.clone())),
        }
    }
    flat
}

/// The keys that do not have one value in all of `maps`. `1` and `1.0` are one value.
pub fn differing_keys(maps: &[Map]) -> Vec<&str> {
    let keys: BTreeSet<_> = maps.iter().flat_map(Map::keys).collect();
    let differs =
        |key: &&String| maps.windows(2).any(|pair| !is_same(pair[0].get(*key), pair[1].get(*key)));
    keys.into_iter().filter(differs).map(String::as_str).collect()
}

fn is_same(a: Option<&Value>, b: Option<&Value>) -> bool {
    a.zip(b).map_or_else(|| a == b, |(a, b)| a.means_the_same_as(b))
}

/// The runs that share a parameter's value.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
#[cfg(feature = "runs")]
pub struct Group {
    /// The value; `None` for the runs without the parameter.
    pub value: Option<Value>,
    /// The runs' places in the list that was grouped.
    pub members: Vec<usize>,
}

/// Groups `runs` by a parameter, in the order of its values. `1`, `1.0` and `"1"` are one value.
#[cfg(feature = "runs")]
pub fn group_by(runs: &[RunInfo], param: &str) -> Vec<Group> {
    let keyed = runs.iter().enumerate().map(|(place, run)| {
        let value = run.param(param);
        let plain = value.cloned().map(Value::with_whole_numbers);
        (plain.as_ref().and_then(Datum::of).map(|it| it.for_sorting().into_owned()), value, place)
    });
    let mut keyed: Vec<_> = keyed.collect();
    let order = |a: &Option<Datum<'_>>, b: &Option<Datum<'_>>| {
        Datum::sort_order(a.as_ref(), b.as_ref(), false)
    };
    keyed.sort_by(|a, b| order(&a.0, &b.0));
    let groups = keyed.chunk_by(|a, b| order(&a.0, &b.0).is_eq());
    groups
        .map(|runs| Group {
            value: runs[0].1.cloned(),
            members: runs.iter().map(|run| run.2).collect(),
        })
        .collect()
}
