mod comparison;
mod export;
mod page;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use runtally::query::{Axis, Fill, Grid, Search};
use runtally::track::{RunInfo, Tracker};

use self::comparison::Comparison;
use super::run::parse_filter;
use super::series::SeriesArgs;
use crate::chart::{svg, terminal};
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::{files, progress};

/// Without `--metric`, more than this many would bury the ones that matter.
const MAX_DEFAULT_METRICS: usize = 24;

#[derive(Debug, Default, clap::Args)]
pub(crate) struct Args {
    /// The runs to compare; without any, all that the filter matches
    #[arg(value_name = "RUN")]
    runs: Vec<String>,

    /// A condition such as "params.model = 'vit'"
    #[arg(long, value_name = "F")]
    filter: Option<String>,

    /// A metric to chart; repeat it for more [default: all]
    #[arg(long = "metric", value_name = "M")]
    metrics: Vec<String>,

    /// step, relative, wall, progress, or a metric such as epoch
    #[arg(long, default_value = "step")]
    axis: Axis,

    /// union, intersection, or a number of even points [default: union]
    #[arg(long)]
    grid: Option<Grid>,

    /// none, previous, linear or hold [default: linear for groups and even grids, else none]
    #[arg(long)]
    fill: Option<Fill>,

    /// Show the mean and the range of the runs that share this parameter's value
    #[arg(long, value_name = "PARAM")]
    group_by: Option<String>,

    /// Use a logarithmic scale for the values
    #[arg(long)]
    log_y: bool,

    /// Write a .csv, .json, .arrow, .svg or .html file
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,

    #[command(flatten)]
    series: SeriesArgs,
}

type Writer = fn(&[Comparison], &mut dyn std::io::Write) -> Result;

fn writer_for(path: &Path) -> Result<Writer> {
    Ok(match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
        Some("csv") => export::csv,
        Some("json") => export::json,
        Some("arrow") => export::arrow,
        Some("html" | "htm") => page::write,
        Some("svg") => |all, out| {
            let charts = all.iter().map(Comparison::chart).collect::<Result<Vec<_>>>()?;
            Ok(out.write_all(svg::document(&charts).as_bytes())?)
        },
        _ => return Err(Failure::input("--out takes a .csv, .json, .arrow, .svg or .html file")),
    })
}

impl Args {
    /// A smoothed chart of one metric of `runs`.
    pub(super) fn preview(runs: Vec<String>, metric: &str) -> Self {
        let mut args = Self { runs, metrics: vec![metric.into()], ..Self::default() };
        args.series.smooth = runtally::query::Smoothing::new(0.9).ok();
        args
    }

    pub(super) async fn run(self, context: &Context) -> Result {
        let writer = self.out.as_deref().map(writer_for).transpose()?;
        let tracker = context.tracker().await?;
        let runs = self.choose_runs(context, &tracker).await?;
        let mut comparisons = Vec::new();
        for metric in self.choose_metrics(context, &tracker, &runs).await? {
            let load = Comparison::load(context, &self, &runs, metric);
            comparisons.push(progress::spin("reading", load).await?);
        }

        if let Some((path, write)) = self.out.as_deref().zip(writer) {
            files::write(path, |out| write(&comparisons, out)).await?;
            context.out.note(format!("wrote {}", path.display()));
        }
        if context.out.is_json() {
            let summaries = comparisons
                .iter()
                .map(|one| one.json(self.out.is_none()))
                .collect::<Result<Vec<_>>>()?;
            return context.out.json(&summaries);
        }
        for comparison in &comparisons {
            let chart = self.out.is_none().then(|| comparison.chart()).transpose()?;
            let table = comparison.summary()?;
            if let Some(chart) = chart {
                context.out.write(|out| terminal::draw(&chart, context.out.width(), out))?;
            }
            context.out.table(&table)?;
        }
        Ok(())
    }

    async fn choose_runs(&self, context: &Context, tracker: &Tracker) -> Result<Vec<RunInfo>> {
        let mut runs: Vec<RunInfo> = Vec::new();
        for run in &self.runs {
            let run = tracker.info(&tracker.resolve(run).await?).await?;
            if runs.iter().all(|known| known.id() != run.id()) {
                runs.push(run);
            }
        }
        if runs.is_empty() || self.filter.is_some() {
            let found =
                Search::new().filter(parse_filter(self.filter.as_deref())?).run(tracker).await?;
            for damage in &found.damaged {
                context.out.note(damage);
            }
            let matches = found.hits.iter().rev().map(runtally::query::Hit::run);
            if runs.is_empty() {
                runs.extend(matches.cloned());
            } else {
                runs.retain(|run| matches.clone().any(|hit| hit.id() == run.id()));
            }
        }
        if runs.is_empty() { Err(Failure::input("no run matches")) } else { Ok(runs) }
    }

    async fn choose_metrics(
        &self,
        context: &Context,
        tracker: &Tracker,
        runs: &[RunInfo],
    ) -> Result<Vec<String>> {
        if !self.metrics.is_empty() {
            return Ok(self.metrics.clone());
        }
        let mut names = BTreeSet::new();
        for run in runs {
            names
                .extend(tracker.run(run).summaries().await?.iter().map(|of| of.series.to_string()));
        }
        names.remove(self.axis.as_str());
        if names.len() > MAX_DEFAULT_METRICS {
            context.out.note(format!(
                "showing {MAX_DEFAULT_METRICS} of {} metrics; choose with --metric",
                names.len()
            ));
        }
        if names.is_empty() {
            Err(Failure::input("the runs have no metrics"))
        } else {
            Ok(names.into_iter().take(MAX_DEFAULT_METRICS).collect())
        }
    }
}
