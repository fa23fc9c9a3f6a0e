//! Replaying a log, and holding the stored rows to the result.

use std::collections::{BTreeMap, BTreeSet};

use runtally_store::{Key, LogEntry, LogHead, Range, boxed, record};

use crate::balance::Sums;
use crate::table::Table;
use crate::{
    Authorization, AuthorizationId, Balance, Budget, Call, Entry, Error, Event, Ledger,
    Reservation, Result,
};

const SETTLED_A_READ: usize = 512;

/// An authorization's state, as its log tells it.
#[derive(Default)]
struct Books {
    authorization: Option<Authorization>,
    total: Option<Sums>,
    days: BTreeMap<Key, Sums>,
    open: BTreeMap<Call, Reservation>,
    /// Those that have not been compared with their rows yet.
    settled: Vec<Reservation>,
}

impl Books {
    fn apply(
        &mut self,
        budget: &Budget,
        LogEntry { seq, item: Entry { at, event }, .. }: LogEntry<Entry>,
    ) -> Result<()> {
        let impossible = || {
            Error::corrupt(format!("entry {seq} of its log does not follow from those before it"))
        };
        let (is_new, after) = match (event, &mut self.authorization) {
            (Event::Authorized(new), first @ None) => {
                *first = Some(new);
                return Ok(());
            }
            (Event::Revoked { .. }, Some(authorization)) => {
                authorization.revoked_at = Some(at);
                return Ok(());
            }
            (Event::Approved { .. } | Event::Refused { .. }, Some(_)) => return Ok(()),
            (Event::Reserved(new), Some(_)) => (true, new),
            (Event::Changed(after), Some(_)) => (false, after),
            _ => return Err(impossible()),
        };
        if self.open.remove(&after.call).map(|before| before.amount)
            != (!is_new).then_some(after.amount)
        {
            return Err(impossible());
        }
        for sums in [
            self.total.get_or_insert_default(),
            self.days.entry(budget.day_key(after.reserved_at)).or_default(),
        ] {
            *sums = sums.after(is_new, &after).map_err(|_| impossible())?;
        }
        if after.state.is_open() {
            self.open.insert(after.call.clone(), after);
        } else {
            self.settled.push(after);
        }
        Ok(())
    }
}

impl Budget {
    /// Rebuilds the balance from the log alone, and checks the stored authorization, sums and
    /// reservations against it. Damage is a [`Corrupt`](runtally_store::ErrorKind::Corrupt) error.
    #[boxed]
    pub async fn replay(&self) -> Result<Balance> {
        // The rows that can change come from one snapshot, with the head that says how far to replay.
        let tables = [Table::Authorization, Table::Total, Table::Day, Table::Open];
        let whole =
            |table| Range::prefix(self.key(table)).with_max_rows(u32::MAX).with_max_bytes(u32::MAX);
        let ranges: Vec<_> =
            tables.map(whole).into_iter().chain([Range::key(self.key(Table::Log))]).collect();
        let pages = self.ledger.db.read(&ranges).await?;
        let head = pages[4]
            .entries()
            .first()
            .map(|(key, bytes)| record::decode::<LogHead>(key, bytes))
            .transpose()?;

        let (mut books, mut log) = (Books::default(), self.chain().reader(&self.ledger.db).await?);
        while let Some(page) = log.next_page().await? {
            for entry in
                page.into_iter().filter(|entry| head.is_some_and(|head| entry.seq < head.len))
            {
                books.apply(self, entry)?;
            }
            self.check_settled(&std::mem::take(&mut books.settled)).await?;
        }
        let authorization =
            books.authorization.ok_or_else(|| Error::corrupt("its log is missing"))?;

        let expected = [
            ("terms", rows([(self.key(Table::Authorization), &authorization)])?),
            ("sums", rows(books.total.iter().map(|sums| (self.key(Table::Total), sums)))?),
            ("daily sums", rows(books.days.iter().map(|(key, sums)| (key.clone(), sums)))?),
            (
                "open reservations",
                rows(
                    books.open.values().map(|open| (self.call_key(Table::Open, &open.call), open)),
                )?,
            ),
        ];
        if let Some(((what, _), _)) =
            expected.iter().zip(&pages).find(|((_, rows), page)| rows != page.entries())
        {
            return Err(Error::corrupt(format!("its stored {what} are not what its log says")));
        }
        let today = books.days.get(&self.day_key(self.ledger.db.now())).copied();
        Ok(Balance::new(
            &authorization.terms,
            books.total.unwrap_or_default(),
            today.unwrap_or_default(),
        ))
    }

    async fn check_settled(&self, settled: &[Reservation]) -> Result<()> {
        for settled in settled.chunks(SETTLED_A_READ) {
            let keys: Vec<_> =
                settled.iter().map(|one| self.call_key(Table::Settled, &one.call)).collect();
            for ((one, key), stored) in
                settled.iter().zip(&keys).zip(self.ledger.db.get_bytes(&keys).await?)
            {
                if stored != Some(record::encode(key, one)?) {
                    return Err(Error::corrupt(format!(
                        "the reservation for {} is not what its log says",
                        one.call
                    )));
                }
            }
        }
        Ok(())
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
        for table in [Table::Authorization, Table::Total, Table::Log] {
            ids.extend(self.db.first_parts(&table.of(&self.tenant)).await?);
        }
        let mut damage = Vec::new();
        for id in ids {
            match self.budget(AuthorizationId(id.clone())).replay().await {
                Err(error) if error.is_corrupt() => damage.push(format!("budget {id}: {error}")),
                other => drop(other?),
            }
        }
        Ok(damage)
    }
}
