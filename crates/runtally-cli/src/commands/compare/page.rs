use std::io::Write;

use runtally::query::{differing_keys, flatten};
use runtally::track::RunInfo;

use super::comparison::Comparison;
use crate::failure::Result;
use crate::html::Page;
use crate::table::{Table, row};
use crate::views;

pub(super) fn write(comparisons: &[Comparison], out: &mut dyn Write) -> Result {
    let mut runs: Vec<(&String, &RunInfo)> = Vec::new();
    for (label, run) in comparisons.iter().flat_map(|one| one.labels.iter().zip(one.runs())) {
        if runs.iter().all(|(_, known)| known.id() != run.id()) {
            runs.push((label, run));
        }
    }
    let mut page = Page::new(&format!("Comparison of {}", views::count(runs.len(), "run")));
    page.charts(&comparisons.iter().map(Comparison::chart).collect::<Result<Vec<_>>>()?);
    page.table("Runs", &runs_table(&runs));
    for comparison in comparisons {
        page.table(&comparison.metric, &comparison.summary()?);
    }
    Ok(out.write_all(page.finish().as_bytes())?)
}

fn runs_table(runs: &[(&String, &RunInfo)]) -> Table {
    let params: Vec<_> = runs.iter().map(|(_, run)| flatten(run.manifest().params())).collect();
    let differing = differing_keys(&params);
    let mut table = Table::new(
        ["RUN", "STATUS"].into_iter().chain(differing.iter().copied()).chain(["ID", "SEAL"]),
    );
    for ((label, run), params) in runs.iter().zip(&params) {
        let mut cells = row![label, run.status()];
        cells.extend(differing.iter().map(|key| views::cell(params.get(*key))));
        cells.extend(row![
            run.id(),
            run.seal().map_or_else(|| "not sealed".into(), ToString::to_string)
        ]);
        table.push(cells);
    }
    table
}
