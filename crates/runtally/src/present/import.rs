use std::path::Path;

use runtally_import::Steps;
use runtally_report::{Page, Present, Row, row};

use crate::ImportSummary;
use crate::views::{ImportView, ImportedAs};

/// A line names this many runs, files or columns, and counts the rest.
const NAMED_AT_MOST: usize = 8;

impl Row for ImportView {
    const HEADER: &[&str] = &["ID", "NAME", "METRICS", "POINTS", "PARAMS", "RESULT", "FROM"];

    fn cells(&self) -> Vec<String> {
        let (id, result) = match &self.run {
            ImportedAs::Unstored { .. } => ("", "would import"),
            ImportedAs::Stored(run) => match (self.is_new, run.tracking_store_hash) {
                (false, _) => (run.run_id.as_str(), "already there"),
                (true, _) if self.is_updated => (run.run_id.as_str(), "updated"),
                (true, _) if run.deleted => (run.run_id.as_str(), "deleted"),
                (true, None) => (run.run_id.as_str(), "still active"),
                (true, Some(_)) => (run.run_id.as_str(), "sealed"),
            },
        };
        let (metrics, points, params) = (self.metric_count, self.points_read, self.param_count);
        row![id, self.run.name(), metrics, points, params, result, self.path]
    }
}

impl Present for ImportSummary {
    fn page(&self) -> Page {
        let logs = self.runs.chunk_by(|a, b| a.files == b.files);
        let with_points = logs.filter(|runs| runs.iter().any(|run| run.points_read > 0));
        with_points.fold(self.runs.page(), |page, runs| page.lines(decisions(runs)))
    }
}

/// What was decided about the `runs` of one log.
fn decisions(runs: &[ImportView]) -> Vec<String> {
    let ImportView { steps, files, left_out, path, .. } = &runs[0];
    let steps = match steps {
        Steps::Column(name) => format!("{name:?}"),
        Steps::Rows => "the rows' numbers, from 0".into(),
        _ => "as logged".into(),
    };
    let holds_all = |folder: &&Path| {
        files.iter().map(Path::new).all(|file| file.starts_with(folder) && file != *folder)
    };
    let folder = Path::new(path).ancestors().find(holds_all);
    let short = |file: &String| {
        let inside = folder.and_then(|folder| Path::new(file).strip_prefix(folder).ok());
        inside.map_or_else(|| file.clone(), |inside| inside.display().to_string())
    };
    let mut lines = vec![
        String::new(),
        some_of(runs.iter().map(|run| run.run.name().into())),
        format!("  steps     {steps}"),
        format!("  read      {}", some_of(files.iter().map(short))),
    ];
    lines.extend(left_out.chunk_by(|a, b| a.why == b.why).map(|alike| {
        let names = some_of(alike.iter().map(|it| it.name.clone()));
        format!("  left out  {names} ({})", alike[0].why.describe())
    }));
    lines
}

fn some_of(names: impl ExactSizeIterator<Item = String>) -> String {
    let more = names.len().saturating_sub(NAMED_AT_MOST);
    let named = names.take(NAMED_AT_MOST).collect::<Vec<_>>().join(", ");
    if more == 0 { named } else { format!("{named} and {more} more") }
}
