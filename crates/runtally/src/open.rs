use std::path::Path;
#[cfg(feature = "track")]
use std::sync::{Arc, OnceLock};

use runtally_store::{Blobs, Copier, Db, DbBuilder, Tenant};

use crate::backend::Backend;
use crate::{Progress, Result};

/// An open store, seen as one tenant. Clones are cheap.
#[derive(Debug, Clone)]
pub struct Runtally {
    backend: Backend,
    db: Db,
    blobs: Blobs,
    tenant: Tenant,
    progress: Progress,
    author: String,
    /// Its clones share what they know of the tenant's upgrade.
    #[cfg(feature = "track")]
    tracker: Arc<OnceLock<runtally_track::Tracker>>,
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

    /// Opens the store at `place`: a folder, a `postgres://` URL, or `memory://` for a store that
    /// ends with the process.
    pub async fn open(self, place: impl AsRef<Path>) -> Result<Runtally> {
        let (backend, default_blobs) = Backend::connect(place.as_ref(), self.create).await?;
        let db = self.db.initialize(self.create).open(backend.store()).await?;
        let default_blobs = default_blobs.unwrap_or_else(|| Blobs::in_database(db.clone()));
        let is_chosen = self.blobs.is_some();
        let blobs = Blobs::of(&db, self.blobs, default_blobs).await?;
        if is_chosen && self.create {
            blobs.remember_in(&db).await?;
        }
        Ok(Runtally {
            backend,
            db,
            blobs,
            tenant: self.tenant,
            progress: Progress::new(),
            author: self.author.unwrap_or_else(author_from_env),
            #[cfg(feature = "track")]
            tracker: Arc::default(),
        })
    }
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

    /// Opens the store at `place` as the destination of a copy, and returns it with the [`Copier`]
    /// that will fill it with every tenant's data.
    pub async fn copier(
        &self,
        place: impl AsRef<Path>,
        blobs: Option<Blobs>,
    ) -> Result<(Self, Copier)> {
        let to = Self::options()
            .blobs(blobs)
            .db(Db::builder().unfinished_copy(true))
            .open(place)
            .await?;
        let copier =
            Copier::new((self.db.clone(), self.blobs.clone()), (to.db.clone(), to.blobs.clone()));
        Ok((to, copier))
    }

    /// The tenant's runs.
    #[cfg(feature = "track")]
    pub fn tracker(&self) -> runtally_track::Tracker {
        let new = || {
            runtally_track::Tracker::new(self.db.clone(), self.blobs.clone(), self.tenant.clone())
        };
        self.tracker.get_or_init(new).clone().with_author(&self.author)
    }

    /// The tenant's signatures and pointers.
    #[cfg(feature = "catalog")]
    pub fn catalog(&self) -> runtally_catalog::Catalog {
        runtally_catalog::Catalog::new(self.db.clone(), self.tenant.clone())
    }

    /// The tenant's budgets.
    #[cfg(feature = "ledger")]
    pub fn ledger(&self) -> runtally_ledger::Ledger {
        runtally_ledger::Ledger::new(self.db.clone(), self.tenant.clone())
    }

    /// Closes the connections, for every clone, and leaves the store at its smallest. Nothing that
    /// was acknowledged is lost without this.
    pub async fn close(self) {
        self.db.tidy().await.ok();
        self.backend.close().await;
    }
}
