use runtally_canon::Value;
use runtally_ledger::Unit;
use runtally_query::flatten;
use runtally_report::text::shorten;
use runtally_report::{Page, Present, Row, Table, row};
use serde::Serialize;

use crate::views::{AuditView, CompileView, ReceiptView, SignatureView};

/// A line for each of a view's fields that has a value.
fn every_field(view: &impl Serialize) -> Page {
    let fields = match Value::of(view) {
        Ok(Value::Map(fields)) => flatten(&fields),
        Ok(other) => return Page::new().lines([other]),
        Err(error) => return Page::new().lines([error]),
    };
    let rows = fields.into_iter().filter(|(_, value)| !value.is_null());
    Table::fields().with_rows(rows.map(|(key, value)| row![key, value])).into()
}

impl Row for SignatureView {
    const HEADER: &[&str] = &["SIGNATURE", "STRATEGY"];

    fn cells(&self) -> Vec<String> {
        row![self.signature_id, self.signature.program_template]
    }
}

impl Present for SignatureView {
    fn page(&self) -> Page {
        every_field(self)
    }
}

impl Row for AuditView {
    const HEADER: &[&str] = &["SEQ", "TIME", "ACTION", "ACTOR", "POINTER", "REASON"];

    fn cells(&self) -> Vec<String> {
        row![self.seq, self.at, self.action, self.actor, self.after, self.reason]
    }
}

impl Row for ReceiptView {
    const HEADER: &[&str] = &["RECEIPT", "RUN:SEQ", "ARTIFACT", "REASON", "COST"];

    fn cells(&self) -> Vec<String> {
        let it = &self.receipt;
        let (place, cost) =
            (format!("{}:{}", it.run_id, self.seq), Unit::dollars().format(it.cost));
        row![it.receipt_id, place, it.compiled_id, it.decision.reason_code, cost]
    }
}

impl Present for ReceiptView {
    fn page(&self) -> Page {
        every_field(self)
    }
}

impl Present for CompileView {
    fn page(&self) -> Page {
        let rows = self.report.candidates.iter().map(|it| {
            let score = |score: f64| format!("{score:.3}");
            let [train, holdout, test] =
                it.evaluations.each_ref().map(|of| of.score.map(score).unwrap_or_default());
            let mark = if it.compiled_id == self.report.selected { "selected" } else { "" };
            let (cost, text) = (Unit::dollars().format(it.cost), shorten(&it.instructions, 30));
            row![it.compiled_id, it.demonstrations, train, holdout, test, cost, mark, text]
        });
        let header = ["CANDIDATE", "DEMOS", "TRAIN", "HOLDOUT", "TEST", "COST", "", "INSTRUCTIONS"];
        Table::new(header).with_rows(rows).into()
    }
}
