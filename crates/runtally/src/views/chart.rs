use std::collections::BTreeMap;

use runtally_canon::Value;
use runtally_query::{Axis, Field, Plot, RunCurves, SeriesQuery, Trace};
use runtally_store::{boxed, compute};
use runtally_track::{RunId, RunInfo, Tracker};
use serde::Serialize;

use crate::{Error, Result};

const MAX_POINTS: usize = 2_000_000;
const MAX_GROUPS: usize = 100;

/// One metric of some runs, thinned out for a chart.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ChartView {
    /// For each run that has the metric, or for each group. Together they have at most 2,000,000 points.
    pub lines: Vec<LineView>,
    /// Why a run that has the metric is left out.
    pub notes: Vec<String>,
}

/// A run's [`Trace`], or a group's.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct LineView {
    /// `None` for a group.
    pub run_id: Option<RunId>,
    /// The run's name, or the value that the group shares.
    pub label: Option<String>,
    /// How many runs it stands for.
    pub runs: usize,
    /// The positions.
    pub x: Vec<f64>,
    /// The values, or the group's mean.
    pub y: Vec<Value>,
    /// Empty without smoothing.
    pub smoothed: Vec<Value>,
    /// The lower edge of a group's band.
    pub low: Vec<Value>,
    /// Its upper edge.
    pub high: Vec<Value>,
    /// Where the run was resumed.
    pub resumes: Vec<f64>,
}

impl ChartView {
    /// Reads `metric` of `runs`, or with `group_by`, of each group that shares that field's value.
    #[boxed]
    pub async fn read(
        tracker: &Tracker,
        runs: &[RunInfo],
        (metric, axis): (&str, Axis),
        plot: Plot,
        group_by: Option<Field>,
    ) -> Result<Self> {
        let curves = SeriesQuery::new(metric).curves(tracker, runs, axis).await?;
        let draw = move || {
            let notes = curves.damaged().iter().map(ToString::to_string).collect();
            let mut chart = Self { lines: Vec::new(), notes };
            match group_by {
                Some(field) => chart.add_groups(&curves, plot, &field)?,
                None => chart.add_runs(&curves, plot),
            }
            Ok(chart)
        };
        compute(usize::MAX, draw).await?
    }

    fn add_runs(&mut self, curves: &RunCurves, plot: Plot) {
        let traces = plot.sharing(MAX_POINTS, curves.runs().len()).of_runs(curves);
        for (run, trace) in curves.runs().iter().zip(traces) {
            let (id, name) = (Some(run.id().clone()), run.name().map(String::from));
            match trace {
                Ok(trace) if trace.x.is_empty() => {}
                Ok(trace) => self.lines.push(LineView::new(id, name, 1, trace)),
                Err(why) => self.notes.push(why.to_string()),
            }
        }
    }

    fn add_groups(&mut self, curves: &RunCurves, plot: Plot, field: &Field) -> Result<()> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for (index, run) in curves.runs().iter().enumerate() {
            groups.entry(field.text_in(run)).or_default().push(index);
        }
        if groups.len() > MAX_GROUPS {
            let count = groups.len();
            return Err(Error::input(format!(
                "{field} makes {count} groups; a chart has at most {MAX_GROUPS}"
            )));
        }
        let (labels, members): (Vec<_>, Vec<_>) = groups.into_iter().unzip();
        let traces = plot.sharing(MAX_POINTS, members.len()).of_groups(curves, &members)?;
        let groups = labels.into_iter().zip(members).zip(traces).filter(|(_, it)| !it.x.is_empty());
        self.lines.extend(
            groups.map(|((label, runs), trace)| LineView::new(None, label, runs.len(), trace)),
        );
        Ok(())
    }
}

impl LineView {
    fn new(run_id: Option<RunId>, label: Option<String>, runs: usize, trace: Trace) -> Self {
        let Trace { x, y, smoothed, low, high, resumes, .. } = trace;
        let [y, smoothed, low, high] =
            [y, smoothed, low, high].map(|column| column.into_iter().map(Value::from).collect());
        Self { run_id, label, runs, x, y, smoothed, low, high, resumes }
    }
}
