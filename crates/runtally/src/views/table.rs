use std::collections::{BTreeMap, HashMap};

use runtally_canon::{Map, Value};
use runtally_query::{Field, Found, flatten};
use runtally_store::{Timestamp, boxed};
use runtally_track::{Among, Damage, RunId, Status, SummarizedRun, Summary, Tracker};
use serde::Serialize;

use super::RunList;
use crate::Result;

/// A page of a search, with what a table shows of each run. It is quicker than a [`RunList`],
/// since it counts no points.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct TableView {
    /// The runs, in order.
    pub runs: Vec<RowView>,
    /// Where the next page starts, if there is one.
    pub cursor: Option<String>,
    /// The runs that could not be read.
    pub damaged: Vec<Damage>,
}

/// A run in a table.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct RowView {
    /// Its id.
    pub run_id: RunId,
    /// Its name.
    pub name: Option<String>,
    /// Its project.
    pub project: Option<String>,
    /// Where it is in its life.
    pub status: Status,
    /// Whether it is active, but has given no sign of life for five minutes.
    pub lost: bool,
    /// Whether it is deleted.
    pub deleted: bool,
    /// What someone wrote about it.
    pub note: Option<String>,
    /// When it was created.
    pub created_at: Timestamp,
    /// When it started.
    pub started_at: Option<Timestamp>,
    /// When it ended.
    pub ended_at: Option<Timestamp>,
    /// Its parameters, with dots for nesting.
    pub params: Map,
    /// Its tags, likewise.
    pub tags: Map,
    /// What it has in the field that the table is grouped by.
    pub group: Option<String>,
    /// Those of the metrics asked for that it has.
    pub metrics: BTreeMap<String, ExtremesView>,
}

/// Four figures of a metric.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ExtremesView {
    /// What `metrics.NAME` means, unless the run has none for it.
    pub value: Option<Value>,
    /// The one at the end of its curve.
    pub last: Value,
    /// The least finite one.
    pub min: Value,
    /// The greatest finite one.
    pub max: Value,
}

impl TableView {
    /// Adds `metrics` and the field to group by to the runs that a search has `found`.
    #[boxed]
    pub async fn read(
        tracker: &Tracker,
        found: Found,
        metrics: &[String],
        group_by: Option<&Field>,
    ) -> Result<Self> {
        let lost = RunList::lost_among(tracker, &found).await?;
        let Found { hits, next, mut damaged, .. } = found;
        let mut summaries = HashMap::new();
        if !metrics.is_empty() {
            let ids: Vec<_> = hits.iter().map(|hit| hit.run().id().clone()).collect();
            let reader = tracker.reader(metrics.iter().map(String::as_str)).among(Among::All);
            for read in reader.some(&ids).await? {
                match read {
                    Ok(SummarizedRun { run, summaries: own, .. }) => {
                        summaries.insert(run.id().clone(), own);
                    }
                    Err(damage) => damaged.push(damage),
                }
            }
        }
        let runs = hits.iter().map(runtally_query::Hit::run).map(|run| {
            let extremes = |name: &String| {
                let series = summaries.get(run.id())?.series(name)?;
                let Summary { last, min, max, .. } = series.summary;
                let [last, min, max] = [last, min, max].map(Value::from);
                let value = series.value.map(Value::from);
                Some((name.clone(), ExtremesView { value, last, min, max }))
            };
            RowView {
                run_id: run.id().clone(),
                name: run.name().map(String::from),
                project: run.project().map(String::from),
                status: run.status(),
                lost: lost.contains(run.id()),
                deleted: run.is_deleted(),
                note: run.note().map(String::from),
                created_at: run.created_at(),
                started_at: run.started_at(),
                ended_at: run.ended_at(),
                params: flatten(run.params()),
                tags: flatten(run.tags()),
                group: group_by.and_then(|field| field.text_in(run)),
                metrics: metrics.iter().filter_map(extremes).collect(),
            }
        });
        Ok(Self { runs: runs.collect(), cursor: next.map(|next| next.to_string()), damaged })
    }
}
