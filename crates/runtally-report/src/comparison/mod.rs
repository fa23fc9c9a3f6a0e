//! One metric of several runs, ready to be shown in any form.

mod chart;
mod page;
mod view;

use std::collections::HashMap;

use runtally_canon::Value;
use runtally_query::{Alignment, Axis, Curves, Fill, Grid, RunCurves, StatisticsRow, group_by};
use runtally_track::{RunInfo, Summary};

pub use self::view::{AlignedView, ComparedRun, ComparisonView, GroupView, StatisticsView};
use crate::{Error, ErrorKind, Result};

/// Runs rarely share a time, so the union of their times would only be a very long grid.
const TIME_GRID: Grid = Grid::Even(1000);

/// How runs are laid side by side.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Layout {
    /// The positions to align on. By default that is the union of the runs' own, or for groups
    /// over time, a thousand even ones.
    pub grid: Option<Grid>,
    /// What a run has where it has no point. By default that is nothing, or for groups and even
    /// grids, the straight line between its neighbours.
    pub fill: Option<Fill>,
    /// Shows the mean and the range of the runs that share this parameter's value.
    pub group_by: Option<String>,
    /// Charts the values on a logarithmic scale.
    pub log_y: bool,
}

/// One metric of several runs.
#[derive(Debug)]
pub struct Comparison {
    /// A name for each run that no other has.
    pub(crate) labels: Vec<String>,
    pub(crate) groups: Vec<Group>,
    curves: RunCurves,
    /// Where `curves` are smoothed, the points that summaries come from.
    unsmoothed: Option<RunCurves>,
    grid: Grid,
    fill: Fill,
    log_y: bool,
}

#[derive(Debug)]
pub(crate) struct Group {
    pub(crate) label: String,
    pub(crate) members: Vec<usize>,
}

impl Comparison {
    /// Lays out `curves`. It fails if no run has the parameter to group by.
    pub fn new(curves: RunCurves, layout: &Layout) -> Result<Self> {
        let groups = match &layout.group_by {
            Some(param) => groups(curves.runs(), param)?,
            None => Vec::new(),
        };
        let is_timed = matches!(curves.axis(), Axis::Relative | Axis::Wall);
        let usual_grid = if is_timed && !groups.is_empty() { TIME_GRID } else { Grid::Union };
        let grid = layout.grid.unwrap_or(usual_grid);
        let between_points = !groups.is_empty() || matches!(grid, Grid::Even(_));
        let fill = layout.fill.unwrap_or(if between_points { Fill::Linear } else { Fill::None });
        let labels = labels(curves.runs());
        Ok(Self { labels, groups, curves, unsmoothed: None, grid, fill, log_y: layout.log_y })
    }

    /// Says that the curves are smoothed, and takes the summaries from these instead.
    ///
    /// It fails unless they are of the same runs.
    pub fn smoothed_from(self, unsmoothed: RunCurves) -> Result<Self> {
        if unsmoothed.runs() != self.runs() {
            let message = "the smoothed and the unsmoothed curves are not of the same runs";
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(Self { unsmoothed: Some(unsmoothed), ..self })
    }

    /// The metric's name.
    pub fn metric(&self) -> &str {
        self.curves.metric()
    }

    /// What the positions are.
    pub fn axis(&self) -> &Axis {
        self.curves.axis()
    }

    /// The runs that have the metric.
    pub fn runs(&self) -> &[RunInfo] {
        self.curves.runs()
    }

    /// The runs on one grid.
    pub fn align(&self) -> Result<Alignment<'_, RunCurves>> {
        Ok(Alignment::new(&self.curves, self.grid, self.fill)?)
    }

    fn summaries(&self) -> Result<Vec<Summary>> {
        let curves = self.unsmoothed.as_ref().unwrap_or(&self.curves);
        (0..curves.count()).map(|index| Ok(Summary::of(&curves.points(index)?))).collect()
    }
}

type Statistic = fn(StatisticsRow) -> Option<f64>;

/// What is given for a group beside its count, with the name of each column.
pub(crate) const STATISTICS: [(&str, Statistic); 4] = [
    ("mean", |row| Some(row.mean)),
    ("min", |row| Some(row.min)),
    ("max", |row| Some(row.max)),
    ("std", |row| row.std_dev),
];

fn labels(runs: &[RunInfo]) -> Vec<String> {
    let (mut uses, mut states) = (HashMap::<_, usize>::new(), HashMap::<_, usize>::new());
    for run in runs {
        *uses.entry(run.label()).or_default() += 1;
        *states.entry(run.id()).or_default() += 1;
    }
    let label = |run: &RunInfo| match (uses[run.label()], states[run.id()], run.seal()) {
        (1, ..) => run.label().into(),
        (_, 2.., Some(seal)) => format!("{} (seal {:.8})", run.label(), seal.tracking_store_hash),
        _ => format!("{} ({:.8})", run.label(), run.id()),
    };
    runs.iter().map(label).collect()
}

fn groups(runs: &[RunInfo], param: &str) -> Result<Vec<Group>> {
    let param = param.strip_prefix("params.").unwrap_or(param);
    let groups = group_by(runs, param);
    if groups.iter().all(|group| group.value.is_none()) {
        let message = format!("none of the runs has the parameter {param:?}");
        return Err(Error::new(ErrorKind::InvalidInput, message));
    }
    let label = |value: Option<Value>| {
        value.map_or_else(|| format!("no {param}"), |value| format!("{param}={value}"))
    };
    Ok(groups.into_iter().map(|it| Group { label: label(it.value), members: it.members }).collect())
}
