//! Where a store's blobs are, and how the store remembers that.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use object_store::ObjectStore;
use serde::{Deserialize, Serialize};
use tokio::sync::OnceCell;
use url::Url;

use crate::own::Table;
use crate::{Db, Error, ErrorKind, Key, Result, Txn, boxed, own};

/// The object that says which copy a place belongs to.
const OWNER: &str = "owner";

/// The place where blobs are kept. Nothing is touched until the first blob is. Clones are cheap.
#[derive(Clone)]
pub struct Blobs {
    pub(super) place: Place,
    recorded: Recorded,
    pub(super) client: Arc<OnceCell<Arc<dyn ObjectStore>>>,
    pub(super) derived: super::blocks::Derived,
}

#[derive(Clone)]
pub(super) enum Place {
    Memory,
    Folder(PathBuf),
    Cloud(Url),
    Database(Db),
}

/// What a store remembers about its blobs.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Recorded {
    /// They are wherever the store keeps them by default, and move with it.
    WithStore,
    Url(String),
}

impl Blobs {
    /// Blobs that live as long as the process.
    pub fn memory() -> Self {
        Self::at(Place::Memory, Recorded::WithStore)
    }

    /// Blobs as plain files under `folder`, synced before they count as written.
    pub fn folder(folder: impl Into<PathBuf>) -> Self {
        Self::at(Place::Folder(folder.into()), Recorded::WithStore)
    }

    /// Blobs in rows of `db` itself, which every host that reaches the database can reach.
    pub fn in_database(db: Db) -> Self {
        Self::at(Place::Database(db), Recorded::WithStore)
    }

    /// Blobs at a folder's path, or at a `file://`, `s3://`, `gs://` or `az://` URL.
    ///
    /// The last three need the feature `s3`, `gcs` or `azure`. They take their endpoint and their
    /// credentials from the providers' usual environment variables, never from the URL.
    pub fn url(text: &str) -> Result<Self> {
        let invalid =
            |why: &str| Error::new(ErrorKind::InvalidInput, format!("the blob URL {why}"));
        let url = if text.contains("://") {
            Url::parse(text.trim_end_matches('/'))
                .map_err(|error| invalid(&format!("is not valid: {error}")))?
        } else {
            let path =
                std::path::absolute(text).ok().map(|path| path.components().collect::<PathBuf>());
            path.and_then(|path| Url::from_file_path(path).ok())
                .ok_or_else(|| invalid("is not a path"))?
        };
        let has_secret =
            url.password().is_some() || url.query().is_some() || url.path().contains('@');
        let place = match url.scheme() {
            "file" => {
                Place::Folder(url.to_file_path().map_err(|()| invalid("needs an absolute path"))?)
            }
            _ if has_secret => return Err(invalid("must hold no key; set it in the environment")),
            _ => super::cloud::check_scheme(&url).map(|()| Place::Cloud(url.clone()))?,
        };
        Ok(Self::at(place, Recorded::Url(url.into())))
    }

    fn at(place: Place, recorded: Recorded) -> Self {
        Self { place, recorded, client: Arc::default(), derived: Arc::default() }
    }

    /// The blobs that `db` uses: those it remembers, else the `chosen` ones, else its `default`.
    ///
    /// A choice that differs from what is remembered is refused, so that a second host cannot put
    /// blobs elsewhere by accident.
    #[boxed]
    pub async fn of(db: &Db, chosen: Option<Self>, default: Self) -> Result<Self> {
        let remembered = match db.get(&key()).await? {
            None => return Ok(chosen.unwrap_or(default)),
            Some(Recorded::WithStore) => default,
            Some(Recorded::Url(url)) => Self::url(&url)?,
        };
        match chosen {
            Some(chosen) if !chosen.is_same_place(&remembered) => {
                Err(elsewhere(&remembered, &chosen))
            }
            _ => Ok(remembered),
        }
    }

    /// Makes `db` remember this place, once a trial shows that it can be written to.
    #[boxed]
    pub async fn remember_in(&self, db: &Db) -> Result<()> {
        if db.get::<Recorded>(&key()).await?.is_none() {
            let trial = format!("trial-{}", db.unique_id());
            self.write(&trial, &b"trial"[..]).await?;
            self.delete(&trial).await?;
        }
        db.transact(&key(), |txn| async move { self.bind(&txn).await }).await
    }

    /// Fails if these are the blobs of `source` under any name. Two stores that have the same rows
    /// must not share them, since each one's collection deletes without regard to the other.
    #[boxed]
    pub async fn require_apart_from(&self, source: &Self, db: &Db) -> Result<()> {
        if matches!(self.place, Place::Database(_)) {
            return Ok(());
        }
        // An object shows it, whatever links, mounts and endpoints lead there.
        let trial = format!("trial-{}", db.unique_id());
        let written = self.write(&trial, &b"trial"[..]).await?;
        let seen = source.read(&trial, written.digest, tokio::io::sink()).await;
        self.delete(&trial).await?;
        match seen {
            Ok(_) => {
                let message = format!(
                    "the source keeps its own blobs in {self}, and collecting in one store would \
                     empty the other; choose another place"
                );
                Err(Error::new(ErrorKind::InvalidInput, message))
            }
            Err(error) if error.is_corrupt() => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Marks this place as that of the copy `db`, and fails if it is another copy's. Copies of one
    /// store name the same objects, so refreshing one would delete the other's.
    pub(crate) async fn claim_for(&self, db: &Db) -> Result<()> {
        if self.recorded == Recorded::WithStore {
            return Ok(());
        }
        let own = db.identity().await?.map(|it| it.to_string()).unwrap_or_default();
        match self.read_unchecked(OWNER).await? {
            None => self.write(OWNER, own.as_bytes()).await.map(drop),
            Some(owner) if owner == own.as_bytes() => Ok(()),
            Some(_) => {
                let message = format!(
                    "another copy keeps its blobs in {self}; choose another place, or if that copy \
                     is gone, delete `{OWNER}` there"
                );
                Err(Error::new(ErrorKind::InvalidInput, message))
            }
        }
    }

    /// The folder, if they are files.
    pub fn as_folder(&self) -> Option<&Path> {
        if let Place::Folder(folder) = &self.place { Some(folder) } else { None }
    }

    /// Makes `txn` depend on this being the store's place for blobs.
    pub(super) async fn bind(&self, txn: &Txn) -> Result<()> {
        match txn.get::<Recorded>(&key()).await? {
            None => txn.put(&key(), &self.recorded),
            Some(recorded) if recorded == self.recorded => Ok(()),
            Some(Recorded::Url(url)) => Err(elsewhere(&url, self)),
            Some(Recorded::WithStore) => Err(elsewhere(&"its default place", self)),
        }
    }

    fn is_same_place(&self, other: &Self) -> bool {
        match (&self.place, &other.place) {
            (Place::Folder(a), Place::Folder(b)) => {
                std::path::absolute(a).ok() == std::path::absolute(b).ok()
            }
            _ => self.recorded == other.recorded,
        }
    }
}

fn key() -> Key {
    own::key(Table::BlobLocation)
}

fn elsewhere(remembered: &dyn fmt::Display, chosen: &Blobs) -> Error {
    let message = format!(
        "this store keeps its blobs in {remembered}, not in {chosen}; to move them, copy the store"
    );
    Error::new(ErrorKind::InvalidInput, message)
}

impl fmt::Display for Blobs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Place::Memory => f.write_str("memory"),
            Place::Folder(folder) => folder.display().fmt(f),
            Place::Cloud(url) => url.fmt(f),
            Place::Database(_) => f.write_str("the database"),
        }
    }
}

impl fmt::Debug for Blobs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Blobs({self})")
    }
}
