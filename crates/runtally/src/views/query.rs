use std::collections::{BTreeMap, HashSet};

use runtally_canon::{Map, Value};
use runtally_query::{Cursor, Found, Hit, differing_keys, flatten};
use runtally_store::boxed;
use runtally_track::{Damage, Run, RunId, Tracker};
use serde::Serialize;

use super::RunView;
use crate::Result;

/// A page of a search.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct RunList {
    /// The runs, in order.
    pub runs: Vec<RunView>,
    /// The runs that could not be read.
    pub damaged: Vec<Damage>,
    /// Where the next page starts, if there is one.
    pub next: Option<Cursor>,
}

impl RunList {
    /// Adds their counts to the runs that a search has `found`.
    #[boxed]
    pub async fn read(tracker: &Tracker, found: Found) -> Result<Self> {
        let Found { hits, next, mut damaged, .. } = found;
        let mut runs = Vec::with_capacity(hits.len());
        for hit in hits {
            match tracker.report(hit.run().clone()).await {
                Err(error) if error.is_corrupt() => {
                    damaged.push(Damage::new(Some(hit.run().id().clone()), error));
                }
                report => runs.push(RunView::from(&report?)),
            }
        }
        Ok(Self { runs, damaged, next })
    }

    /// Which of the runs that a search has `found` are lost. A damaged one is not.
    #[boxed]
    pub async fn lost_among(tracker: &Tracker, found: &Found) -> Result<HashSet<RunId>> {
        let mut lost = HashSet::new();
        for run in found.hits.iter().map(Hit::run) {
            match tracker.is_lost(run).await {
                Err(error) if error.is_corrupt() => {}
                is_lost => lost.extend(is_lost?.then(|| run.id().clone())),
            }
        }
        Ok(lost)
    }
}

/// How two runs differ. Nested keys are joined with dots.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct RunDiff {
    /// The first run.
    pub a: RunId,
    /// The second run.
    pub b: RunId,
    /// Their names, or their ids if they have none.
    #[serde(skip)]
    pub labels: [String; 2],
    /// The parameters that differ.
    pub params: BTreeMap<String, Pair>,
    /// The tags that differ.
    pub tags: BTreeMap<String, Pair>,
    /// What differs in the code that ran.
    pub source: BTreeMap<String, Pair>,
    /// The metrics whose last values differ.
    pub metrics: BTreeMap<String, Pair>,
}

/// What each of two runs has under one key.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Pair {
    /// The first run's value.
    pub a: Option<Value>,
    /// The second run's value.
    pub b: Option<Value>,
}

impl RunDiff {
    /// Sets `a` against `b`.
    #[boxed]
    pub async fn read(a: &Run, b: &Run) -> Result<Self> {
        let (first, second) = (a.info().await?, b.info().await?);
        Ok(Self {
            a: a.id().clone(),
            b: b.id().clone(),
            labels: [first.label().into(), second.label().into()],
            params: differences(first.params(), second.params()),
            tags: differences(first.tags(), second.tags()),
            source: differences(first.manifest().source(), second.manifest().source()),
            metrics: differences(&last_values(a).await?, &last_values(b).await?),
        })
    }
}

async fn last_values(run: &Run) -> Result<Map> {
    let summaries = run.summaries().await?;
    Ok(summaries.iter().filter_map(|of| Some((of.series.to_string(), of.value?.into()))).collect())
}

fn differences(a: &Map, b: &Map) -> BTreeMap<String, Pair> {
    let sides = [a, b].map(flatten);
    let pair = |key: &str| Pair { a: sides[0].get(key).cloned(), b: sides[1].get(key).cloned() };
    differing_keys(&sides).into_iter().map(|key| (key.into(), pair(key))).collect()
}
