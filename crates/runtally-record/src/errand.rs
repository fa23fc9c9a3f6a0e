//! Whatever is to be stored besides points.

use std::fs::File;
use std::path::PathBuf;

use runtally_store::ErrorKind as StoreErrorKind;
use runtally_track::{Amendment, ErrorKind, NewArtifact, Result, Run};
use tokio::io::AsyncSeekExt;

use crate::error;

#[derive(Debug)]
pub(crate) enum Errand {
    Amend(Vec<Amendment>),
    Put(NewArtifact, Vec<u8>),
    /// A file that is open already can be read even after the job has removed it.
    Save(NewArtifact, PathBuf, Option<File>),
}

impl Errand {
    pub(crate) fn bytes_held(&self) -> usize {
        if let Self::Put(_, content) = self { content.len() } else { 0 }
    }

    /// It is safe to repeat.
    pub(crate) async fn run(&self, run: &Run) -> Result<()> {
        match self {
            Self::Amend(amendments) => amend(run, amendments).await,
            Self::Put(new, content) => run.put_artifact(new.clone(), &content[..]).await.map(drop),
            Self::Save(new, path, opened) => {
                let from_its_start = async {
                    let mut file = match opened {
                        Some(file) => file.try_clone()?.into(),
                        None => tokio::fs::File::open(path).await?,
                    };
                    file.rewind().await.map(|_| file)
                };
                let file = from_its_start.await.map_err(|why| {
                    error(StoreErrorKind::InvalidInput, format!("{}: {why}", path.display()))
                })?;
                run.put_artifact(new.clone(), file).await.map(drop)
            }
        }
    }
}

/// What the job says of its parameters stands, and the run's history keeps what they were.
pub(crate) async fn amend(run: &Run, amendments: &[Amendment]) -> Result<()> {
    match run.amend(amendments.to_vec()).await {
        Err(error) if error.kind() == ErrorKind::ParamConflict => {
            let replaced: Vec<_> = amendments.iter().cloned().map(replacing).collect();
            run.amend(replaced).await.map(drop)
        }
        other => other.map(drop),
    }
}

pub(crate) fn replacing(amendment: Amendment) -> Amendment {
    match amendment {
        Amendment::AddParam(key, value) => Amendment::ReplaceParam(key, value),
        other => other,
    }
}
