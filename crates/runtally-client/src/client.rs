use std::collections::HashMap;
use std::io;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use runtally_store::{Db, DbBuilder, ErrorKind, FORMAT_VERSION, Tenant, UniqueId, async_trait};
use runtally_track::remote::{Draft, Link, Parcel, Route};
use runtally_track::{Result, RunId, Tracker};
use serde::Deserialize;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};

use crate::content::{Body, SharedFile};
use crate::http::{Http, LONG_SILENCE, retrying};
use crate::lane::Lane;
use crate::spool::{self, Address, Queue};
use crate::{Spool, Synced, error};

/// A mistyped URL should fail at once, and a server that is starting should not.
const FIRST_PATIENCE: Duration = Duration::from_secs(1);

/// A connection to a server, as one token. Clones are cheap.
#[derive(Debug, Clone)]
pub struct Client {
    connection: Arc<Connection>,
    /// By run. Staged runs share one.
    lanes: Arc<Mutex<HashMap<Option<RunId>, Arc<Lane>>>>,
}

/// How a [`Client`] connects.
#[derive(Clone)]
#[must_use]
pub struct ClientOptions {
    token: Option<String>,
    spool: Spool,
    patience: Duration,
    db: DbBuilder,
}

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
    session: Session,
    tenant: Tenant,
}

impl ClientOptions {
    /// Sends this token instead of `RUNTALLY_TOKEN`.
    pub fn token(self, token: impl Into<String>) -> Self {
        Self { token: Some(token.into()), ..self }
    }

    /// Spools here instead of [where the environment says](Spool::from_env).
    pub fn spool(self, spool: Spool) -> Self {
        Self { spool, ..self }
    }

    /// How long whatever needs an answer waits for a server that is away; 15 seconds unless set.
    pub fn patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Sets the clock and the seed.
    pub fn db(self, db: DbBuilder) -> Self {
        Self { db, ..self }
    }

    /// Connects to the server at `url`, and asks who the token is.
    pub async fn connect(self, url: &str) -> Result<Client> {
        let Self { token, spool, patience, db } = self;
        let http = Http::new(url, token.as_deref())?;
        let session =
            retrying(FIRST_PATIENCE.min(patience), || http.get("session", patience)).await?;
        let session: Session =
            serde_json::from_slice(&session).map_err(|_| http.stranger("something else"))?;
        if session.format > FORMAT_VERSION {
            let message = format!("the server is Runtally {}; upgrade this one", session.version);
            return Err(error(ErrorKind::UnsupportedFormat, message));
        }
        let (db, tenant) = (db.without_a_store()?, Tenant::new(&session.tenant)?);
        let connection = Connection { http, spool, patience, db, session, tenant };
        Ok(Client { connection: Arc::new(connection), lanes: Arc::default() })
    }
}

/// Without the token.
impl std::fmt::Debug for ClientOptions {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ClientOptions").field("spool", &self.spool).finish_non_exhaustive()
    }
}

impl Client {
    /// The options for connecting, with the token and the spool that the environment gives.
    pub fn options() -> ClientOptions {
        let token = std::env::var("RUNTALLY_TOKEN").ok().filter(|token| !token.trim().is_empty());
        let (spool, patience) = (Spool::from_env(), Duration::from_secs(15));
        ClientOptions { token, spool, patience, db: Db::builder() }
    }

    /// What the server said when this connected.
    pub fn session(&self) -> &Session {
        &self.connection.session
    }

    /// The tenant that the token is bound to.
    pub fn tenant(&self) -> &Tenant {
        &self.connection.tenant
    }

    /// A handle with a clock and ids, which refuses to read or write.
    pub fn db(&self) -> &Db {
        &self.connection.db
    }

    /// The tenant's runs.
    pub fn tracker(&self) -> Tracker {
        let tracker =
            Tracker::remote(self.db().clone(), self.tenant().clone(), Arc::new(self.clone()));
        self.session().token_name.iter().fold(tracker, |tracker, name| tracker.with_author(name))
    }

    /// Waits for a while until nothing of this client's is spooled. After an error it still is.
    pub async fn settle_all(&self) -> Result<()> {
        let behind: Vec<_> = self.lanes().values().filter(|it| it.is_behind()).cloned().collect();
        for lane in behind {
            lane.settle().await?;
        }
        Ok(())
    }

    /// Sends what processes that are gone have spooled for this server and tenant.
    pub async fn sync(&self) -> Result<Synced> {
        self.connection.sync(None).await
    }

    fn lanes(&self) -> MutexGuard<'_, HashMap<Option<RunId>, Arc<Lane>>> {
        self.lanes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn lane(&self, run: Option<&RunId>) -> Arc<Lane> {
        let new = || Arc::new(Lane::new(Arc::clone(&self.connection), self.db().unique_id()));
        Arc::clone(self.lanes().entry(run.cloned()).or_insert_with(new))
    }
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
    pub(crate) async fn send_spooled(&self, parcel: PathBuf) -> Result<()> {
        let path = parcel.clone();
        let request = self.spool.work(move |_| spool::read(&path)).await?;
        self.http.post(Route::Deliver, &request, LONG_SILENCE).await?;
        self.spool.work(|_| std::fs::remove_file(parcel)).await
    }

    async fn sync(&self, only: Option<&RunId>) -> Result<Synced> {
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
        let (parcels, queue) = self.spool.work(|_| Ok((queue.parcels()?, queue))).await?;
        for parcel in parcels {
            retrying(self.patience, || self.send_spooled(parcel.clone())).await?;
            synced.parcels += 1;
        }
        self.spool.work(move |_| queue.remove()).await
    }
}

#[async_trait]
impl Link for Client {
    async fn ask(&self, route: Route, request: Vec<u8>) -> Result<Vec<u8>> {
        let (Connection { http, patience, .. }, request) = (&*self.connection, Body::from(request));
        retrying(*patience, || http.post(route, &request, LONG_SILENCE)).await
    }

    async fn fetch(&self, request: Vec<u8>) -> Result<Box<dyn AsyncRead + Send + Unpin>> {
        let (Connection { http, patience, .. }, request) = (&*self.connection, Body::from(request));
        Ok(Box::new(retrying(*patience, || http.stream(&request)).await?))
    }

    async fn deliver(&self, parcel: Parcel) -> Result<Option<Vec<u8>>> {
        let lane = self.lane(parcel.run());
        // What a dead process left belongs under this seal. If it cannot be sent now, it stays.
        if parcel.is_an_end() && !lane.is_behind() {
            self.connection.sync(parcel.run()).await.ok();
        }
        lane.deliver(parcel, None).await
    }

    async fn draft(&self) -> Result<Box<dyn Draft>> {
        let file = self.connection.spool.work(Spool::scratch).await?.into();
        Ok(Box::new(Scratch { client: self.clone(), file }))
    }

    async fn settle(&self, run: &RunId) -> Result<()> {
        self.lane(Some(run)).settle().await
    }

    fn delay(&self, run: &RunId) -> Option<runtally_track::Error> {
        self.lane(Some(run)).delay()
    }
}

struct Scratch {
    client: Client,
    file: tokio::fs::File,
}

#[async_trait]
impl Draft for Scratch {
    async fn deliver(mut self: Box<Self>, parcel: Parcel) -> Result<Option<Vec<u8>>> {
        let (flushed, Self { client, file }) = (self.file.flush().await, *self);
        let file = file.into_std().await;
        let file = client.connection.spool.work(|_| flushed.and(SharedFile::new(file))).await?;
        client.lane(parcel.run()).deliver(parcel, Some(file)).await
    }
}

impl AsyncWrite for Scratch {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.file).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.file).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.file).poll_shutdown(context)
    }
}
