use runtally_report::text::shorten;
use runtally_report::{Chart, Line, Page, Present, Table, row};
use runtally_sample::{Report, Share, Slice, TraceRecord};

use crate::views::StudyView;

/// Free text has nearly as many outcomes as trials. The view itself has them all.
const MAX_ROWS: usize = 10;
const TEXT_WIDTH: usize = 70;

impl Present for StudyView {
    fn page(&self) -> Page {
        let report = &self.report;
        tables(report, TEXT_WIDTH).chart(chart(report)).lines(report.caveats)
    }
}

impl StudyView {
    /// The report as an HTML document, which has room for more of each answer.
    pub fn to_html(&self) -> String {
        let report = &self.report;
        let caveats = Table::fields().with_rows(report.caveats.iter().map(|caveat| row![caveat]));
        let page = tables(report, 6 * TEXT_WIDTH).chart(chart(report));
        page.section("Keep in mind", caveats).to_html(&report.question)
    }
}

fn facts(report: &Report) -> Table {
    let mut table = Table::fields();
    for (label, fact) in report.facts() {
        table.field(label, Some(fact));
    }
    table
}

fn tables(report: &Report, width: usize) -> Page {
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
    let page = Page::new().section("Run", facts(report));
    tables.into_iter().fold(page, |page, (heading, table)| page.section_if_any(heading, table))
}

fn chart(report: &Report) -> Chart {
    let line = |label, figure: fn(&TraceRecord) -> Option<f64>| {
        let points = report
            .convergence
            .iter()
            .filter_map(|record| Some((record.k_attempted() as f64, figure(record)?)));
        let (x, y): (Vec<_>, Vec<_>) = points.unzip();
        Line::new(label, &x, &y)
    };
    let lines = vec![
        line("share of new answers", TraceRecord::novelty_rate),
        line("similarity to earlier ones", TraceRecord::mean_max_sim_to_prior),
    ];
    Chart::new("convergence", "trials", lines)
}
