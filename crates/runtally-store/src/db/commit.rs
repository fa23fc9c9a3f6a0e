//! Turning "the outcome is unknown" into yes or no.
//!
//! Every batch that writes also creates a marker under a fresh key, and checks that key to be
//! absent. After a lost acknowledgement the caller tries to create the marker itself, as `Fenced`.
//! Whichever of the two came first is the answer, and a batch that is still on its way can no
//! longer apply. So no layer above needs operation ids of its own.

use serde::{Deserialize, Serialize};

use super::{Db, lock};
use crate::own::Table;
use crate::{Batch, Error, ErrorKind, Key, Outcome, Result, boxed, own, record};

const MARKERS_REMOVED_AT_ONCE: usize = 64;

#[derive(Serialize, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
enum Marker {
    Applied,
    Fenced,
}

impl Db {
    /// Commits `batch`. An `Unavailable` error means that it never will be applied.
    pub(super) async fn commit_once(&self, batch: Batch) -> Result<Outcome> {
        if batch.writes.is_empty() {
            return self.confirm(batch).await;
        }
        self.upgrade().await?;
        let marker = own::key(Table::Commit).with(&self.unique_id());
        let spent = self.take_spent_markers();
        let batch =
            spent.iter().cloned().fold(claim(batch, &marker, &Marker::Applied)?, Batch::delete);

        let outcome = match self.0.store.commit(batch).await {
            Err(mut lost) if lost.kind() == ErrorKind::OutcomeUnknown => {
                tracing::warn!("a commit was not acknowledged; finding out what became of it");
                match self.settle(&marker).await {
                    Ok(true) => Ok(Outcome::Committed),
                    Ok(false) => Err(Error::new(ErrorKind::Unavailable, lost)),
                    Err(_) => {
                        lost.marker = Some(marker.clone());
                        Err(lost)
                    }
                }
            }
            known => known,
        };
        let applied = matches!(outcome, Ok(Outcome::Committed));
        lock(&self.0.spent_markers).extend(if applied { vec![marker] } else { spent });
        outcome
    }

    /// Whether the transaction that failed with `error` was applied after all.
    ///
    /// An [`OutcomeUnknown`](ErrorKind::OutcomeUnknown) error reaches the caller only if the store
    /// stayed away until the deadline. Once it is back, this gives the final answer.
    #[boxed]
    pub async fn took_effect(&self, error: &Error) -> Result<bool> {
        match &error.marker {
            Some(marker) => self.settle(marker).await,
            None if error.kind() == ErrorKind::OutcomeUnknown => Err(error.clone()),
            None => Ok(false),
        }
    }

    /// Removes the marker that this handle's last commit left. Call it before exiting; forgetting
    /// to costs one small row.
    #[boxed]
    pub async fn tidy(&self) -> Result<()> {
        loop {
            let spent = self.take_spent_markers();
            if spent.is_empty() {
                return Ok(());
            }
            let _unchecked =
                self.0.store.commit(spent.into_iter().fold(Batch::new(), Batch::delete)).await?;
        }
    }

    /// Tests the checks of a batch that writes nothing, and so has no outcome to be unsure of.
    async fn confirm(&self, batch: Batch) -> Result<Outcome> {
        if batch.checks.is_empty() {
            return Ok(Outcome::Committed);
        }
        let keys: Vec<_> = batch.checks.keys().cloned().collect();
        let unchanged = self.get_bytes(&keys).await?.iter().eq(batch.checks.values());
        Ok(if unchanged { Outcome::Committed } else { Outcome::Conflict })
    }

    async fn settle(&self, marker: &Key) -> Result<bool> {
        let fence = claim(Batch::new(), marker, &Marker::Fenced)?;
        let applied = match self.retrying(|| self.0.store.commit(fence.clone())).await? {
            Outcome::Committed => false,
            Outcome::Conflict => self.get(marker).await? == Some(Marker::Applied),
        };
        tracing::info!(applied, "settled a commit of unknown outcome");
        Ok(applied)
    }

    fn take_spent_markers(&self) -> Vec<Key> {
        let mut spent = lock(&self.0.spent_markers);
        let keep = spent.len().saturating_sub(MARKERS_REMOVED_AT_ONCE);
        spent.split_off(keep)
    }
}

fn claim(batch: Batch, marker: &Key, state: &Marker) -> Result<Batch> {
    Ok(batch.check(marker.clone(), None).put(marker.clone(), record::encode(marker, state)?))
}
