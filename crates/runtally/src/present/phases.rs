use runtally_phases::{Difference, DifferenceKind, Phase, Verdict};
use runtally_report::text::count;
use runtally_report::{Page, Present, Table, row};

use crate::views::{PhasesView, ValidationView};

impl Present for ValidationView {
    fn page(&self) -> Page {
        Page::new().lines(&self.problems).lines([count(self.records, "valid record")])
    }
}

impl Present for PhasesView {
    fn page(&self) -> Page {
        let report = &self.report;
        let table = Table::new(["TEST", "CONDITION", "A", "B", "C", "RESULT"]);
        let page = Page::from(table.with_rows(report.rows.iter().map(cells)));
        let unlisted = report.unlisted_templates.iter().map(|it| {
            let (file, version, id) = (&it.file, &it.template_version, &it.template_id);
            vec![format!("{file}: version {version} of {id} has no changelog entry")]
        });
        let problems = report.problems.iter().map(ToString::to_string).collect();
        let paragraphs = report.differences.iter().map(describe).chain(unlisted).chain([problems]);
        paragraphs
            .filter(|lines| !lines.is_empty())
            .fold(page, |page, lines| page.lines([""]).lines(lines))
    }
}

fn cells(row: &runtally_phases::Row) -> Vec<String> {
    let [a, b, c] = Phase::ALL.map(|phase| match row.phases.get(&phase) {
        None if row.missing.contains(&phase) => "MISSING".into(),
        None => "missing".into(),
        Some(cell) => {
            let errors = (cell.errors > 0).then(|| format!(", {} failed", cell.errors));
            count(cell.runs, "run")
                + &errors.unwrap_or_default()
                + if cell.drifted { ", DRIFT" } else { "" }
        }
    });
    let result = match row.verdict {
        Verdict::NothingCompared => "nothing compared",
        Verdict::Inconclusive => "INCONCLUSIVE",
        Verdict::Equivalent => "ok",
        Verdict::Incomplete => "INCOMPLETE",
        _ => "DRIFT",
    };
    row![row.test_id, row.condition_id, a, b, c, result]
}

fn describe(Difference { kind, fails, field, first, other, runs, .. }: &Difference) -> Vec<String> {
    let how = match kind {
        DifferenceKind::WhiteSpaceOrUnicodeForm if *fails => {
            "differs only in white space or Unicode form, which --lenient-text allows".into()
        }
        DifferenceKind::WhiteSpaceOrUnicodeForm => {
            "differs only in white space or Unicode form".into()
        }
        DifferenceKind::TemplateRendersTwoWays => {
            format!(
                "differs from {} {}, which has the same input and template",
                first.test_id, first.condition_id
            )
        }
        DifferenceKind::InsideRedactedText => "differs inside redacted text".into(),
        DifferenceKind::Remark => "differs, which is allowed".into(),
        _ => String::from("differs"),
    };
    let more = if *runs > 1 { format!(" ({runs} runs)") } else { String::new() };
    let head = format!("{} {}: {field} {how}{more}", other.test_id, other.condition_id);
    let sides = [first, other]
        .map(|it| [format!("  {}  {}", it.phase, it.file), format!("     {}", it.excerpt)]);
    [head].into_iter().chain(sides.into_iter().flatten()).collect()
}
