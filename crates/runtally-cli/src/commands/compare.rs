use std::path::PathBuf;

use runtally::Compare;
use runtally::query::{Axis, Fill, Grid};
use runtally::report::{Comparison, Export, Layout, Page};

use super::series::SeriesArgs;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::{files, parse};

#[derive(Debug, clap::Args)]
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

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let unknown = || Failure::input("--out takes a .csv, .json, .arrow, .svg or .html file");
        let export = self.out.as_deref().map(|path| Export::for_path(path).ok_or_else(unknown));
        let export = export.transpose()?;
        let mut layout = Layout::default();
        (layout.grid, layout.fill) = (self.grid, self.fill);
        (layout.group_by, layout.log_y) = (self.group_by, self.log_y);
        let store = context.store().await?;
        let compare = Compare::new()
            .runs(self.runs)
            .filter(parse::filter(self.filter.as_deref())?)
            .metrics(self.metrics)
            .axis(self.axis)
            .points(self.series.unsmoothed(""))
            .smoothing(self.series.smooth)
            .layout(layout);
        let compared = context.watch(store.compare(&compare)).await?;
        context.out.notes(&compared.notes);

        if let Some((path, export)) = self.out.zip(export) {
            files::write(context, &path, |out| Ok(export.write(&compared.comparisons, out)?))
                .await?;
            context.out.note(format!("wrote {}", path.display()));
            print(context, &compared.comparisons, Detail::Summaries)?;
        } else {
            print(context, &compared.comparisons, Detail::Points)?;
        }
        context.fail_if_left_out(&compared.damaged)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Detail {
    Summaries,
    /// Also the aligned values, or their chart.
    Points,
}

pub(super) fn print(context: &Context, comparisons: &[Comparison], detail: Detail) -> Result {
    if context.out.is_json() {
        let view =
            if detail == Detail::Points { Comparison::aligned_view } else { Comparison::view };
        return context.out.json(&comparisons.iter().map(view).collect::<Result<Vec<_>, _>>()?);
    }
    comparisons.iter().try_for_each(|one| {
        let chart = (detail == Detail::Points).then(|| one.chart()).transpose()?;
        context.out.page(chart.into_iter().fold(Page::new(), Page::chart).table(one.summary()?))
    })
}
