use runtally_ledger::{Event, Reason};
use runtally_report::text::short_time;
use runtally_report::{Page, Present, Row, Table, row};

use crate::views::{BudgetDetails, BudgetView, LedgerEntryView, RecoveredView};

impl BudgetView {
    fn remaining(&self) -> String {
        let amount = self.balance.remaining.map(|amount| self.terms.unit.format(amount));
        amount.unwrap_or_else(|| "unlimited".into())
    }
}

impl Row for BudgetView {
    const HEADER: &[&str] = &["ID", "OWNER", "MODE", "SPENT", "RESERVED", "REMAINING"];

    fn cells(&self) -> Vec<String> {
        let mode = match self.standing_denial {
            Some(Reason::AuthorizationRevoked) => "(revoked)",
            Some(Reason::AuthorizationExpired) => "(expired)",
            _ => self.terms.mode.as_str(),
        };
        let [spent, reserved] =
            [self.balance.spent, self.balance.reserved].map(|it| self.terms.unit.format(it));
        row![self.id, self.terms.owner, mode, spent, reserved, self.remaining()]
    }
}

impl Present for BudgetDetails {
    fn page(&self) -> Page {
        let (BudgetView { terms, balance, .. }, mut fields) = (&self.budget, Table::fields());
        fields.field("budget", Some(&self.budget.id));
        fields.field("owner", Some(&terms.owner));
        fields.field("mode", Some(terms.mode.as_str()));
        fields.field("run", terms.scope.run.as_ref());
        fields.field("thread", terms.scope.thread.as_ref());
        fields.field("autopilot", terms.scope.autopilot.as_ref());
        fields.field("expires", terms.expires_at);
        fields.field("revoked", self.budget.revoked_at);
        for (label, amount) in [
            ("total", terms.total),
            ("per call", terms.per_call),
            ("per day", terms.per_day),
            ("threshold", terms.threshold),
            ("spent", Some(balance.spent)),
            ("reserved", Some(balance.reserved)),
        ] {
            fields.field(label, amount.map(|amount| terms.unit.format(amount)));
        }
        fields.field("remaining", Some(self.budget.remaining()));
        fields.field("overruns", Some(balance.overruns).filter(|count| *count > 0));

        let holds = self.open.iter().map(|view| &view.reservation).map(|hold| {
            let (held, since) = (terms.unit.format(hold.amount), short_time(hold.reserved_at));
            row![hold.call.run, hold.call.id, held, hold.state, since]
        });
        let holds = Table::new(["RUN", "CALL", "HELD", "STATE", "SINCE"]).with_rows(holds);
        Page::from(fields).section_if_any("Open holds", holds)
    }
}

impl Row for RecoveredView {
    const HEADER: &[&str] = &["BUDGET", "RUN", "CALL", "STATE"];

    fn cells(&self) -> Vec<String> {
        let hold = &self.reservation.reservation;
        row![self.budget, hold.call.run, hold.call.id, hold.state]
    }
}

impl Row for LedgerEntryView {
    const HEADER: &[&str] = &["SEQ", "TIME", "EVENT", "RUN", "CALL", "AMOUNT", "NOTE"];

    fn cells(&self) -> Vec<String> {
        let note = match &self.detail {
            Event::Authorized(new) => format!("for {}", new.terms.owner),
            Event::Revoked { reason, .. } => reason.clone(),
            Event::Approved { approver, .. } => format!("by {approver}"),
            Event::Refused { reason_code, .. } => reason_code.to_string(),
            Event::Reserved(it) | Event::Changed(it) if it.is_overrun() => "overrun".into(),
            Event::Reserved(it) | Event::Changed(it) if it.is_estimated => "estimated".into(),
            _ => String::new(),
        };
        let [run, call] = [&self.run, &self.call].map(|it| it.as_deref().unwrap_or_default());
        let amount = self.amount.map(|amount| self.unit.format(amount)).unwrap_or_default();
        row![self.seq, self.at, self.event, run, call, amount, note]
    }
}
