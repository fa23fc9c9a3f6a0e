//! From a folder or a URL to a backend.

use std::path::Path;
use std::sync::Arc;

use runtally_store::{Blobs, Error, ErrorKind, MemoryStore, Result, Store};

const DATABASE_FILE: &str = "store.db";
const BLOB_FOLDER: &str = "blobs";
const IGNORE_FILE: &str = ".gitignore";
/// What a store has in its folder.
const OWN_NAMES: [&str; 5] =
    [DATABASE_FILE, "store.db-wal", "store.db-shm", "store.db-journal", BLOB_FOLDER];

#[derive(Debug, Clone)]
pub(crate) enum Backend {
    /// One that needs no closing: the caller's own, or one in memory.
    Other(Arc<dyn Store>),
    #[cfg(feature = "sqlite")]
    Sqlite(runtally_sqlite::SqliteStore),
    #[cfg(feature = "postgres")]
    Postgres(runtally_postgres::PostgresStore),
}

/// Whether `place` is the URL of a server.
pub(crate) fn is_a_server(place: &Path) -> bool {
    place.to_str().and_then(|it| it.split_once("://")).is_some_and(|(scheme, _)| {
        scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https")
    })
}

pub(crate) fn is_memory(place: &Path) -> bool {
    place.to_str().is_some_and(|it| it.starts_with("memory://"))
}

pub(crate) fn is_in_a_store(path: &Path) -> bool {
    path.ancestors().any(|it| {
        OWN_NAMES.iter().chain([&IGNORE_FILE]).any(|name| it.ends_with(name))
            && it.with_file_name(DATABASE_FILE).is_file()
    })
}

/// Makes the folder of a new store, which other users cannot enter and git leaves alone.
#[cfg(feature = "sqlite")]
fn prepare(folder: &Path) -> std::io::Result<()> {
    if folder.join(DATABASE_FILE).exists() {
        return Ok(());
    }
    folder.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    let mut builder = std::fs::DirBuilder::new();
    // What the group may do is left to the umask, so that a team can still share a store.
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o770);
    builder.recursive(true).create(folder)?;

    let ignored = if folder.read_dir()?.next().is_none() {
        "*\n".into()
    } else {
        OWN_NAMES.map(|name| format!("/{name}\n")).concat()
    };
    match std::fs::File::create_new(folder.join(IGNORE_FILE)) {
        Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => {}
        file => std::io::Write::write_all(&mut file?, ignored.as_bytes())?,
    }
    create_database(folder)
}

/// SQLite would let everyone read it, and nobody else write. Its other files take this one's mode.
#[cfg(feature = "sqlite")]
fn create_database(folder: &Path) -> std::io::Result<()> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o660));
    // It is closed before it has its name, since closing a file ends this process's locks on it.
    match builder
        .tempfile_in(folder)?
        .into_temp_path()
        .persist_noclobber(folder.join(DATABASE_FILE))
    {
        Err(refusal) if refusal.error.kind() != std::io::ErrorKind::AlreadyExists => {
            Err(refusal.error)
        }
        _ => Ok(()),
    }
}

impl Backend {
    /// The backend at `place`, and its default place for blobs unless that is the database itself.
    pub(crate) async fn connect(place: &Path, create: bool) -> Result<(Self, Option<Blobs>)> {
        let text = place.to_string_lossy();
        match text.split_once("://") {
            Some(("memory", _)) => {
                Ok((Self::Other(Arc::new(MemoryStore::new())), Some(Blobs::memory())))
            }
            #[cfg(feature = "postgres")]
            Some(("postgres" | "postgresql", _)) => {
                use runtally_postgres::PostgresStore;

                let store = if create {
                    PostgresStore::open(&text).await
                } else {
                    PostgresStore::open_existing(&text).await
                };
                Ok((Self::Postgres(store?), None))
            }
            Some((scheme, _)) if scheme.chars().all(char::is_alphanumeric) => {
                Err(unsupported(&format!("`{scheme}://` stores")))
            }
            // Taken for a folder, a mistyped URL would put its password in a file name.
            _ if ["://", "postgres:", "postgresql:", "password="]
                .iter()
                .any(|sign| text.contains(sign)) =>
            {
                let message = "a store is a folder or a URL such as postgres://user@host/database";
                Err(Error::new(ErrorKind::InvalidInput, message))
            }
            _ => Ok((
                Self::in_folder(place, create).await?,
                Some(Blobs::folder(place.join(BLOB_FOLDER))),
            )),
        }
    }

    #[cfg(feature = "sqlite")]
    #[runtally_store::boxed]
    async fn in_folder(folder: &Path, create: bool) -> Result<Self> {
        use runtally_sqlite::SqliteStore;

        let file = folder.join(DATABASE_FILE);
        if tokio::fs::metadata(folder).await.is_ok_and(|found| !found.is_dir()) {
            let message = format!("{} is a file, but a store is a folder", folder.display());
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        if !create {
            return SqliteStore::open_existing(file).await.map(Self::Sqlite);
        }
        let own = folder.to_owned();
        runtally_store::compute(usize::MAX, move || prepare(&own)).await?.map_err(|error| {
            Error::new(ErrorKind::Failed, format!("cannot create {}: {error}", folder.display()))
        })?;
        SqliteStore::open(file).await.map(Self::Sqlite)
    }

    #[cfg(not(feature = "sqlite"))]
    fn in_folder(_: &Path, _: bool) -> std::future::Ready<Result<Self>> {
        std::future::ready(Err(unsupported("stores in a folder")))
    }

    pub(crate) fn store(&self) -> Arc<dyn Store> {
        match self {
            Self::Other(store) => Arc::clone(store),
            #[cfg(feature = "sqlite")]
            Self::Sqlite(store) => Arc::new(store.clone()),
            #[cfg(feature = "postgres")]
            Self::Postgres(store) => Arc::new(store.clone()),
        }
    }

    pub(crate) async fn close(&self) {
        match self {
            Self::Other(_) => std::future::ready(()).await,
            #[cfg(feature = "sqlite")]
            Self::Sqlite(store) => store.close().await,
            #[cfg(feature = "postgres")]
            Self::Postgres(store) => store.close().await,
        }
    }
}

fn unsupported(what: &str) -> Error {
    Error::new(ErrorKind::InvalidInput, format!("this build of Runtally cannot open {what}"))
}
