//! A copy that is verified, and that never replaces a better one.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use runtally_store::{Blobs, Copier};
use runtally_track::Damage;
use serde::Serialize;

use crate::{Error, Result, Runtally, Status};

/// What came of [`Runtally::copy_to`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct VerifiedCopy {
    /// Whether the copy verifies.
    pub ok: bool,
    /// How many tenants it has.
    pub tenants: usize,
    /// How many runs it has.
    pub runs: usize,
    /// How many rows it has.
    pub rows: u64,
    /// How many blobs it has.
    pub blobs: u64,
    /// How many writes that took; 0 if it was up to date.
    pub changes: u64,
    /// What is wrong in the copy, as it is in the source.
    pub damage: Vec<Damage>,
}

impl Runtally {
    /// Copies every tenant's data to the store at `place`, and verifies it there.
    ///
    /// That store is empty, or an earlier copy to resume or refresh. A refresh is refused if this
    /// store is damaged or lacks something of a run that the copy has.
    pub async fn copy_to(
        &self,
        place: impl AsRef<Path>,
        blobs: Option<Blobs>,
    ) -> Result<VerifiedCopy> {
        let (destination, copier) = self.copier(place, blobs).await?;
        let destination = destination.reporting_to(self.progress());
        let outcome = Box::pin(self.fill(&destination, Arc::new(copier))).await;
        destination.close().await;
        outcome
    }

    async fn fill(&self, destination: &Self, copier: Arc<Copier>) -> Result<VerifiedCopy> {
        if copier.replaces_a_copy().await? {
            self.protect(destination).await?;
        }
        let counter = Arc::downgrade(&copier);
        self.progress().follow(move || {
            let read = counter.upgrade().map_or(0, |copier| copier.bytes_read());
            Status::new(format!("copying: {} MiB read", read >> 20))
        });
        let copied = copier.run().await?;

        let (tenants, mut runs) = (destination.db().tenants().await?, 0);
        let mut damage: Vec<_> = copied.damage.iter().map(|blob| Damage::new(None, blob)).collect();
        for tenant in &tenants {
            let found = destination.as_tenant(tenant.clone()).verify().await?;
            runs += found.runs.len();
            damage.extend(found.damage);
        }
        Ok(VerifiedCopy {
            ok: damage.is_empty(),
            tenants: tenants.len(),
            runs,
            rows: copied.rows,
            blobs: copied.blobs,
            changes: copied.changes,
            damage,
        })
    }

    /// A backup matters most just when its source has been damaged, or set back to an older state.
    async fn protect(&self, earlier: &Self) -> Result<()> {
        let refuse = |why: String| {
            let advice = "the earlier copy is left as it is; copy to an empty store";
            Err(Error::check_failed(format!("{why}; {advice}")))
        };
        for tenant in earlier.db().tenants().await? {
            let found = self.as_tenant(tenant.clone()).verify().await?;
            if let Some(damage) = found.damage.first() {
                return refuse(format!("the source is damaged: {damage}"));
            }
            let is_sealed: HashMap<_, _> = found
                .runs
                .iter()
                .map(|it| (&it.run_id, it.tracking_store_hash.is_some()))
                .collect();
            for run in earlier.as_tenant(tenant).tracker().runs().await?.runs {
                if is_sealed.get(run.id()) < Some(&run.seal().is_some()) {
                    return refuse(format!(
                        "the copy has more of run {} than the source",
                        run.id()
                    ));
                }
            }
        }
        Ok(())
    }
}
