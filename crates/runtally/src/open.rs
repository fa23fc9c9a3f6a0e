use std::path::{Path, PathBuf};
use std::sync::Arc;
#[cfg(feature = "track")]
use std::sync::OnceLock;

#[cfg(feature = "remote")]
use runtally_client::{Client, ClientOptions};
use runtally_redact::Redactor;
use runtally_store::{Blobs, Db, DbBuilder, Store, Tenant, boxed};

use crate::backend::{Backend, is_a_server};
use crate::{Progress, Result};

/// An open store, seen as one tenant. Clones are cheap.
#[derive(Debug, Clone)]
pub struct Runtally {
    way: Way,
    db: Db,
    blobs: Blobs,
    tenant: Tenant,
    progress: Progress,
    author: String,
    redactor: Redactor,
    /// Its clones share what they know of the tenant's upgrade.
    #[cfg(feature = "track")]
    tracker: Arc<OnceLock<runtally_track::Tracker>>,
}

#[derive(Debug, Clone)]
enum Way {
    Direct(Backend),
    #[cfg(feature = "remote")]
    Server(Client),
}

/// How a store is opened.
#[derive(Debug, Clone)]
#[must_use]
pub struct OpenOptions {
    tenant: Tenant,
    blobs: Option<Blobs>,
    author: Option<String>,
    create: bool,
    db: DbBuilder,
    #[cfg(feature = "remote")]
    client: Option<ClientOptions>,
}

impl OpenOptions {
    /// Acts as this tenant instead of `default`.
    pub fn tenant(self, tenant: Tenant) -> Self {
        Self { tenant, ..self }
    }

    /// Records `author` for the runs that are created, amended, resumed or purged. By default that is
    /// `RUNTALLY_AUTHOR`, or else the user's login name.
    pub fn author(self, author: impl Into<String>) -> Self {
        Self { author: Some(author.into()), ..self }
    }

    /// Keeps blobs here. A store remembers this, and refuses any other place from then on.
    ///
    /// By default a folder keeps its blobs in itself, and so does a PostgreSQL database.
    pub fn blobs(self, blobs: impl Into<Option<Blobs>>) -> Self {
        Self { blobs: blobs.into(), ..self }
    }

    /// Whether a store that does not exist is created, as it is by default.
    pub fn create(self, create: bool) -> Self {
        Self { create, ..self }
    }

    /// Sets the clock, the seed and the deadline for retries.
    pub fn db(self, db: DbBuilder) -> Self {
        Self { db, ..self }
    }

    /// Sets the token, the spool and the patience for a server, instead of the environment's.
    #[cfg(feature = "remote")]
    pub fn client(self, client: ClientOptions) -> Self {
        Self { client: Some(client), ..self }
    }

    /// Opens the store at `place`: a folder, a `postgres://` URL, `memory://` for a store that ends
    /// with the process, or with the feature `remote`, the URL of a server.
    ///
    /// A server gives the runs of its token's tenant, and no other layer.
    pub async fn open(self, place: impl AsRef<Path>) -> Result<Runtally> {
        #[cfg(feature = "remote")]
        if is_a_server(place.as_ref()) {
            return Box::pin(self.connect(&place.as_ref().to_string_lossy())).await;
        }
        let (backend, default_blobs) = Backend::connect(place.as_ref(), self.create).await?;
        let store = self.open_backend(backend, default_blobs).await?;
        Ok(Runtally { redactor: store.redactor.knowing([("store", place.as_ref())]), ..store })
    }

    /// Opens a backend of your own. Unless [`blobs`](Self::blobs) names a place, they are kept in it too.
    pub async fn open_store(self, store: impl Store) -> Result<Runtally> {
        self.open_backend(Backend::Other(Arc::new(store)), None).await
    }

    #[runtally_store::boxed]
    async fn open_backend(
        self,
        backend: Backend,
        default_blobs: Option<Blobs>,
    ) -> Result<Runtally> {
        let db = self.db.initialize(self.create).open(backend.store()).await?;
        let default_blobs = default_blobs.unwrap_or_else(|| Blobs::in_database(db.clone()));
        let is_chosen = self.blobs.is_some();
        let blobs = Blobs::of(&db, self.blobs, default_blobs).await?;
        if is_chosen && self.create {
            blobs.remember_in(&db).await?;
        }
        Ok(Runtally::new(Way::Direct(backend), db, blobs, self.tenant, self.author))
    }

    #[cfg(feature = "remote")]
    async fn connect(self, url: &str) -> Result<Runtally> {
        let client = self.client.unwrap_or_else(Client::options).db(self.db).connect(url).await?;
        let (db, tenant) = (client.db().clone(), client.tenant().clone());
        if self.tenant != Tenant::default() && self.tenant != tenant {
            let message =
                format!("the server gives this caller the tenant {tenant}, not {}", self.tenant);
            return Err(runtally_track::Error::reported("wrong_tenant", message).into());
        }
        let (author, blobs) =
            (client.session().token_name.clone().or(self.author), Blobs::in_database(db.clone()));
        Ok(Runtally::new(Way::Server(client), db, blobs, tenant, author))
    }
}

/// Where a write to `path` would go, whatever links lead there.
fn resolved(path: &Path) -> PathBuf {
    let in_its_folder =
        || Some(Path::new(".").join(path.parent()?).canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_its_folder).unwrap_or_else(|| path.into())
}

fn author_from_env() -> String {
    let names =
        ["RUNTALLY_AUTHOR", "USER", "LOGNAME", "USERNAME"].map(|name| std::env::var(name).ok());
    names
        .into_iter()
        .flatten()
        .find(|name| !name.trim().is_empty())
        .unwrap_or_else(|| "user".into())
}

impl Runtally {
    fn new(way: Way, db: Db, blobs: Blobs, tenant: Tenant, author: Option<String>) -> Self {
        Self {
            way,
            db,
            blobs,
            tenant,
            progress: Progress::new(),
            redactor: Redactor::from_env(),
            author: author.unwrap_or_else(author_from_env),
            #[cfg(feature = "track")]
            tracker: Arc::default(),
        }
    }

    /// Whether [opening](Self::open) `place` means connecting to a server.
    pub fn is_a_server(place: impl AsRef<Path>) -> bool {
        is_a_server(place.as_ref())
    }

    /// Whether a store at `place` ends with the process.
    pub fn is_in_memory(place: impl AsRef<Path>) -> bool {
        crate::backend::is_memory(place.as_ref())
    }

    /// Opens or creates the store at `place`; see [`OpenOptions::open`].
    pub async fn open(place: impl AsRef<Path>) -> Result<Self> {
        Self::options().open(place).await
    }

    /// The options for opening a store.
    pub fn options() -> OpenOptions {
        OpenOptions {
            tenant: Tenant::default(),
            blobs: None,
            author: None,
            create: true,
            db: Db::builder(),
            #[cfg(feature = "remote")]
            client: None,
        }
    }

    /// The same store, seen as another tenant.
    #[must_use]
    pub fn as_tenant(&self, tenant: Tenant) -> Self {
        Self {
            tenant,
            #[cfg(feature = "track")]
            tracker: Arc::default(),
            ..self.clone()
        }
    }

    /// The same store, with `author` acting; see [`OpenOptions::author`].
    #[must_use]
    pub fn as_author(&self, author: impl Into<String>) -> Self {
        Self { author: author.into(), ..self.clone() }
    }

    /// Who acts.
    pub fn author(&self) -> &str {
        &self.author
    }

    /// The same store, whose long work (verifying, copying, comparing, a study) reports to `progress`.
    #[must_use]
    pub fn reporting_to(&self, progress: &Progress) -> Self {
        Self { progress: progress.clone(), ..self.clone() }
    }

    /// Where its long work reports to.
    pub fn progress(&self) -> &Progress {
        &self.progress
    }

    /// What keeps secrets out of its runs and receipts, and [knows where](Redactor::take_hidden) it has.
    /// It knows those in the environment, and the store's own password.
    pub fn redactor(&self) -> &Redactor {
        &self.redactor
    }

    /// The tenant.
    pub fn tenant(&self) -> &Tenant {
        &self.tenant
    }

    /// The database, for a layer of your own.
    pub fn db(&self) -> &Db {
        &self.db
    }

    /// Where the blobs are.
    pub fn blobs(&self) -> &Blobs {
        &self.blobs
    }

    /// Whether writing to `path` would damage this store's blobs, or [any store's](Self::is_in_a_store) files.
    pub fn holds(&self, path: &Path) -> bool {
        Self::is_in_a_store(path) || self.has_among_its_blobs(path)
    }

    pub(crate) fn has_among_its_blobs(&self, path: &Path) -> bool {
        let blobs = self.blobs.as_folder().and_then(|folder| folder.canonicalize().ok());
        blobs.is_some_and(|blobs| resolved(path).starts_with(blobs))
    }

    /// Whether `path` is the database of a store in a folder, or lies among that store's blobs.
    pub fn is_in_a_store(path: &Path) -> bool {
        crate::backend::is_in_a_store(&resolved(path))
    }

    /// The tenant's runs.
    #[cfg(feature = "track")]
    pub fn tracker(&self) -> runtally_track::Tracker {
        let new = || {
            #[cfg(feature = "remote")]
            if let Some(client) = self.client().filter(|client| *client.tenant() == self.tenant) {
                return client.tracker();
            }
            let tracker = runtally_track::Tracker::new(
                self.db.clone(),
                self.blobs.clone(),
                self.tenant.clone(),
            )
            .purging_from(&crate::tables());
            #[cfg(feature = "predict")]
            let tracker = tracker.collecting_uploads_to(self.journal().traces().clone());
            tracker
        };
        self.tracker
            .get_or_init(new)
            .clone()
            .with_author(&self.author)
            .with_redactor(self.redactor.clone())
    }

    /// The connection to its server, if it is behind one.
    #[cfg(feature = "remote")]
    pub fn client(&self) -> Option<&Client> {
        match &self.way {
            Way::Server(client) => Some(client),
            Way::Direct(_) => None,
        }
    }

    /// The tenant's runs, experiments and models, as MLflow's client sees them.
    #[cfg(feature = "mlflow")]
    pub fn mlflow(&self) -> runtally_mlflow::Mlflow {
        runtally_mlflow::Mlflow::new(self.db.clone(), self.tracker())
    }

    /// The tenant's signatures and pointers.
    #[cfg(feature = "catalog")]
    pub fn catalog(&self) -> runtally_catalog::Catalog {
        runtally_catalog::Catalog::new(self.db.clone(), self.tenant.clone())
            .with_redactor(self.redactor.clone())
    }

    /// The tenant's budgets.
    #[cfg(feature = "ledger")]
    pub fn ledger(&self) -> runtally_ledger::Ledger {
        runtally_ledger::Ledger::new(self.db.clone(), self.tenant.clone())
            .with_redactor(self.redactor.clone())
    }

    /// The tokens by which a server admits callers.
    #[cfg(feature = "tokens")]
    pub fn tokens(&self) -> runtally_access::Tokens {
        runtally_access::Tokens::new(self.db.clone(), self.tenant.clone())
    }

    /// The keys by which a gateway admits callers to the tenant's budgets.
    #[cfg(feature = "gateway")]
    pub fn gateway_keys(&self) -> runtally_gateway::GatewayKeys {
        runtally_gateway::GatewayKeys::new(self.ledger())
    }

    /// A [gateway](runtally_gateway::Gateway::new) to `upstreams`, for every tenant of this store.
    #[cfg(feature = "gateway")]
    pub fn gateway(&self, upstreams: Vec<runtally_gateway::Upstream>) -> runtally_gateway::Gateway {
        let store = self.clone();
        let runs_of = move |tenant| store.as_tenant(tenant).tracker();
        runtally_gateway::Gateway::new(upstreams, self.ledger(), runs_of)
    }

    /// Closes the connections, for every clone, and leaves the store at its smallest. Nothing that
    /// was acknowledged is lost without this.
    ///
    /// With a server, it waits for a while until nothing is spooled.
    #[boxed]
    pub async fn close(self) {
        match self.way {
            Way::Direct(backend) => {
                self.db.tidy().await.ok();
                backend.close().await;
            }
            #[cfg(feature = "remote")]
            Way::Server(client) => {
                if let Err(error) = client.settle_all().await {
                    tracing::warn!(%error, "the store was closed with something spooled");
                }
            }
        }
    }
}
