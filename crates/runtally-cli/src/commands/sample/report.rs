use std::path::Path;

use runtally::sample::{Report, RunDirectory, Share, Slice, TraceRecord};

use crate::chart::{Chart, Line, terminal};
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::html::Page;
use crate::table::{Table, row, shorten};
use crate::{files, views};

/// Free text has nearly as many outcomes as trials. The JSON has them all.
const MAX_ROWS: usize = 10;
const TEXT_WIDTH: usize = 70;

pub(super) async fn run(context: &Context, path: &Path, out: Option<&Path>) -> Result {
    let report = RunDirectory::read(path)?.report();
    let json = views::fields(&report)?;
    if let Some(out) = out {
        let text = match out.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("html" | "htm") => page(&report),
            Some("json") => serde_json::to_string(&json).map_err(Failure::system)? + "\n",
            _ => return Err(Failure::input("--out takes a .html or .json file")),
        };
        files::write(out, |file| Ok(file.write_all(text.as_bytes())?)).await?;
        return context.out.result(&json, out.display());
    }
    if context.out.is_json() {
        return context.out.json(&json);
    }
    context.out.table(&facts(&report))?;
    for (_, table) in tables(&report, TEXT_WIDTH) {
        context.out.line("").and_then(|()| context.out.table(&table))?;
    }
    context.out.write(|out| terminal::draw(&chart(&report), context.out.width(), out))?;
    report.caveats.iter().try_for_each(|caveat| context.out.line(caveat))
}

fn page(report: &Report) -> String {
    let (mut page, mut caveats) = (Page::new(&report.question), Table::fields());
    page.table("Run", &facts(report));
    for (heading, table) in tables(report, 6 * TEXT_WIDTH) {
        page.table(heading, &table);
    }
    page.charts(&[chart(report)]);
    for caveat in report.caveats {
        caveats.push(row![caveat]);
    }
    page.table("Keep in mind", &caveats);
    page.finish()
}

fn facts(report: &Report) -> Table {
    let mut table = Table::fields();
    for (label, fact) in report.facts() {
        table.field(label, Some(fact));
    }
    table
}

fn tables(report: &Report, width: usize) -> Vec<(&'static str, Table)> {
    let one_line =
        |text: &str| shorten(&text.split_whitespace().collect::<Vec<_>>().join(" "), width);
    let rows = |shares: &[Share]| {
        let percent = |share: f64| format!("{:.0}%", 100.0 * share);
        let shown = shares.iter().take(MAX_ROWS).map(|it| {
            row![
                one_line(&it.outcome),
                it.count,
                percent(it.share),
                format!("{} to {}", percent(it.low), percent(it.high))
            ]
        });
        let rest = shares.get(MAX_ROWS..).filter(|rest| !rest.is_empty());
        shown
            .chain(rest.map(|rest| {
                row![
                    format!("({} more)", rest.len()),
                    rest.iter().map(|it| it.count).sum::<usize>()
                ]
            }))
            .collect::<Vec<_>>()
    };
    let header = ["OUTCOME", "TRIALS", "SHARE", "95% INTERVAL"];
    let sliced = |label, slices: &[Slice]| {
        let rows = slices.iter().flat_map(|slice| {
            rows(&slice.outcomes).into_iter().map(|cells| [row![slice.name], cells].concat())
        });
        Table::new([label].into_iter().chain(header)).with_rows(rows)
    };
    let clusters = report
        .clusters
        .iter()
        .take(MAX_ROWS)
        .map(|it| row![it.cluster_id, it.size, one_line(&it.example)]);
    let tables = [
        ("Outcomes", Table::new(header).with_rows(rows(&report.outcomes))),
        ("By model", sliced("MODEL", &report.by_model)),
        ("By persona", sliced("PERSONA", &report.by_persona)),
        ("The largest clusters", Table::new(["CLUSTER", "TRIALS", "EXAMPLE"]).with_rows(clusters)),
    ];
    tables.into_iter().filter(|(_, table)| table.rows().len() > 1).collect()
}

fn chart(report: &Report) -> Chart {
    let line = |label, figure: fn(&TraceRecord) -> Option<f64>| {
        let points = report
            .convergence
            .iter()
            .filter_map(|record| Some((record.k_attempted() as f64, figure(record)?)));
        let (x, y): (Vec<_>, Vec<_>) = points.unzip();
        Line::new(label, &x, &y, 2)
    };
    let lines = vec![
        line("share of new answers", TraceRecord::novelty_rate),
        line("similarity to earlier ones", TraceRecord::mean_max_sim_to_prior),
    ];
    Chart {
        title: "convergence".into(),
        x_label: "trials".into(),
        x_is_time: false,
        log_y: false,
        lines,
    }
}
