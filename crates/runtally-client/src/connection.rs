//! What a client and its senders share: the server, and the spool for it.

use std::path::PathBuf;
use std::time::Duration;

use runtally_store::{Db, Tenant, UniqueId};
use runtally_track::remote::Route;
use runtally_track::{Result, RunId};
use serde::Deserialize;

use crate::http::{Http, LONG_SILENCE, retrying};
use crate::spool::{self, Address, Queue};
use crate::{Spool, Synced};

/// What a server says of itself and of its caller.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct Session {
    /// Its release.
    pub version: String,
    /// The format that it writes.
    pub format: u64,
    /// Its store's identity.
    pub store: Option<UniqueId>,
    /// The caller's tenant.
    pub tenant: String,
    /// The name of the caller's token; `None` if the server asks for none.
    pub token_name: Option<String>,
}

#[derive(Debug)]
pub(crate) struct Connection {
    pub(crate) http: Http,
    pub(crate) spool: Spool,
    pub(crate) patience: Duration,
    pub(crate) db: Db,
    pub(crate) session: Session,
    pub(crate) tenant: Tenant,
}

impl Connection {
    pub(crate) fn address_of(&self, run: &RunId) -> Address {
        let (url, tenant) = (self.http.url().into(), self.session.tenant.clone());
        Address { url, store: self.session.store, tenant, run: run.clone(), since: self.db.now() }
    }

    fn is_at(&self, address: &Address) -> bool {
        let is_its_store = address.store.is_some() && address.store == self.session.store;
        address.tenant == self.session.tenant && (is_its_store || address.url == self.http.url())
    }

    /// Sends the request in a file of the spool, and then removes that.
    pub(crate) async fn send_spooled(&self, delivery: PathBuf) -> Result<()> {
        let path = delivery.clone();
        let request = self.spool.work(move |_| spool::read(&path)).await?;
        self.http.post(Route::Deliver, &request, LONG_SILENCE).await?;
        self.spool.work(|_| std::fs::remove_file(delivery)).await
    }

    pub(crate) async fn sync(&self, only: Option<&RunId>) -> Result<Synced> {
        let mut synced = Synced::default();
        for queue in self.spool.work(Spool::abandoned).await? {
            let (run, folder) = (queue.address.run.clone(), queue.folder().display().to_string());
            if !self.is_at(&queue.address) || only.is_some_and(|only| *only != run) {
                continue;
            }
            match self.empty(queue, &mut synced).await {
                Err(why) if why.is_retryable() => return Err(why),
                Err(why) => synced.failures.push(format!("{folder} still waits: {why}")),
                Ok(()) => synced.runs.extend((!synced.runs.contains(&run)).then_some(run)),
            }
        }
        Ok(synced)
    }

    async fn empty(&self, queue: Queue, synced: &mut Synced) -> Result<()> {
        let (deliveries, queue) = self.spool.work(|_| Ok((queue.deliveries()?, queue))).await?;
        for delivery in deliveries {
            retrying(self.patience, || self.send_spooled(delivery.clone())).await?;
            synced.deliveries += 1;
        }
        self.spool.work(move |_| queue.remove()).await
    }
}
