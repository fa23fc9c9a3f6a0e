//! Bringing a store to the current format, and rebuilding what is derived from its data.

use runtally_store::{FORMAT_VERSION, boxed};
use runtally_track::Reindexed;
use serde::Serialize;

use crate::{Result, Runtally, Status};

/// What came of [`Runtally::upgrade`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Upgraded {
    /// The format that the store had.
    pub from: u64,
    /// The format that it has.
    pub format: u64,
    /// How many tenants still had runs to be indexed, or no index yet.
    pub tenants: usize,
}

impl Runtally {
    /// Brings the store and every tenant's runs to the current format, which a tenant's first write
    /// does for that tenant. Earlier releases then refuse the store.
    ///
    /// It can be cut short anywhere, and run by several processes at once.
    #[boxed]
    pub async fn upgrade(&self) -> Result<Upgraded> {
        let mut upgraded =
            Upgraded { from: self.db().format().await?, format: FORMAT_VERSION, tenants: 0 };
        self.db().upgrade().await?;
        for tenant in self.db().tenants().await? {
            let store = self.as_tenant(tenant);
            if !store.tracker().is_upgraded().await? {
                let tracker = store.tracker();
                self.progress()
                    .follow(move || status(&tracker).unwrap_or_else(|| Status::new("upgrading")));
                store.tracker().upgrade().await?;
                upgraded.tenants += 1;
            }
        }
        Ok(upgraded)
    }

    /// How far the upgrade has got that a write through this handle is waiting for, if one is.
    pub fn upgrade_status(&self) -> Option<Status> {
        status(&self.tracker())
    }

    /// Rebuilds the tenant's index and summaries where they disagree with its data; see
    /// [`Tracker::reindex`](runtally_track::Tracker::reindex).
    #[boxed]
    pub async fn reindex(&self) -> Result<Reindexed> {
        let report =
            |done, all| self.progress().set(Status::new("checking the index").at(done, all));
        Ok(self.tracker().reindex(report).await?)
    }
}

fn status(tracker: &runtally_track::Tracker) -> Option<Status> {
    let (runs, tenant) = (tracker.upgrade_progress()?, tracker.tenant());
    Some(Status::new(format!("upgrading to format {FORMAT_VERSION}: {runs} runs of {tenant} done")))
}
