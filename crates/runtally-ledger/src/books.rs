//! Budgets' terms and sums, as one transaction reads and changes them.

use std::collections::{BTreeMap, BTreeSet};

use runtally_store::{Key, Timestamp, Txn};

use crate::balance::Sums;
use crate::budget::decode;
use crate::period::Day;
use crate::table::Table;
use crate::{
    Authorization, AuthorizationId, Balance, Budget, Entry, Error, Event, Ledger, MAX_DEPTH,
    Period, Result,
};

pub(crate) struct Books<'a> {
    ledger: &'a Ledger,
    /// Without one, the books are only read.
    txn: Option<&'a Txn>,
    pub(crate) now: Timestamp,
    accounts: Vec<Account>,
}

/// One budget's part of the books.
pub(crate) struct Account {
    pub(crate) budget: Budget,
    pub(crate) authorization: Authorization,
    total: Sums,
    days: BTreeMap<Day, Sums>,
    changed_days: BTreeSet<Day>,
    entries: Vec<Entry>,
}

/// The places in the books of a budget, its parent, and so on up.
pub(crate) struct Line(Vec<usize>);

impl Account {
    /// Weeks and months are summed from their days, so a limit that is set later counts all of them.
    pub(crate) fn sums(&self, period: Period, day: Day) -> Sums {
        match period {
            Period::Total => self.total,
            _ => (period.days(day).filter_map(|day| self.days.get(&day).copied()))
                .fold(Sums::default(), Sums::plus),
        }
    }
}

impl<'a> Books<'a> {
    pub(crate) fn new(ledger: &'a Ledger, txn: Option<&'a Txn>) -> Self {
        Self { ledger, txn, now: ledger.db.now(), accounts: Vec::new() }
    }

    pub(crate) fn today(&self) -> Day {
        Day::of(self.now)
    }

    /// Reads what it takes to judge or to settle a hold that `id` takes on `day`.
    pub(crate) async fn line(&mut self, id: &AuthorizationId, day: Day) -> Result<Line> {
        let (mut line, mut next) = (Vec::new(), Some(id.clone()));
        while let Some(id) = next.take() {
            if line.len() == MAX_DEPTH {
                return Err(Error::corrupt(format!("the budget {id} is nested too deeply")));
            }
            let place = match self.accounts.iter().position(|it| it.budget.id == id) {
                Some(place) => place,
                None => self.open(self.ledger.budget(id), day).await?,
            };
            self.read_days(place, day).await?;
            next.clone_from(&self.accounts[place].authorization.terms.parent);
            line.push(place);
        }
        Ok(Line(line))
    }

    pub(crate) fn accounts<'b>(&'b self, line: &'b Line) -> impl Iterator<Item = &'b Account> {
        line.0.iter().map(|place| &self.accounts[*place])
    }

    pub(crate) fn own(&self, line: &Line) -> &Account {
        &self.accounts[line.0[0]]
    }

    pub(crate) fn is_limited(&self, line: &Line) -> bool {
        self.accounts(line).any(|it| it.authorization.terms.is_limited())
    }

    pub(crate) fn balance(&self, line: &Line) -> Balance {
        let (own, today) = (self.own(line), self.today());
        let left = |account: &Account, wanted: Option<Period>| {
            let limits = account.authorization.terms.limits();
            (limits.filter(|(period, _)| wanted.is_none_or(|wanted| wanted == *period)))
                .map(|(period, limit)| account.sums(period, today).left_of(limit))
                .min()
        };
        Balance {
            spent: own.total.spent,
            reserved: own.total.reserved,
            remaining: self.accounts(line).filter_map(|account| left(account, None)).min(),
            remaining_total: left(own, Some(Period::Total)),
            remaining_today: left(own, Some(Period::Day)),
            remaining_this_week: left(own, Some(Period::Week)),
            remaining_this_month: left(own, Some(Period::Month)),
            spent_today: own.sums(Period::Day, today).spent,
            overruns: own.total.overruns,
        }
    }

    /// Logs `event` for the line's own budget, and counts it in all of the line or in none.
    pub(crate) async fn post(&mut self, line: &Line, event: Event) -> Result<()> {
        if let Some(change) = event.transition() {
            let day = Day::of(change.after.reserved_at);
            for place in &line.0 {
                self.read_days(*place, day).await?;
            }
            let payers = match &change.after.paid_by {
                Some(other) => self.line(other, day).await?.0,
                None => Vec::new(),
            };
            let after = |place: &usize| {
                let (account, is_paid) = (&self.accounts[*place], payers.contains(place));
                let that_day = account.sums(Period::Day, day);
                Ok((
                    *place,
                    account.total.after(change, is_paid)?,
                    that_day.after(change, is_paid)?,
                ))
            };
            for (place, total, that_day) in line.0.iter().map(after).collect::<Result<Vec<_>>>()? {
                let account = &mut self.accounts[place];
                account.total = total;
                account.days.insert(day, that_day);
                account.changed_days.insert(day);
            }
        }
        self.accounts[line.0[0]].entries.push(Entry { at: self.now, event });
        Ok(())
    }

    pub(crate) async fn save(&mut self, txn: &Txn) -> Result<()> {
        for Account { budget, total, days, changed_days, entries, .. } in &mut self.accounts {
            if !changed_days.is_empty() {
                txn.put(&budget.key(Table::Total), total)?;
            }
            for day in std::mem::take(changed_days) {
                txn.put(&budget.day_key(day), &days[&day])?;
            }
            if !entries.is_empty() {
                budget.chain().append_all(txn, &std::mem::take(entries)).await?;
            }
        }
        Ok(())
    }

    async fn open(&mut self, budget: Budget, day: Day) -> Result<usize> {
        let keys =
            [budget.key(Table::Authorization), budget.key(Table::Total), budget.day_key(day)];
        let rows = self.read(&keys).await?;
        self.accounts.push(Account {
            authorization: decode(&keys, &rows, 0)?.ok_or_else(|| budget.not_found())?,
            total: decode(&keys, &rows, 1)?.unwrap_or_default(),
            days: [(day, decode(&keys, &rows, 2)?.unwrap_or_default())].into(),
            changed_days: BTreeSet::new(),
            entries: Vec::new(),
            budget,
        });
        Ok(self.accounts.len() - 1)
    }

    async fn read_days(&mut self, place: usize, day: Day) -> Result<()> {
        let account = &self.accounts[place];
        let periods = account.authorization.terms.limits().map(|(period, _)| period);
        let unread: BTreeSet<_> = (periods.flat_map(|period| period.days(day)).chain([day]))
            .filter(|day| !account.days.contains_key(day))
            .collect();
        let keys: Vec<_> = unread.iter().map(|day| account.budget.day_key(*day)).collect();
        let rows = self.read(&keys).await?;
        for (row, day) in unread.into_iter().enumerate() {
            self.accounts[place].days.insert(day, decode(&keys, &rows, row)?.unwrap_or_default());
        }
        Ok(())
    }

    async fn read(&self, keys: &[Key]) -> Result<Vec<Option<Vec<u8>>>> {
        Ok(match self.txn {
            Some(txn) => txn.get_bytes(keys).await?,
            None => self.ledger.db.get_bytes(keys).await?,
        })
    }
}
