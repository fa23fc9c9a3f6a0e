//! Replaying a log, and holding the stored rows to the result.

use std::collections::{BTreeMap, BTreeSet};

use runtally_store::{Key, LogEntry, Page, boxed, record};

use crate::balance::Sums;
use crate::budget::whole;
use crate::event::{Before, Transition};
use crate::period::Day;
use crate::spending::{is_among, records};
use crate::subtotal::{self, Subtotals};
use crate::table::Table;
use crate::{
    Authorization, AuthorizationId, Balance, Budget, Call, Entry, Error, ErrorKind, Event, Ledger,
    Reservation, Result,
};

const SETTLED_A_READ: usize = 512;

/// The rows of a budget that can change, and how long its family's logs were then.
struct Snapshot {
    family: Vec<Budget>,
    lengths: Vec<u64>,
    subtotals_from: Option<u64>,
    /// Those of `COMPARED`.
    pages: Vec<Page>,
}

const COMPARED: [(Table, &str); 5] = [
    (Table::Authorization, "terms"),
    (Table::Total, "sums"),
    (Table::Day, "daily sums"),
    (Table::Open, "open reservations"),
    (Table::Subtotal, "sums by model, key and run"),
];

/// The sums of a budget and of those in it, as their logs tell them.
#[derive(Default)]
struct FamilySums {
    total: Option<Sums>,
    days: BTreeMap<Day, Sums>,
}

impl FamilySums {
    fn count(&mut self, change: Transition, family: &[Budget]) -> Result<()> {
        let day = self.days.entry(Day::of(change.after.reserved_at)).or_default();
        for sums in [self.total.get_or_insert_default(), day] {
            *sums = sums.after(change, is_among(change.after.paid_by.as_ref(), family))?;
        }
        Ok(())
    }
}

/// The rest of a budget's state, as its own log tells it.
#[derive(Default)]
struct Replayed {
    authorization: Option<Authorization>,
    open: BTreeMap<Call, Reservation>,
    /// Those that a later entry may correct.
    estimated: BTreeMap<Call, Reservation>,
    /// Those that are final, and have not been compared with their rows yet.
    settled: Vec<Reservation>,
    subtotals: Subtotals,
}

impl Replayed {
    /// Whether `entry` follows from those before it.
    fn apply(&mut self, Entry { at, event }: &Entry) -> bool {
        match (event, &mut self.authorization) {
            (Event::Authorized(new), first @ None) => *first = Some(new.clone()),
            (Event::Authorized(_), Some(_)) | (_, None) => return false,
            (Event::Revoked { .. }, Some(authorization)) => authorization.revoked_at = Some(*at),
            (Event::Amended { terms, .. }, Some(authorization)) => {
                authorization.terms = terms.clone();
            }
            _ => {}
        }
        let Some(Transition { before, after }) = event.transition() else { return true };
        let held = self.open.remove(&after.call).map(|it| it.amount);
        let follows = match before {
            Before::Nothing => held.is_none(),
            Before::Held => held == Some(after.amount),
            Before::Estimated(cost) => {
                self.estimated.remove(&after.call).is_some_and(|it| it.cost == Some(cost))
            }
        };
        if after.state.is_open() {
            self.open.insert(after.call.clone(), after.clone());
        } else if after.is_estimated {
            self.estimated.insert(after.call.clone(), after.clone());
        } else {
            self.settled.push(after.clone());
        }
        follows
    }
}

impl Budget {
    /// Rebuilds the stored authorization, sums and reservations from its log and the logs of the
    /// budgets in it, and checks them. Then it gives the balance. Damage is a
    /// [`Corrupt`](runtally_store::ErrorKind::Corrupt) error.
    #[boxed]
    pub async fn replay(&self) -> Result<Balance> {
        let Snapshot { family, lengths, subtotals_from, pages } = self.snapshot().await?;
        let (mut sums, mut own) = (FamilySums::default(), Replayed::default());
        for (budget, length) in family.iter().zip(lengths) {
            let (is_own, mut log) =
                (budget.id == self.id, budget.chain().reader(&self.ledger.db).await?);
            while let Some(page) = log.next_page().await? {
                for LogEntry { seq, item, .. } in page.iter().filter(|entry| entry.seq < length) {
                    let change = item.event.transition();
                    if (is_own && !own.apply(item))
                        || change.is_some_and(|change| sums.count(change, &family).is_err())
                    {
                        let log = if is_own {
                            "its log".into()
                        } else {
                            format!("the log of {}", budget.id)
                        };
                        let message =
                            format!("entry {seq} of {log} does not follow from those before it");
                        return Err(Error::corrupt(message));
                    }
                    let is_summed = is_own && subtotals_from.is_some_and(|from| *seq >= from);
                    change
                        .into_iter()
                        .filter(|_| is_summed)
                        .for_each(|it| subtotal::count(&mut own.subtotals, it));
                }
                self.check_settled(&std::mem::take(&mut own.settled)).await?;
            }
        }
        self.check_settled(&own.estimated.into_values().collect::<Vec<_>>()).await?;
        let authorization =
            own.authorization.ok_or_else(|| Error::corrupt("its log is missing"))?;

        let subtotals = own.subtotals.iter().map(|row| Ok((row.0.key(self)?, row)));
        let expected = [
            rows([(self.key(Table::Authorization), &authorization)])?,
            rows(sums.total.map(|sums| (self.key(Table::Total), sums)))?,
            rows(sums.days.iter().map(|(day, sums)| (self.day_key(*day), sums)))?,
            rows(own.open.values().map(|open| (self.call_key(Table::Open, &open.call), open)))?,
            rows(subtotals.collect::<Result<BTreeMap<_, _>>>()?)?,
        ];
        match (0..COMPARED.len()).find(|place| expected[*place] != pages[*place].entries()) {
            Some(place) => Err(Error::corrupt(format!(
                "its stored {} are not what its log says",
                COMPARED[place].1
            ))),
            None => self.balance().await,
        }
    }

    async fn snapshot(&self) -> Result<Snapshot> {
        loop {
            let family = self.family().await?;
            let tables =
                COMPARED.iter().map(|it| it.0).chain([Table::Descendant, Table::SubtotalsFrom]);
            let ranges = tables.map(|table| whole(self.key(table)));
            let ranges: Vec<_> = ranges.chain(family.iter().map(Self::head_range)).collect();
            let mut pages = self.ledger.db.read(&ranges).await?;
            let rest = pages.split_off(COMPARED.len());
            // Unless a budget has been nested in this one meanwhile.
            if rest[0].entries().len() + 1 == family.len() {
                let lengths = rest[2..].iter().map(Self::log_length).collect::<Result<_>>()?;
                return Ok(Snapshot {
                    family,
                    lengths,
                    subtotals_from: records(&rest[1])?.pop(),
                    pages,
                });
            }
        }
    }

    async fn check_settled(&self, settled: &[Reservation]) -> Result<()> {
        for settled in settled.chunks(SETTLED_A_READ) {
            let keys: Vec<_> =
                settled.iter().map(|one| self.call_key(Table::Settled, &one.call)).collect();
            for ((one, key), stored) in
                settled.iter().zip(&keys).zip(self.ledger.db.get_bytes(&keys).await?)
            {
                let is = |it: &Reservation| record::encode(key, it).ok() == stored;
                if !(is(one)
                    || one.is_estimated
                        && self.correction_of(&one.call).await?.as_ref().is_some_and(is))
                {
                    return Err(Error::corrupt(format!(
                        "the reservation for {} is not what its log says",
                        one.call
                    )));
                }
            }
        }
        Ok(())
    }

    /// One may have come since the snapshot.
    async fn correction_of(&self, call: &Call) -> Result<Option<Reservation>> {
        let mut log = self.chain().reader(&self.ledger.db).await?;
        while let Some(page) = log.next_page().await? {
            for entry in page {
                if let Event::Corrected { reservation, .. } = entry.item.event
                    && reservation.call == *call
                {
                    return Ok(Some(reservation));
                }
            }
        }
        Ok(None)
    }

    async fn check_name(&self) -> Result<()> {
        let Some(name) = self.authorization().await?.terms.name else { return Ok(()) };
        match self.ledger.find(&name).await {
            Err(error) if error.kind() == ErrorKind::AuthorizationNotFound => {
                Err(Error::corrupt(format!("its name {name:?} leads nowhere")))
            }
            found => found.map(drop),
        }
    }
}

fn rows<T: serde::Serialize>(
    records: impl IntoIterator<Item = (Key, T)>,
) -> Result<Vec<runtally_store::Entry>> {
    records
        .into_iter()
        .map(|(key, value)| Ok((key.clone(), record::encode(&key, &value)?)))
        .collect()
}

impl Ledger {
    /// [Replays](Budget::replay) every authorization, and says what is damaged.
    #[boxed]
    pub async fn verify(&self) -> Result<Vec<String>> {
        let mut ids = BTreeSet::new();
        for table in [Table::Authorization, Table::Total, Table::Log, Table::Descendant] {
            ids.extend(self.db.first_parts(&table.of(&self.tenant)).await?);
        }
        let mut damage = Vec::new();
        for budget in ids.into_iter().map(|id| self.budget(AuthorizationId(id))) {
            match async { budget.replay().await.and(budget.check_name().await) }.await {
                Err(error)
                    if error.is_corrupt() || error.kind() == ErrorKind::AuthorizationNotFound =>
                {
                    damage.push(format!("budget {}: {error}", budget.id));
                }
                other => other?,
            }
        }
        match self.notices().entries(&self.db).await {
            Err(error) if error.is_corrupt() => damage.push(error.to_string()),
            other => drop(other?),
        }
        Ok(damage)
    }
}
