//! One metric of several runs, ready to be shown in any form.

use std::collections::HashMap;

use runtally::canon::{Map, Value};
use runtally::query::{Alignment, Axis, Curves, Fill, Grid, RunCurves, Statistics, group_by};
use runtally::track::{RunInfo, Summary};

use super::Args;
use crate::chart::{Chart, Line};
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::table::{Table, row};
use crate::views::{self, number};

/// Runs rarely share a time, so the union of their times would only be a very long grid.
const TIME_GRID: Grid = Grid::Even(1000);

pub(super) struct Comparison {
    pub(super) metric: String,
    pub(super) axis: Axis,
    /// A name for each run that no other has.
    pub(super) labels: Vec<String>,
    pub(super) groups: Vec<(String, Vec<usize>)>,
    curves: RunCurves,
    /// Where `curves` are smoothed, the points that statistics come from.
    raw: Option<RunCurves>,
    grid: Grid,
    fill: Fill,
    log_y: bool,
}

impl Comparison {
    pub(super) async fn load(
        context: &Context,
        args: &Args,
        runs: &[RunInfo],
        metric: String,
    ) -> Result<Self> {
        let (tracker, axis) = (context.tracker().await?, args.axis.clone());
        let curves = args.series.query(&metric).curves(&tracker, runs, axis.clone()).await?;
        for damage in curves.damaged() {
            context.out.note(damage);
        }
        match (curves.runs(), curves.lacking()) {
            ([], []) => {
                return Err(Failure::check_failed(format!("{metric} is damaged in every run")));
            }
            ([], [first, ..]) => return Err(first.clone().into()),
            (_, []) => {}
            (_, lacking @ [first, ..]) => context
                .out
                .note(first.clone().at(format!("left out {}", views::count(lacking.len(), "run")))),
        }
        let raw = match args.series.smooth {
            Some(_) => Some(
                args.series
                    .unsmoothed(&metric)
                    .curves(&tracker, curves.runs(), axis.clone())
                    .await?,
            ),
            None => None,
        };
        let groups = args
            .group_by
            .as_deref()
            .map(|param| groups(curves.runs(), param))
            .transpose()?
            .unwrap_or_default();
        let is_timed = matches!(axis, Axis::Relative | Axis::Wall);
        let grid = args.grid.unwrap_or(if is_timed && !groups.is_empty() {
            TIME_GRID
        } else {
            Grid::Union
        });
        let between_points = !groups.is_empty() || matches!(grid, Grid::Even(_));
        let fill = args.fill.unwrap_or(if between_points { Fill::Linear } else { Fill::None });
        Ok(Self {
            metric,
            axis,
            labels: labels(curves.runs()),
            groups,
            curves,
            raw,
            grid,
            fill,
            log_y: args.log_y,
        })
    }

    pub(super) fn runs(&self) -> &[RunInfo] {
        self.curves.runs()
    }

    pub(super) fn align(&self) -> Result<Alignment<'_, RunCurves>> {
        Ok(Alignment::new(&self.curves, self.grid, self.fill)?)
    }

    pub(super) fn chart(&self) -> Result<Chart> {
        let x_label = match &self.axis {
            Axis::Relative => "seconds since the start",
            Axis::Wall => "time (UTC)",
            other => other.as_str(),
        };
        let title = if self.raw.is_some() {
            format!("{} (smoothed)", self.metric)
        } else {
            self.metric.clone()
        };
        let lines = if self.groups.is_empty() { self.run_lines()? } else { self.group_lines()? };
        Ok(Chart {
            title,
            x_label: x_label.into(),
            x_is_time: self.axis == Axis::Wall,
            log_y: self.log_y,
            lines,
        })
    }

    fn run_lines(&self) -> Result<Vec<Line>> {
        // Lines through a run's own points look the same, without the cost of the grid.
        let is_own_shape =
            self.grid == Grid::Union && matches!(self.fill, Fill::None | Fill::Linear);
        let aligned = (!is_own_shape).then(|| self.align()).transpose()?;
        let line = |(index, label): (usize, &String)| {
            let Some(aligned) = &aligned else {
                let curve = self.curves.curve(index)?;
                return Ok(Line::new(label, curve.x(), curve.y(), self.labels.len()));
            };
            let cells = aligned.x().iter().zip(aligned.column(index)?);
            let (x, y): (Vec<f64>, Vec<f64>) =
                cells.filter_map(|(x, cell)| Some((*x, cell?))).unzip();
            Ok(Line::new(label, &x, &y, self.labels.len()))
        };
        self.labels.iter().enumerate().map(line).collect()
    }

    fn group_lines(&self) -> Result<Vec<Line>> {
        let aligned = self.align()?;
        let line = |(label, members): &(String, Vec<usize>)| {
            let statistics = aligned.statistics_of(members)?;
            let rows =
                aligned.x().iter().zip(statistics.rows()).filter_map(|(x, row)| Some((*x, row?)));
            let (x, mean): (Vec<_>, Vec<_>) = rows.clone().map(|(x, row)| (x, row.mean)).unzip();
            let label = format!("{label} ({})", views::count(members.len(), "run"));
            Ok(Line::new(&label, &x, &mean, self.groups.len())
                .with_band(&rows.map(|(x, row)| (x, row.min, row.max)).collect::<Vec<_>>()))
        };
        self.groups.iter().map(line).collect()
    }

    fn summaries(&self) -> Result<Vec<Summary>> {
        let raw = self.raw.as_ref().unwrap_or(&self.curves);
        (0..raw.count()).map(|index| Ok(Summary::of(&raw.points(index)?))).collect()
    }

    pub(super) fn summary(&self) -> Result<Table> {
        let mut table =
            Table::new([&self.metric[..], "LAST", "MIN", "MAX", "POINTS", "NON-FINITE"]);
        for (label, of) in self.labels.iter().zip(self.summaries()?) {
            table.push(row![
                label,
                number(of.last),
                number(of.min),
                number(of.max),
                of.count,
                of.non_finite
            ]);
        }
        Ok(table)
    }

    /// The summary of each run, and the aligned table if `with_table` is set.
    pub(super) fn json(&self, with_table: bool) -> Result<Map> {
        let aligned = with_table.then(|| self.align()).transpose()?;
        let mut runs = Vec::new();
        for (index, ((run, label), summary)) in
            self.runs().iter().zip(&self.labels).zip(self.summaries()?).enumerate()
        {
            let mut view = Value::of(&summary)?.as_map().cloned().unwrap_or_default();
            view.extend([
                ("run_id".into(), run.id().as_str().into()),
                ("name".into(), run.manifest().name().into()),
                ("label".into(), label.into()),
                (
                    "tracking_store_hash".into(),
                    run.seal().map(|seal| seal.tracking_store_hash).into(),
                ),
            ]);
            if let Some(aligned) = &aligned {
                view.insert("values".into(), array(aligned.column(index)?));
            }
            runs.push(view);
        }
        let mut json = Map::from([
            ("metric".into(), self.metric.as_str().into()),
            ("axis".into(), self.axis.as_str().into()),
            ("runs".into(), array(runs)),
        ]);
        if let Some(aligned) = aligned {
            let group = |(label, members): &(String, Vec<usize>)| {
                let mut view = statistics(&aligned.statistics_of(members)?);
                let ids = members.iter().map(|index| self.runs()[*index].id().as_str());
                view.extend([("label".into(), label.into()), ("run_ids".into(), array(ids))]);
                Ok(view)
            };
            json.insert(
                "groups".into(),
                array(self.groups.iter().map(group).collect::<Result<Vec<_>>>()?),
            );
            json.insert("x".into(), array(aligned.x().iter().copied()));
            json.extend(statistics(&aligned.statistics()?));
        }
        Ok(json)
    }
}

type Statistic = fn(runtally::query::StatisticsRow) -> Option<f64>;

pub(super) const STATISTICS: [(&str, Statistic); 4] = [
    ("mean", |row| Some(row.mean)),
    ("min", |row| Some(row.min)),
    ("max", |row| Some(row.max)),
    ("std", |row| row.std_dev),
];

fn statistics(statistics: &Statistics) -> Map {
    let columns = STATISTICS
        .map(|(name, pick)| (name.into(), array(statistics.rows().map(|row| row.and_then(pick)))));
    let counts = array(statistics.rows().map(|row| row.map_or(0, |row| row.count)));
    columns.into_iter().chain([("count".into(), counts)]).collect()
}

fn array(items: impl IntoIterator<Item: Into<Value>>) -> Value {
    items.into_iter().collect()
}

fn labels(runs: &[RunInfo]) -> Vec<String> {
    let mut uses = HashMap::<_, usize>::new();
    for run in runs {
        *uses.entry(run.label()).or_default() += 1;
    }
    let label = |run: &RunInfo| match uses[run.label()] {
        1 => run.label().into(),
        _ => format!("{} ({:.8})", run.label(), run.id()),
    };
    runs.iter().map(label).collect()
}

fn groups(runs: &[RunInfo], param: &str) -> Result<Vec<(String, Vec<usize>)>> {
    let param = param.strip_prefix("params.").unwrap_or(param);
    let groups = group_by(runs, param);
    if groups.iter().all(|group| group.value.is_none()) {
        return Err(Failure::input(format!("none of the runs has the parameter {param:?}")));
    }
    let label = |value: Option<Value>| {
        value.map_or_else(|| format!("no {param}"), |value| format!("{param}={value}"))
    };
    Ok(groups.into_iter().map(|group| (label(group.value), group.members)).collect())
}
