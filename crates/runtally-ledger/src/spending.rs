//! Where a budget has gone.

use std::collections::HashMap;

use runtally_store::{Timestamp, boxed, record};
use serde::Serialize;

use crate::balance::Sums;
use crate::budget::whole;
use crate::period::Day;
use crate::subtotal::{self, Group, Subtotal, Subtotals};
use crate::table::Table;
use crate::{Amount, Authorization, AuthorizationId, Budget, Entry, Event, Reservation, Result};

const MAX_MOMENTS: usize = 2000;

/// Which calls a report is about. What is unset admits all.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CallFilter {
    /// The name of their key.
    pub key: Option<String>,
    /// Their run.
    pub run: Option<String>,
    /// Their model.
    pub model: Option<String>,
    /// The first moment at which their hold was taken.
    pub since: Option<Timestamp>,
    /// The first moment that is too late for that.
    pub until: Option<Timestamp>,
}

impl CallFilter {
    /// Whether the report is about `call`.
    pub fn admits(&self, call: &Reservation) -> bool {
        self.admits_at(&Group::of(call), call.reserved_at)
    }

    fn admits_at(&self, Group { model, key, run, .. }: &Group, time: Timestamp) -> bool {
        [(&self.key, key.as_ref()), (&self.run, Some(run)), (&self.model, model.as_ref())]
            .iter()
            .all(|(wanted, found)| wanted.is_none() || wanted.as_ref() == *found)
            && self.since.is_none_or(|since| since <= time)
            && self.until.is_none_or(|until| time < until)
    }

    fn splits_a_day(&self) -> bool {
        self.since.iter().chain(&self.until).any(|time| Day::of(*time).start() != *time)
    }
}

/// What a budget has spent and holds, over time and by what it was for.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Spending {
    /// From its creation to its last entry. Of a long log, up to 2,000 evenly chosen entries.
    pub timeline: Vec<Moment>,
    /// What it has gone to.
    #[serde(flatten)]
    pub shares: Shares,
}

/// The same spend, divided in four ways.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Shares {
    /// The dearest first.
    pub by_model: Vec<Share>,
    /// The dearest first.
    pub by_key: Vec<Share>,
    /// The dearest first.
    pub by_run: Vec<Share>,
    /// By the UTC day of the hold, the latest first.
    pub by_day: Vec<Share>,
}

/// A budget's sums after one entry of its log.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Moment {
    /// The entry's time, or that of the one before if a clock was behind.
    pub at: Timestamp,
    /// What had been spent.
    pub spent: Amount,
    /// What was held.
    pub held: Amount,
    /// The total limit that it had then.
    pub total: Option<Amount>,
}

/// The part of a budget that has gone to one model, key, run or day.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Share {
    /// `None` for the calls that named no model, or no key.
    pub name: Option<String>,
    /// What it has cost.
    pub spent: Amount,
    /// What is held for it.
    pub held: Amount,
    /// How much of `spent` is estimates.
    pub estimated: Amount,
    /// How many holds were taken.
    pub calls: u64,
    /// How many of them have a cost that nobody knows, and so add nothing to `spent`.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub unknown: u64,
}

#[expect(clippy::trivially_copy_pass_by_ref, reason = "serde passes a reference")]
fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl Shares {
    /// The calls that `budgets` have made themselves, each counted once. All should count one unit.
    #[boxed]
    pub async fn of(budgets: &[Budget], filter: &CallFilter) -> Result<Self> {
        let mut by: [HashMap<Option<String>, (Subtotal, Amount)>; 4] = Default::default();
        let mut add = |group: Group, settled: Subtotal, held: Amount| {
            if is_among(group.paid_by.as_ref(), budgets) {
                return;
            }
            let names = [group.model, group.key, Some(group.run), Some(group.day.date())];
            for (all, name) in by.iter_mut().zip(names) {
                let sums = all.entry(name).or_default();
                sums.0.add(settled);
                sums.1 = sums.1.saturating_add(held);
            }
        };
        for budget in budgets {
            let (settled, open) = budget.subtotals(filter).await?;
            for (group, subtotal) in settled {
                add(group, subtotal, Amount::ZERO);
            }
            for hold in open.iter().filter(|hold| filter.admits(hold)) {
                add(Group::of(hold), Subtotal { calls: 1, ..Subtotal::default() }, hold.amount);
            }
        }
        let [by_model, by_key, by_run, mut by_day] = by.map(|all| {
            let mut all: Vec<_> = all.into_iter().map(Share::new).collect();
            all.sort_by(|a, b| (b.spent, b.held, &a.name).cmp(&(a.spent, a.held, &b.name)));
            all
        });
        by_day.sort_by(|a, b| b.name.cmp(&a.name));
        Ok(Self { by_model, by_key, by_run, by_day })
    }
}

impl Share {
    fn new((name, (sums, held)): (Option<String>, (Subtotal, Amount))) -> Self {
        let [spent, estimated] = [sums.spent, sums.estimated].map(Amount::at_least_zero);
        let [calls, unknown] = [sums.calls, sums.unknown].map(|it| it.try_into().unwrap_or(0));
        Self { name, spent, held, estimated, calls, unknown }
    }
}

pub(crate) fn is_among(id: Option<&AuthorizationId>, budgets: &[Budget]) -> bool {
    id.is_some_and(|id| budgets.iter().any(|budget| budget.id == *id))
}

impl Budget {
    /// What it and the budgets in it have spent. The timeline takes reading their whole logs.
    #[boxed]
    pub async fn spending(&self) -> Result<Spending> {
        let (family, mut steps, mut totals) = (self.family().await?, Vec::new(), Vec::new());
        for budget in &family {
            let (mut log, mut sums, mut time) =
                (budget.log().await?, Sums::default(), Timestamp::MIN);
            while let Some(page) = log.next_page().await? {
                for Entry { at, event } in page.into_iter().map(|it| it.item) {
                    let before = sums;
                    if let Some(change) = event.transition() {
                        sums =
                            sums.after(change, is_among(change.after.paid_by.as_ref(), &family))?;
                    }
                    time = time.max(at);
                    if let Event::Authorized(Authorization { terms, .. })
                    | Event::Amended { terms, .. } = &event
                        && budget.id == self.id
                    {
                        totals.push((time, terms.total));
                    }
                    let held = sums.reserved.excess_over(before.reserved);
                    steps.push((time, sums.spent.excess_over(before.spent), held));
                }
            }
        }
        steps.sort_by_key(|step| step.0);
        let (count, stride) = (steps.len(), steps.len().div_ceil(MAX_MOMENTS - 1));
        let moments = steps.into_iter().scan((0_i64, 0_i64), |sums, (at, spent, held)| {
            *sums = (sums.0.saturating_add(spent), sums.1.saturating_add(held));
            let [spent, held] = [sums.0, sums.1].map(Amount::at_least_zero);
            let total =
                totals[..totals.partition_point(|it| it.0 <= at)].last().and_then(|it| it.1);
            Some(Moment { at, spent, held, total })
        });
        let chosen =
            moments.enumerate().filter(|(n, _)| n.is_multiple_of(stride) || n + 1 == count);
        let timeline = chosen.map(|(_, moment)| moment).collect();
        Ok(Spending { timeline, shares: Shares::of(&family, &CallFilter::default()).await? })
    }

    /// The sums of the settled calls that `filter` admits, and all open holds, at one moment.
    async fn subtotals(&self, filter: &CallFilter) -> Result<(Subtotals, Vec<Reservation>)> {
        let tables = [Table::Subtotal, Table::Open, Table::SubtotalsFrom];
        let ranges = tables.map(|table| whole(self.key(table)));
        let pages = self.ledger.db.read(&[&ranges[..], &[self.head_range()]].concat()).await?;
        let mut subtotals: Subtotals = records(&pages[0])?.into_iter().collect();
        subtotals.retain(|group, _| !filter.splits_a_day() && filter.admits_at(group, group.day));

        // Subtotals have whole days, and nothing that an earlier release has settled.
        let from = records::<u64>(&pages[2])?.pop().filter(|_| !filter.splits_a_day());
        let mut log = self.log().await?;
        let (unsummed, mut read) = (from.unwrap_or(Self::log_length(&pages[3])?), 0);
        while read < unsummed
            && let Some(page) = log.next_page().await?
        {
            read += page.len() as u64;
            let events = page.iter().filter(|it| it.seq < unsummed).map(|it| &it.item.event);
            for change in events.filter_map(Event::transition).filter(|it| filter.admits(it.after))
            {
                subtotal::count(&mut subtotals, change);
            }
        }
        Ok((subtotals, records(&pages[1])?))
    }
}

pub(crate) fn records<T: serde::de::DeserializeOwned>(
    page: &runtally_store::Page,
) -> Result<Vec<T>> {
    page.entries().iter().map(|(key, bytes)| Ok(record::decode(key, bytes)?)).collect()
}
