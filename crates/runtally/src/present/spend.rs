use runtally_ledger::{Amount, Share};
use runtally_report::text::count;
use runtally_report::{Page, Present, Table, row};

use crate::views::SpendView;

const MAX_ROWS: usize = 30;

impl Present for SpendView {
    fn page(&self) -> Page {
        let (money, mut fields) = (|amount| self.unit.format(amount), Table::fields());
        let unless_nothing = |amount| (amount > Amount::ZERO).then(|| money(amount));
        let is_unknown = self.unknown > 0 && self.spent == Amount::ZERO;
        fields.field("spent", Some(if is_unknown { "unknown".into() } else { money(self.spent) }));
        fields.field("of that, estimated", unless_nothing(self.estimated));
        fields.field("cost unknown", (self.unknown > 0).then(|| count(self.unknown, "call")));
        fields.field("held", unless_nothing(self.held));
        fields.field("from", Some(count(self.budgets.len(), "budget")));

        let section = |page: Page, (noun, shares): (&str, &Vec<Share>)| {
            if shares.iter().all(|share| share.name.is_none()) {
                return page;
            }
            let rows = shares.iter().take(MAX_ROWS).map(|it| {
                let name = it.name.as_deref().unwrap_or("(not stated)");
                let [estimated, held] =
                    [it.estimated, it.held].map(|it| unless_nothing(it).unwrap_or_default());
                let spent = match (it.unknown, it.spent) {
                    (0, spent) => money(spent),
                    (_, Amount::ZERO) => "unknown".into(),
                    (_, spent) => format!("{} + unknown", money(spent)),
                };
                row![name, it.calls, spent, estimated, held]
            });
            let table = Table::new([&noun.to_uppercase(), "CALLS", "SPENT", "ESTIMATED", "HELD"]);
            let rest = shares.len().checked_sub(MAX_ROWS).filter(|rest| *rest > 0);
            let page = page.section(format!("By {noun}"), table.with_rows(rows));
            rest.iter().fold(page, |page, rest| page.lines([format!("and {rest} more in --json")]))
        };
        let all = &self.shares;
        [("model", &all.by_model), ("key", &all.by_key), ("run", &all.by_run), ("day", &all.by_day)]
            .into_iter()
            .fold(Page::from(fields), section)
    }
}
