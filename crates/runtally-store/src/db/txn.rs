use std::sync::{Arc, Mutex};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Db, check_key, lock};
use crate::{Batch, Key, Result, limits, record};

/// One attempt at a transaction; see [`Db::transact`].
///
/// Reads see the transaction's own writes. Each key that is read becomes a check, so the
/// transaction commits only if all that it saw is still so.
#[derive(Debug)]
pub struct Txn {
    pub(super) db: Db,
    /// What the transactions ahead of this one in the same commit have read and written.
    pub(super) group: Arc<Mutex<Batch>>,
    pub(super) own: Arc<Mutex<Batch>>,
    /// Whether a recent conflict makes guessing a bad bet.
    pub(super) is_wary: bool,
}

impl Txn {
    /// The [`record`] under `key`.
    pub async fn get<T: DeserializeOwned>(&self, key: &Key) -> Result<Option<T>> {
        let bytes = self.get_bytes(std::slice::from_ref(key)).await?.pop().flatten();
        bytes.map(|bytes| record::decode(key, &bytes)).transpose()
    }

    /// The bytes under each of `keys`. Those not yet known are fetched in one read, so calling
    /// this first makes later calls of [`get`](Self::get) free.
    pub async fn get_bytes(&self, keys: &[Key]) -> Result<Vec<Option<Vec<u8>>>> {
        self.fetch(keys, true).await
    }

    /// Like [`get_bytes`](Self::get_bytes), but adds no check. It is for large values that never
    /// change without some key that this transaction does check.
    pub async fn peek_bytes(&self, keys: &[Key]) -> Result<Vec<Option<Vec<u8>>>> {
        self.fetch(keys, false).await
    }

    /// Says that `keys` are nearly always absent, as those of a new request are, so that reading
    /// them costs no round trip. The commit still checks them; if one is there after all, the
    /// transaction runs again and reads it.
    pub fn expect_absent<'a>(&self, keys: impl IntoIterator<Item = &'a Key>) {
        let (mut own, group) = (lock(&self.own), lock(&self.group));
        for key in keys.into_iter().filter(|key| !self.is_wary && check_key(key).is_ok()) {
            if !group.writes.contains_key(key) && !group.checks.contains_key(key) {
                own.checks.entry(key.clone()).or_insert(None);
            }
        }
    }

    /// Says that a power cut may lose this transaction, so that its commit
    /// [need not wait for the disk](Batch::defers_sync).
    pub fn defer_sync(&self) {
        lock(&self.own).defers_sync = true;
    }

    /// Stores `value` as a [`record`].
    pub fn put(&self, key: &Key, value: &(impl Serialize + ?Sized)) -> Result<()> {
        self.put_bytes(key.clone(), record::encode(key, value)?)
    }

    /// Stores `bytes` as they are.
    pub fn put_bytes(&self, key: Key, bytes: Vec<u8>) -> Result<()> {
        check_key(&key)?;
        limits::at_most(limits::MAX_VALUE_BYTES, bytes.len(), "bytes in a stored record")?;
        lock(&self.own).writes.insert(key, Some(bytes));
        Ok(())
    }

    /// Removes `key`, if it is there.
    pub fn delete(&self, key: Key) -> Result<()> {
        check_key(&key)?;
        lock(&self.own).writes.insert(key, None);
        Ok(())
    }

    async fn fetch(&self, keys: &[Key], checked: bool) -> Result<Vec<Option<Vec<u8>>>> {
        let mut lookup = self.recall(keys, checked);
        if !lookup.unknown.is_empty() {
            let fetched = self.db.values(&lookup.unknown).await?;
            self.complete(&mut lookup, fetched, checked);
        }
        Ok(lookup.values)
    }

    /// What this attempt, its group and the last commits know of `keys`.
    fn recall(&self, keys: &[Key], checked: bool) -> Lookup {
        let mut values = vec![None; keys.len()];
        let (mut places, mut unknown) = (Vec::new(), Vec::new());
        let (mut own, group, recent) =
            (lock(&self.own), lock(&self.group), lock(&self.db.0.recent));
        for (place, key) in keys.iter().enumerate() {
            let newest_first = [&own.writes, &own.checks, &group.writes, &group.checks];
            if let Some(known) = newest_first.iter().find_map(|layer| layer.get(key)) {
                values[place].clone_from(known);
            } else if checked
                && !self.is_wary
                && let Some(guess) = recent.get(key)
            {
                values[place].clone_from(guess);
                own.checks.insert(key.clone(), guess.clone());
            } else {
                places.push(place);
                unknown.push(key.clone());
            }
        }
        Lookup { values, places, unknown }
    }

    fn complete(&self, lookup: &mut Lookup, fetched: Vec<Option<Vec<u8>>>, checked: bool) {
        let mut own = lock(&self.own);
        let unknown = lookup.places.drain(..).zip(lookup.unknown.drain(..));
        for ((place, key), value) in unknown.zip(fetched) {
            // Of two concurrent reads of one key the first stands, and both callers get it.
            lookup.values[place] =
                if checked { own.checks.entry(key).or_insert(value).clone() } else { value };
        }
    }
}

/// The values of some keys, of which the `unknown` ones, at `places`, have yet to be read.
struct Lookup {
    values: Vec<Option<Vec<u8>>>,
    places: Vec<usize>,
    unknown: Vec<Key>,
}
