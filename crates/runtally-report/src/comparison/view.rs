//! A comparison as data.

use runtally_canon::{Digest, Value, serialize_as_value};
use runtally_query::Statistics;
use runtally_track::{RunId, Summary};
use serde::{Serialize, Serializer};

use super::{Comparison, Group, STATISTICS};
use crate::Result;

/// One metric of several runs.
#[derive(Debug, Clone, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ComparisonView {
    /// The metric's name.
    pub metric: String,
    /// What the positions are.
    pub axis: String,
    /// The runs that have the metric.
    pub runs: Vec<ComparedRun>,
    /// The grid and the statistics on it, in an [aligned view](Comparison::aligned_view).
    #[serde(flatten)]
    pub aligned: Option<AlignedView>,
}

/// One run of a [`ComparisonView`].
#[derive(Debug, Clone, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ComparedRun {
    /// Its id.
    pub run_id: RunId,
    /// Its name.
    pub name: Option<String>,
    /// A name that no other run of the comparison has.
    pub label: String,
    /// Its seal.
    pub tracking_store_hash: Option<Digest>,
    /// The summary of its points, unsmoothed.
    #[serde(flatten, serialize_with = "serialize_as_value")]
    pub summary: Summary,
    /// Its value at each position, in an aligned view.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "optional_column")]
    #[cfg_attr(feature = "schema", schemars(with = "Option<Vec<Value>>"))]
    pub values: Option<Vec<Option<f64>>>,
}

/// The grid of a [`ComparisonView`], and the statistics on it.
#[derive(Debug, Clone, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct AlignedView {
    /// The positions.
    #[serde(serialize_with = "column")]
    #[cfg_attr(feature = "schema", schemars(with = "Vec<Value>"))]
    pub x: Vec<f64>,
    /// Over all the runs.
    #[serde(flatten)]
    pub statistics: StatisticsView,
    /// Over each group.
    pub groups: Vec<GroupView>,
}

/// The runs that share a parameter's value.
#[derive(Debug, Clone, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct GroupView {
    /// The parameter and its value.
    pub label: String,
    /// The runs.
    pub run_ids: Vec<RunId>,
    /// Over those runs.
    #[serde(flatten)]
    pub statistics: StatisticsView,
}

/// Columns with an entry for each position.
#[derive(Debug, Clone, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct StatisticsView {
    /// How many runs have a finite value there.
    pub count: Vec<u64>,
    /// Their mean.
    #[serde(serialize_with = "column")]
    #[cfg_attr(feature = "schema", schemars(with = "Vec<Value>"))]
    pub mean: Vec<Option<f64>>,
    /// The least.
    #[serde(serialize_with = "column")]
    #[cfg_attr(feature = "schema", schemars(with = "Vec<Value>"))]
    pub min: Vec<Option<f64>>,
    /// The greatest.
    #[serde(serialize_with = "column")]
    #[cfg_attr(feature = "schema", schemars(with = "Vec<Value>"))]
    pub max: Vec<Option<f64>>,
    /// Their sample standard deviation.
    #[serde(serialize_with = "column")]
    #[cfg_attr(feature = "schema", schemars(with = "Vec<Value>"))]
    pub std: Vec<Option<f64>>,
}

impl From<Statistics> for StatisticsView {
    fn from(statistics: Statistics) -> Self {
        let [mean, min, max, std] =
            STATISTICS.map(|(_, pick)| statistics.rows().map(|row| row.and_then(pick)).collect());
        let count = statistics.rows().map(|row| row.map_or(0, |row| row.count)).collect();
        Self { count, mean, min, max, std }
    }
}

impl Comparison {
    /// The summary of each run.
    pub fn view(&self) -> Result<ComparisonView> {
        let runs = self.runs().iter().zip(&self.labels).zip(self.summaries()?);
        let runs = runs.map(|((run, label), summary)| ComparedRun {
            run_id: run.id().clone(),
            name: run.name().map(String::from),
            label: label.clone(),
            tracking_store_hash: run.seal().map(|seal| seal.tracking_store_hash),
            summary,
            values: None,
        });
        Ok(ComparisonView {
            metric: self.metric().into(),
            axis: self.axis().as_str().into(),
            runs: runs.collect(),
            aligned: None,
        })
    }

    /// The summaries, with every run's values on the grid and the statistics over them.
    pub fn aligned_view(&self) -> Result<ComparisonView> {
        let (mut view, aligned) = (self.view()?, self.align()?);
        for (index, run) in view.runs.iter_mut().enumerate() {
            run.values = Some(aligned.column(index)?);
        }
        let group = |Group { label, members }: &Group| {
            Ok(GroupView {
                label: label.clone(),
                run_ids: members.iter().map(|index| self.runs()[*index].id().clone()).collect(),
                statistics: aligned.statistics_of(members)?.into(),
            })
        };
        view.aligned = Some(AlignedView {
            x: aligned.x().to_vec(),
            statistics: aligned.statistics()?.into(),
            groups: self.groups.iter().map(group).collect::<Result<_>>()?,
        });
        Ok(view)
    }
}

/// Cell by cell, since a column can have millions.
fn column<T: Copy + Into<Value>, S: Serializer>(cells: &[T], out: S) -> Result<S::Ok, S::Error> {
    out.collect_seq(cells.iter().map(|cell| (*cell).into()))
}

#[expect(clippy::ref_option, reason = "serde passes the field as it is")]
fn optional_column<S: Serializer>(
    cells: &Option<Vec<Option<f64>>>,
    out: S,
) -> Result<S::Ok, S::Error> {
    column(cells.as_deref().unwrap_or_default(), out)
}
