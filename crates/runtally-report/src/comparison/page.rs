use std::collections::HashSet;

use runtally_query::{differing_keys, flatten};
use runtally_track::RunInfo;

use super::Comparison;
use crate::text::{cell, count, number};
use crate::{Page, Result, Table, row};

impl Comparison {
    /// Each run's last, least and greatest value.
    pub fn summary(&self) -> Result<Table> {
        let rows = self.labels.iter().zip(self.summaries()?).map(|(label, of)| {
            row![label, number(of.last), number(of.min), number(of.max), of.count, of.non_finite]
        });
        let header = [self.metric(), "LAST", "MIN", "MAX", "POINTS", "NON-FINITE"];
        Ok(Table::new(header).with_rows(rows))
    }

    /// The HTML page: every chart, the runs with their seals, and every summary.
    pub(crate) fn html(all: &[Self]) -> Result<String> {
        let mut seen = HashSet::new();
        let runs: Vec<_> = all
            .iter()
            .flat_map(|one| one.labels.iter().zip(one.runs()))
            .filter(|(_, run)| seen.insert(run.id()))
            .collect();
        let mut page = Page::new();
        for one in all {
            page = page.chart(one.chart()?);
        }
        page = page.section("Runs", runs_table(&runs));
        for one in all {
            page = page.section(one.metric(), one.summary()?);
        }
        Ok(page.to_html(&format!("Comparison of {}", count(runs.len(), "run"))))
    }
}

fn runs_table(runs: &[(&String, &RunInfo)]) -> Table {
    let params: Vec<_> = runs.iter().map(|(_, run)| flatten(run.params())).collect();
    let differing = differing_keys(&params);
    let mut table = Table::new(
        ["RUN", "STATUS"].into_iter().chain(differing.iter().copied()).chain(["ID", "SEAL"]),
    );
    for ((label, run), params) in runs.iter().zip(&params) {
        let seal = run.seal().map_or_else(|| "not sealed".into(), ToString::to_string);
        let mut cells = row![label, run.status()];
        cells.extend(differing.iter().map(|key| cell(params.get(*key))));
        cells.extend(row![run.id(), seal]);
        table.push(cells);
    }
    table
}
