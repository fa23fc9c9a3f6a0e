//! Saying, once a period, that a limit is near.

use runtally_canon::{Digest, Tag};
use runtally_store::{Log, LogHead, Timestamp, Txn, boxed};
use serde::{Deserialize, Serialize};

use crate::books::{Account, Books, Line};
use crate::period::Day;
use crate::table::Table;
use crate::{Amount, AuthorizationId, Event, Ledger, Period, Result, Unit};

const WARNINGS: Tag = Tag::new("spend_warnings_v1");

/// What is spent has reached a percentage of a limit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// What the limit is for.
    pub period: Period,
    /// When that day, week or month began.
    pub since: Option<Timestamp>,
    /// The percentage.
    pub percent: u8,
    /// The limit.
    pub limit: Amount,
    /// What had been spent.
    pub spent: Amount,
}

/// A [`Warning`], with what a stranger to its budget needs to know.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Notice {
    /// The budget.
    pub budget: AuthorizationId,
    /// Its name.
    pub name: Option<String>,
    /// What the amounts count.
    pub unit: Unit,
    /// When it was given.
    pub at: Timestamp,
    /// The warning.
    pub warning: Warning,
}

impl std::fmt::Display for Notice {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Warning { period, limit, spent, .. } = self.warning;
        let [spent, limit] = [spent, limit].map(|amount| self.unit.format(amount));
        let (name, which) =
            (self.name.as_deref().unwrap_or(self.budget.as_str()), period.adjective());
        write!(f, "the budget {name} has spent {spent} of its {which} limit of {limit}")
    }
}

impl Ledger {
    /// How many warnings the tenant's budgets have given.
    #[boxed]
    pub async fn notice_count(&self) -> Result<u64> {
        Ok(self.db.get::<LogHead>(self.notices().key()).await?.map_or(0, |head| head.len))
    }

    /// The one with this number, from 0.
    #[boxed]
    pub async fn notice(&self, number: u64) -> Result<Option<Notice>> {
        Ok(self.notices().entry(&self.db, number).await?.map(|entry| entry.item))
    }

    pub(crate) fn notices(&self) -> Log<Notice> {
        Log::new(WARNINGS, Table::Warning.of(&self.tenant))
    }
}

impl Account {
    fn warnings(&self, day: Day) -> impl Iterator<Item = Warning> {
        let terms = &self.authorization.terms;
        terms.limits().filter_map(move |(period, limit)| {
            let (percent, spent) = (terms.warn_at?, self.sums(period, day).spent);
            let since = period.days(day).next().map(Day::start);
            let mark = (u128::from(limit.get()) * u128::from(percent)).max(1);
            (u128::from(spent.get()) * 100 >= mark).then_some(Warning {
                period,
                since,
                percent,
                limit,
                spent,
            })
        })
    }
}

impl Books<'_> {
    /// Gives the warnings that a charge on `day` has made due. A new limit is warned of anew.
    pub(crate) async fn warn(&self, txn: &Txn, line: &Line, day: Day) -> Result<()> {
        for account in self.accounts(line) {
            let Account { budget, authorization, .. } = account;
            for warning in account.warnings(day).collect::<Vec<_>>() {
                let occasion = Digest::of(&Warning { spent: Amount::ZERO, ..warning });
                let key = budget.key(Table::Warned).with(&occasion.map_err(crate::Error::invalid)?);
                if txn.get::<Timestamp>(&key).await?.is_some() {
                    continue;
                }
                txn.put(&key, &self.now)?;
                budget.record(txn, self.now, Event::Warned(warning)).await?;
                let (name, unit) =
                    (authorization.terms.name.clone(), authorization.terms.unit.clone());
                let notice =
                    Notice { budget: budget.id.clone(), name, unit, at: self.now, warning };
                budget.ledger.notices().append(txn, &notice).await?;
            }
        }
        Ok(())
    }
}
