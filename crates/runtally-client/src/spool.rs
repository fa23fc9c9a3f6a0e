//! The folder in which deliveries wait.
//!
//! Each sender that is behind has a folder of its own there, with an `address` that it keeps locked
//! while it lives. Every other file is one whole request, named so that they sort in order.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use runtally_store::{ErrorKind, Timestamp, UniqueId, boxed, compute};
use runtally_track::remote::DeliveryHeader;
use runtally_track::{Result, RunId};
use serde::{Deserialize, Serialize};

use crate::content::{Body, SharedFile};
use crate::error;

const ADDRESS: &str = "address";
const DELIVERY: &str = "parcel";
const UNFINISHED: &str = "new";

/// Where deliveries wait while their server cannot be reached. It holds no token.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Spool(PathBuf);

/// What [`Client::sync`](crate::Client::sync) has sent.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Synced {
    /// The runs that got something.
    pub runs: Vec<RunId>,
    /// How many batches of points, artifacts and ends that was.
    #[serde(rename = "parcels")]
    pub deliveries: usize,
    /// Why others still wait.
    pub failures: Vec<String>,
}

/// Whom a sender's deliveries are for.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Address {
    pub(crate) url: String,
    /// The store's identity, by which a server is known at another URL too.
    pub(crate) store: Option<UniqueId>,
    pub(crate) tenant: String,
    pub(crate) run: RunId,
    pub(crate) since: Timestamp,
}

/// One sender's folder. Nobody else takes from it while this lives.
#[derive(Debug)]
pub(crate) struct Queue {
    folder: PathBuf,
    pub(crate) address: Address,
    _lock: File,
}

impl Spool {
    /// The spool in `folder`, which is made when something has to wait.
    pub fn at(folder: impl Into<PathBuf>) -> Self {
        Self(folder.into())
    }

    /// The one that `RUNTALLY_SPOOL` names, or else `runtally/spool` in the user's folder for state.
    pub fn from_env() -> Self {
        let folder = |name| std::env::var_os(name).filter(|it| !it.is_empty()).map(PathBuf::from);
        let state = folder("XDG_STATE_HOME")
            .or_else(|| folder("LOCALAPPDATA"))
            .or_else(|| Some(folder("HOME")?.join(".local/state")));
        let own = || state.map_or(".runtally-spool".into(), |state| state.join("runtally/spool"));
        Self(folder("RUNTALLY_SPOOL").unwrap_or_else(own))
    }

    /// Its folder.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The URLs of the servers for which a process has left something.
    #[boxed]
    pub async fn servers(&self) -> Result<Vec<String>> {
        let left = self.work(Self::abandoned).await?;
        let mut urls: Vec<_> = left.into_iter().map(|queue| queue.address.url).collect();
        urls.sort();
        urls.dedup();
        Ok(urls)
    }

    /// Does `work`, which waits for the disk.
    pub(crate) async fn work<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let spool = self.clone();
        compute(usize::MAX, move || work(&spool)).await?.map_err(|why| {
            let message = format!("cannot use the spool {}: {why}", self.0.display());
            error(ErrorKind::Io, format!("{message}; RUNTALLY_SPOOL names another folder"))
        })
    }

    fn create(&self) -> io::Result<&Path> {
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(&self.0).map(|()| &*self.0)
    }

    /// A file without a name, which goes with its process.
    pub(crate) fn scratch(&self) -> io::Result<File> {
        self.create().and_then(tempfile::tempfile_in).or_else(|_| tempfile::tempfile())
    }

    pub(crate) fn open_queue(&self, name: UniqueId, address: Address) -> io::Result<Queue> {
        let folder = self.create()?.join(name.to_string());
        fs::create_dir(&folder)?;
        // The address gets its name only once it is whole and locked.
        let unfinished = folder.join(ADDRESS).with_extension(UNFINISHED);
        let mut lock = File::create(&unfinished)?;
        lock.lock()?;
        lock.write_all(&serde_json::to_vec(&address)?)?;
        lock.sync_all()?;
        fs::rename(unfinished, folder.join(ADDRESS))?;
        sync_folder(&self.0).map(|()| Queue { folder, address, _lock: lock })
    }

    /// The queues whose processes are gone, the oldest first.
    pub(crate) fn abandoned(&self) -> io::Result<Vec<Queue>> {
        let mut queues = Vec::new();
        for entry in unless_missing(fs::read_dir(&self.0))?.into_iter().flatten() {
            let folder = entry?.path();
            let address = File::options().read(true).write(true).open(folder.join(ADDRESS));
            let Some(lock) = unless_missing(address)? else { continue };
            match lock.try_lock() {
                Err(TryLockError::WouldBlock) => continue,
                locked => locked?,
            }
            let address = serde_json::from_reader(&lock)
                .map_err(|why| io::Error::other(format!("{}: {why}", folder.display())))?;
            queues.push(Queue { folder, address, _lock: lock });
        }
        queues.sort_by_key(|queue| queue.address.since);
        Ok(queues)
    }
}

impl Queue {
    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    /// Adds a request durably, and returns its file.
    pub(crate) fn push(&self, header: DeliveryHeader, request: &Body) -> io::Result<PathBuf> {
        let unfinished = self.folder.join(format!("{:020}.{UNFINISHED}", header.number));
        let mut file = File::create(&unfinished)?;
        if let Err(error) = request.write_to(&mut file).and_then(|()| file.sync_all()) {
            fs::remove_file(unfinished).ok();
            return Err(error);
        }
        let path = unfinished.with_extension(DELIVERY);
        fs::rename(unfinished, &path)?;
        sync_folder(&self.folder).map(|()| path)
    }

    /// The files of its requests, in order.
    pub(crate) fn deliveries(&self) -> io::Result<Vec<PathBuf>> {
        let entries = unless_missing(fs::read_dir(&self.folder))?.into_iter().flatten();
        let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
        paths.retain(|path| path.extension().is_some_and(|it| it == DELIVERY));
        paths.sort();
        Ok(paths)
    }

    pub(crate) fn remove(&self) -> io::Result<()> {
        unless_missing(fs::remove_dir_all(&self.folder)).map(drop)
    }
}

pub(crate) fn read(delivery: &Path) -> io::Result<Body> {
    Ok(Body { file: Some(SharedFile::new(File::open(delivery)?)?), ..Body::default() })
}

fn unless_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    use io::ErrorKind::{NotADirectory, NotFound};

    match result {
        Err(error) if matches!(error.kind(), NotFound | NotADirectory) => Ok(None),
        result => result.map(Some),
    }
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}
