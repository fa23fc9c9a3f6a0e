//! Where a budget has gone, from its log.

use std::collections::HashMap;

use runtally_store::Timestamp;
use serde::Serialize;

use crate::balance::Sums;
use crate::{Amount, Budget, Entry, Event, Result};

const MAX_MOMENTS: usize = 2000;

/// What a budget has spent and holds, over time and by what it was for.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Spending {
    /// From its creation to its last entry. Of a long log, up to 2,000 evenly chosen entries.
    pub timeline: Vec<Moment>,
    /// The dearest first.
    pub by_model: Vec<Share>,
    /// The dearest first.
    pub by_run: Vec<Share>,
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

/// The part of a budget that has gone to one model or one run.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Share {
    /// `None` for the calls that named no model.
    pub name: Option<String>,
    /// What it has cost.
    pub spent: Amount,
    /// What is held for it.
    pub held: Amount,
    /// How many holds were taken.
    pub calls: u64,
}

type Tally = HashMap<Option<String>, (Sums, u64)>;

impl Budget {
    /// Reads its whole log.
    pub async fn spending(&self) -> Result<Spending> {
        let (mut log, mut total) = (self.log().await?, Sums::default());
        let (mut by_model, mut by_run) = (Tally::new(), Tally::new());
        let (mut timeline, mut last, mut stride) = (Vec::new(), None::<Moment>, 1);
        while let Some(page) = log.next_page().await? {
            for (seq, Entry { at, event }) in page.into_iter().map(|it| (it.seq, it.item)) {
                if let Event::Reserved(hold) | Event::Changed(hold) = &event {
                    let is_new = matches!(event, Event::Reserved(_));
                    total = total.after(is_new, hold)?;
                    let model = by_model.entry(hold.model.clone()).or_default();
                    for (sums, calls) in
                        [model, by_run.entry(Some(hold.call.run.clone())).or_default()]
                    {
                        (*sums, *calls) = (sums.after(is_new, hold)?, *calls + u64::from(is_new));
                    }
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
        Ok(Spending { timeline, by_model: shares(by_model), by_run: shares(by_run) })
    }
}

fn shares(tally: Tally) -> Vec<Share> {
    let share = |(name, (sums, calls)): (_, (Sums, _))| Share {
        name,
        spent: sums.spent,
        held: sums.reserved,
        calls,
    };
    let mut all: Vec<_> = tally.into_iter().map(share).collect();
    all.sort_by(|a, b| (b.spent, b.held, &a.name).cmp(&(a.spent, a.held, &b.name)));
    all
}
