//! What a log says about a run besides its points.

use std::sync::Arc;

use runtally_canon::{Digest, Map};
use runtally_store::Timestamp;
use runtally_track::{End, NewArtifact, Status};
use tokio::io::{AsyncRead, AsyncReadExt};

use crate::source::{SourceFile, Sources};
use crate::{Result, Stage};

/// What a run that is one row of a table keeps as its source.
pub(crate) const ROW_SOURCE: &str = "row.json";

/// What a run from MLflow keeps as its source.
pub(crate) const MLFLOW_SOURCE: &str = "mlflow-run.json";

/// Content to keep as an artifact, under a name.
#[derive(Clone)]
pub(crate) enum Attachment {
    File(SourceFile),
    Bytes(String, Vec<u8>),
}

impl Attachment {
    pub(crate) fn identity(&self) -> (&str, Digest) {
        match self {
            Self::File(file) => (&file.name, file.digest),
            Self::Bytes(name, bytes) => (name, Digest::of_bytes(bytes)),
        }
    }

    pub(crate) fn len(&self) -> u64 {
        match self {
            Self::File(file) => file.len,
            Self::Bytes(_, bytes) => bytes.len() as u64,
        }
    }

    /// As a later `revision` of its name, unless that is 0.
    pub(crate) async fn open(
        &self,
        revision: u64,
    ) -> Result<(NewArtifact, Box<dyn AsyncRead + Send + Unpin + '_>)> {
        let (name, digest) = self.identity();
        let content: Box<dyn AsyncRead + Send + Unpin> = match self {
            Self::File(file) => Box::new(tokio::fs::File::open(&file.path).await?.take(file.len)),
            Self::Bytes(_, bytes) => Box::new(&bytes[..]),
        };
        Ok((NewArtifact::named(name).revised(revision).expecting(digest), content))
    }
}

/// How a log says that its run ended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Outcome {
    #[default]
    Success,
    Failed,
    Running,
}

impl Outcome {
    pub(crate) fn from_word(word: &str) -> Self {
        match word.to_lowercase().as_str() {
            "running" | "scheduled" | "queued" | "pending" | "waiting" => Self::Running,
            "fail" | "failed" | "crashed" | "killed" | "error" | "interrupted" | "timeout" => {
                Self::Failed
            }
            _ => Self::Success,
        }
    }

    pub(crate) fn is(self, status: Status) -> bool {
        match self {
            Self::Success => status == Status::Success,
            Self::Failed => status == Status::Failed,
            Self::Running => status == Status::Active,
        }
    }

    pub(crate) fn end(self) -> Option<End> {
        match self {
            Self::Success => Some(End::success()),
            Self::Failed => Some(End::failed()),
            Self::Running => None,
        }
    }
}

/// All that is known about a run once its points have been read.
#[derive(Clone, Default)]
pub(crate) struct Closing {
    pub(crate) sources: Arc<Sources>,
    /// Whether `outcome` is open only because the log is being written.
    pub(crate) is_growing: bool,
    pub(crate) started_at: Option<Timestamp>,
    pub(crate) ended_at: Option<Timestamp>,
    pub(crate) outcome: Outcome,
    pub(crate) is_deleted: bool,
    pub(crate) params: Map,
    pub(crate) tags: Map,
    pub(crate) attachments: Vec<Attachment>,
    /// The source files that are no attachments because they hold secrets.
    pub(crate) withheld: Vec<String>,
    pub(crate) metrics: usize,
    pub(crate) points: u64,
}

impl Closing {
    /// The same for a log that is at `stage`.
    pub(crate) fn at(self, stage: Stage) -> Self {
        let is_whole = self.attachments.iter().any(|it| {
            matches!(it, Attachment::Bytes(name, _) if [ROW_SOURCE, MLFLOW_SOURCE].contains(&name.as_str()))
        });
        if stage == Stage::Complete || self.outcome == Outcome::Failed || is_whole {
            return self;
        }
        let attachments = if stage == Stage::Followed { Vec::new() } else { self.attachments };
        Self { outcome: Outcome::Running, is_growing: true, attachments, ..self }
    }
}
