//! Whatever is to be stored besides points.

use std::path::{Path, PathBuf};

use runtally_track::{Amendment, ErrorKind, NewArtifact, Result, Run};

use crate::Snapshot;
use crate::snapshot::unreadable;

#[derive(Debug)]
pub(crate) enum Request {
    Amend(Vec<Amendment>),
    Put(NewArtifact, Vec<u8>),
    Save(NewArtifact, Snapshot),
    SaveInPlace(NewArtifact, PathBuf),
}

impl Request {
    pub(crate) fn bytes_held(&self) -> usize {
        if let Self::Put(_, content) = self { content.len() } else { 0 }
    }

    /// It is safe to repeat.
    pub(crate) async fn run(&self, run: &Run) -> Result<()> {
        match self {
            Self::Amend(amendments) => amend(run, amendments).await,
            Self::Put(new, content) => run.put_artifact(new.clone(), &content[..]).await.map(drop),
            Self::Save(new, snapshot) => save(run, new, snapshot.path()).await,
            Self::SaveInPlace(new, path) => save(run, new, path).await,
        }
    }
}

async fn save(run: &Run, new: &NewArtifact, path: &Path) -> Result<()> {
    let file = tokio::fs::File::open(path).await.map_err(|why| unreadable(path, &why))?;
    run.put_artifact(new.clone(), file).await.map(drop)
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
