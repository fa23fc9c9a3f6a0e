use std::collections::HashMap;
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use runtally_store::{Db, DbBuilder, ErrorKind, FORMAT_VERSION, Tenant, async_trait, boxed};
use runtally_track::remote::{Delivery, Draft, Link, Route};
use runtally_track::{Result, RunId, Tracker};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};

use crate::connection::{Connection, Session};
use crate::content::{Body, SharedFile};
use crate::http::{Http, LONG_SILENCE, retrying};
use crate::lane::Lane;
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
    #[boxed]
    pub async fn connect(self, url: &str) -> Result<Client> {
        let Self { token, spool, patience, db } = self;
        let http = Http::new(url, token.as_deref())?;
        let session =
            retrying(FIRST_PATIENCE.min(patience), || http.get("session", patience)).await?;
        let session: Session =
            serde_json::from_slice(&session).map_err(|_| http.stranger("something else"))?;
        if session.format != FORMAT_VERSION {
            let older = if session.format > FORMAT_VERSION { "this one" } else { "the server" };
            let message = format!("the server is Runtally {}; upgrade {older}", session.version);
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
    #[boxed]
    pub async fn settle_all(&self) -> Result<()> {
        let behind: Vec<_> = self.lanes().values().filter(|it| it.is_behind()).cloned().collect();
        for lane in behind {
            lane.settle().await?;
        }
        Ok(())
    }

    /// Sends what processes that are gone have spooled for this server and tenant.
    #[boxed]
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

    async fn deliver(&self, delivery: Delivery) -> Result<Option<Vec<u8>>> {
        let lane = self.lane(delivery.run());
        // What a dead process left belongs under this seal. If it cannot be sent now, it stays.
        if delivery.is_an_end() && !lane.is_behind() {
            self.connection.sync(delivery.run()).await.ok();
        }
        lane.deliver(delivery, None).await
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
    async fn deliver(mut self: Box<Self>, delivery: Delivery) -> Result<Option<Vec<u8>>> {
        let (flushed, Self { client, file }) = (self.file.flush().await, *self);
        let file = file.into_std().await;
        let file = client.connection.spool.work(|_| flushed.and(SharedFile::new(file))).await?;
        client.lane(delivery.run()).deliver(delivery, Some(file)).await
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
