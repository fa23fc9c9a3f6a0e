use runtally_ledger::{Amount, Event, Reason, Terms};
use runtally_report::text::short_time;
use runtally_report::{Page, Present, Row, Table, row};

use crate::views::{BudgetDetails, BudgetView, LedgerEntryView, RecoveredView};

impl BudgetView {
    fn remaining(&self) -> String {
        let amount = self.balance.remaining.map(|amount| self.terms.unit.format(amount));
        amount.unwrap_or_else(|| "unlimited".into())
    }
}

fn limits(terms: &Terms) -> [(&'static str, Option<Amount>); 6] {
    [
        ("total", terms.total),
        ("per call", terms.per_call),
        ("per day", terms.per_day),
        ("per week", terms.per_week),
        ("per month", terms.per_month),
        ("threshold", terms.threshold),
    ]
}

impl Row for BudgetView {
    const HEADER: &[&str] =
        &["ID", "NAME", "PARENT", "OWNER", "MODE", "SPENT", "RESERVED", "REMAINING"];

    fn cells(&self) -> Vec<String> {
        let mode = match self.standing_denial {
            Some(Reason::AuthorizationRevoked) => "(revoked)",
            Some(Reason::AuthorizationExpired) => "(expired)",
            _ => self.terms.mode.as_str(),
        };
        let [spent, reserved] =
            [self.balance.spent, self.balance.reserved].map(|it| self.terms.unit.format(it));
        let name = self.terms.name.as_deref().unwrap_or_default();
        let parent = self.terms.parent.as_ref().map_or("", |id| id.as_str());
        row![self.id, name, parent, self.terms.owner, mode, spent, reserved, self.remaining()]
    }
}

impl Present for BudgetDetails {
    fn page(&self) -> Page {
        let (BudgetView { terms, balance, .. }, mut fields) = (&self.budget, Table::fields());
        fields.field("budget", Some(&self.budget.id));
        fields.field("name", terms.name.as_ref());
        fields.field("parent", terms.parent.as_ref());
        fields.field("owner", Some(&terms.owner));
        fields.field("mode", Some(terms.mode.as_str()));
        fields.field("run", terms.scope.run.as_ref());
        fields.field("thread", terms.scope.thread.as_ref());
        fields.field("autopilot", terms.scope.autopilot.as_ref());
        fields.field("expires", terms.expires_at);
        fields.field("revoked", self.budget.revoked_at);
        fields.field("warns at", terms.warn_at.map(|percent| format!("{percent}%")));
        let sums = [("spent", Some(balance.spent)), ("reserved", Some(balance.reserved))];
        for (label, amount) in limits(terms).into_iter().chain(sums) {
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
        let by = |author: &str, reason: &str| {
            format!("by {author}: {reason}").trim_end_matches([':', ' ']).to_owned()
        };
        let note = match &self.detail {
            Event::Amended { terms, author, reason, .. } => {
                let set = limits(terms).into_iter().filter_map(|(name, limit)| {
                    Some(format!("{name} {}, ", self.unit.format(limit?)))
                });
                let warning = terms.warn_at.map(|percent| format!("warns at {percent}%, "));
                let expiry = terms.expires_at.map(|time| format!("expires {time}, "));
                set.chain(warning).chain(expiry).chain([by(author, reason)]).collect()
            }
            Event::Corrected { estimate, author, reason, .. } => {
                format!("was {}, {}", self.unit.format(*estimate), by(author, reason))
            }
            Event::Warned(it) => {
                format!(
                    "{}% of the {} limit of {}",
                    it.percent,
                    it.period.adjective(),
                    self.unit.format(it.limit)
                )
            }
            Event::Changed(it) if it.is_cost_unknown() => "its cost is unknown".into(),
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
