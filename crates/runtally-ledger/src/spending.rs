//! Where a budget has gone, from its log.

use std::collections::HashMap;

use runtally_store::{Timestamp, boxed};
use serde::Serialize;

use crate::balance::Sums;
use crate::{Amount, Budget, Entry, Event, Reservation, Result};

const MAX_MOMENTS: usize = 2000;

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
    /// How much of `spent` is holds that were charged for want of the real cost.
    pub estimated: Amount,
    /// How many holds were taken.
    pub calls: u64,
}

/// Sums by model, key, run and day.
#[derive(Default)]
struct Subtotals([HashMap<Option<String>, Subtotal>; 4]);

#[derive(Default)]
struct Subtotal {
    sums: Sums,
    estimated: Amount,
    calls: u64,
}

impl Subtotals {
    fn count(&mut self, is_new: bool, hold: &Reservation) -> Result<()> {
        let (run, day) = (Some(hold.call.run.clone()), Some(hold.reserved_at.date()));
        for (all, name) in self.0.iter_mut().zip([hold.model.clone(), hold.key.clone(), run, day]) {
            let subtotal = all.entry(name).or_default();
            let guess = hold.cost.filter(|_| hold.is_estimated).unwrap_or_default();
            subtotal.sums = subtotal.sums.after(is_new, hold)?;
            subtotal.estimated = subtotal.estimated.saturating_add(guess);
            subtotal.calls += u64::from(is_new);
        }
        Ok(())
    }

    fn into_shares(self) -> Shares {
        let [by_model, by_key, by_run, mut by_day] = self.0.map(|all| {
            let share = |(name, Subtotal { sums, estimated, calls })| Share {
                name,
                spent: sums.spent,
                held: sums.reserved,
                estimated,
                calls,
            };
            let mut all: Vec<_> = all.into_iter().map(share).collect();
            all.sort_by(|a, b| (b.spent, b.held, &a.name).cmp(&(a.spent, a.held, &b.name)));
            all
        });
        by_day.sort_by(|a, b| b.name.cmp(&a.name));
        Shares { by_model, by_key, by_run, by_day }
    }
}

/// The reservation that an event leaves, and whether it is a new one.
fn hold_of(event: &Event) -> Option<(bool, &Reservation)> {
    match event {
        Event::Reserved(hold) => Some((true, hold)),
        Event::Changed(hold) => Some((false, hold)),
        _ => None,
    }
}

impl Shares {
    /// Reads the whole logs of `budgets`, which should all count one unit.
    #[boxed]
    pub async fn of(budgets: &[Budget]) -> Result<Self> {
        let mut subtotals = Subtotals::default();
        for budget in budgets {
            let mut log = budget.log().await?;
            while let Some(page) = log.next_page().await? {
                for (is_new, hold) in page.iter().filter_map(|it| hold_of(&it.item.event)) {
                    subtotals.count(is_new, hold)?;
                }
            }
        }
        Ok(subtotals.into_shares())
    }
}

impl Budget {
    /// Reads its whole log.
    #[boxed]
    pub async fn spending(&self) -> Result<Spending> {
        let (mut log, mut total, mut subtotals) =
            (self.log().await?, Sums::default(), Subtotals::default());
        let (mut timeline, mut last, mut stride) = (Vec::new(), None::<Moment>, 1);
        while let Some(page) = log.next_page().await? {
            for (seq, Entry { at, event }) in page.into_iter().map(|it| (it.seq, it.item)) {
                if let Some((is_new, hold)) = hold_of(&event) {
                    total = total.after(is_new, hold)?;
                    subtotals.count(is_new, hold)?;
                }
                let at = last.map_or(at, |last| last.at.max(at));
                last = Some(Moment { at, spent: total.spent, held: total.reserved });
                if timeline.len() + 1 == MAX_MOMENTS {
                    (timeline, stride) = (timeline.into_iter().step_by(2).collect(), 2 * stride);
                }
                timeline.extend(last.filter(|_| seq.is_multiple_of(stride)));
            }
        }
        timeline.extend(last.filter(|last| timeline.last() != Some(last)));
        Ok(Spending { timeline, shares: subtotals.into_shares() })
    }
}
