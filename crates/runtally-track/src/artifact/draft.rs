//! Text files that are stored while they are being written, so that a kill does not lose them.
//!
//! A draft is a row that describes it and a row for each piece. An open run lists it among its
//! artifacts. Its writer replaces it with the finished file, or else sealing makes an artifact of it.

use std::collections::HashSet;
use std::ops::Range;

use runtally_canon::{Digest, Hasher, Map, Value};
use runtally_redact::Growing;
use runtally_store::{Key, Timestamp, Txn, UniqueId, boxed};
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncWrite, AsyncWriteExt};

use crate::remote::operations::{AppendToDraft, ListDrafts};
use crate::remote::{Operation, io_error};
use crate::run::slot::Slot;
use crate::table::Table;
use crate::{Artifact, ArtifactId, Error, NewArtifact, Result, Run};

/// A text file of a run that is still being written, such as its console output.
#[derive(Debug)]
pub struct Draft {
    run: Run,
    name: String,
    id: UniqueId,
    waiting: Growing,
    /// What has been taken from `waiting`, and is not known to be stored.
    owed: Vec<u8>,
    stored: (u64, Hasher),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Head {
    id: UniqueId,
    name: String,
    size: u64,
    digest: Digest,
    written_at: Timestamp,
}

/// The bytes that bring a draft to what its head says.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Piece(Head, Value);

impl Run {
    /// Begins a file called `name`. Nothing is stored yet.
    pub fn draft(&self, name: impl Into<String>) -> Draft {
        let (id, redactor) = (self.slot().db().unique_id(), self.tracker().redactor().clone());
        let (waiting, (owed, stored)) = (Growing::new(redactor), Default::default());
        Draft { run: self.clone(), name: name.into(), id, waiting, owed, stored }
    }

    /// The result is false if the run lacks what comes before `piece`.
    #[boxed]
    pub(crate) async fn append(&self, piece: &Piece) -> Result<bool> {
        self.following(|run| async move { run.slot().append_piece(piece).await }).await
    }
}

impl Draft {
    /// Adds text, without waiting. Of a flood, only about a mebibyte is kept for each [`store`](Self::store).
    pub fn push(&mut self, text: &[u8]) {
        self.waiting.push(text);
    }

    /// Stores the lines that are complete, with `***` for their secrets.
    #[boxed]
    pub async fn store(&mut self) -> Result<()> {
        self.store_owed().await?;
        self.owed = self.waiting.take();
        self.store_owed().await
    }

    /// Goes on with another handle on its run, as after a resume.
    pub fn move_to(&mut self, run: Run) {
        self.run = run;
    }

    /// How to put the finished file, so that it takes this draft's place.
    pub fn finished(&self) -> NewArtifact {
        NewArtifact::named(&self.name).replacing(self.id)
    }

    async fn store_owed(&mut self) -> Result<()> {
        while !self.owed.is_empty() {
            let (mut size, mut hasher) = self.stored.clone();
            size += self.owed.len() as u64;
            let (digest, written_at) =
                (hasher.update(&self.owed).clone().finish(), self.run.tracker().now());
            let head = Head { id: self.id, name: self.name.clone(), size, digest, written_at };
            let piece = Piece(head, Value::Bytes(self.owed.clone()));
            if (AppendToDraft { piece }).on(&self.run).await? {
                (self.stored, self.owed) = ((size, hasher), Vec::new());
            } else {
                // The beginning was sealed with an earlier segment.
                self.stored = Default::default();
            }
        }
        Ok(())
    }
}

impl Head {
    /// While it is a draft, its id stays the same as it grows.
    fn as_artifact(&self, name: String) -> Artifact {
        Artifact {
            id: ArtifactId(Digest::of_bytes(self.id.to_string().as_bytes())),
            digest: self.digest,
            size: self.size,
            metadata: Map::from([("name".into(), name.into())]),
            created_at: self.written_at,
            tombstone: None,
            collected_at: None,
        }
    }
}

impl Slot {
    fn heads(&self) -> Key {
        self.prefix(Table::Draft).with("head")
    }

    pub(crate) fn draft_key(&self, id: UniqueId) -> Key {
        self.heads().with(&id)
    }

    fn pieces(&self, id: UniqueId) -> Key {
        self.prefix(Table::Draft).with("piece").with(&id)
    }

    async fn append_piece(&self, Piece(head, piece): &Piece) -> Result<bool> {
        let start = match piece {
            Value::Bytes(bytes) => head.size.checked_sub(bytes.len() as u64),
            _ => None,
        };
        let start = start.ok_or_else(|| Error::invalid("a piece does not fit its draft"))?;
        self.tracker.upgrade().await?;
        let append = |txn: Txn| async move {
            self.slot_state(&txn).await?.require_active()?;
            let key = self.draft_key(head.id);
            if txn.get::<Head>(&key).await?.map_or(0, |it| it.size) < start {
                return Ok(false);
            }
            txn.put(&key, head)?;
            txn.put(&self.pieces(head.id).with(&start), piece)?;
            Ok(true)
        };
        self.db().transact(&self.state_key(), append).await
    }

    pub(crate) async fn draft_heads(&self) -> Result<Vec<Head>> {
        Ok(self.db().scan(runtally_store::Range::prefix(self.heads())).records().await?)
    }

    /// Its drafts as artifacts, beside those that it `has`. Where a name is taken, as by a later
    /// attempt's output, a number is added.
    pub(crate) async fn drafts(&self, has: &[Artifact]) -> Result<Vec<(UniqueId, Artifact)>> {
        let mut heads = ListDrafts {}.on(self).await?;
        heads.sort_by_key(|head| std::cmp::Reverse(head.written_at));
        let mut taken: HashSet<_> =
            has.iter().filter_map(|it| it.name().map(String::from)).collect();
        let named = |head: &Head| {
            let (stem, ending) =
                head.name.split_at(head.name.rfind('.').unwrap_or(head.name.len()));
            let numbered = (1..=u64::MAX).map(|number| format!("{stem}.{number}{ending}"));
            let mut names = [head.name.clone()].into_iter().chain(numbered);
            let name = names.find(|name| taken.insert(name.clone())).unwrap_or_default();
            (head.id, head.as_artifact(name))
        };
        Ok(heads.iter().map(named).collect())
    }

    /// The draft that is listed under `id`.
    pub(crate) async fn draft(&self, id: ArtifactId) -> Result<Option<(UniqueId, Artifact)>> {
        let drafts = self.drafts(&self.artifacts().await?).await?;
        Ok(drafts.into_iter().find(|(_, artifact)| artifact.id == id))
    }

    /// Streams the bytes in `part` of a draft into `out`.
    pub(crate) async fn read_draft(
        &self,
        id: UniqueId,
        part: Range<u64>,
        mut out: impl AsyncWrite + Unpin,
    ) -> Result<()> {
        let unwritable = |error| io_error("cannot write the content", &error);
        let (mut pieces, mut at) =
            (self.db().scan(runtally_store::Range::prefix(self.pieces(id))), 0);
        while let Some(page) = pieces.next_page().await? {
            for (key, bytes) in page {
                let piece = runtally_store::record::decode(&key, &bytes)?;
                let (true, Value::Bytes(bytes)) = (key == self.pieces(id).with(&at), piece) else {
                    return Err(Error::corrupt("a piece of an unfinished file is missing"));
                };
                let [from, to] = [part.start, part.end].map(|it| {
                    usize::try_from(it.saturating_sub(at)).unwrap_or(usize::MAX).min(bytes.len())
                });
                out.write_all(&bytes[from.min(to)..to]).await.map_err(unwritable)?;
                at += bytes.len() as u64;
            }
        }
        out.flush().await.map_err(unwritable)
    }

    /// Makes an artifact of each draft in a slot that takes no more writes.
    #[boxed]
    pub(crate) async fn finish_drafts(&self) -> Result<()> {
        if !self.draft_heads().await?.is_empty() {
            for (id, draft) in self.drafts(&self.artifacts().await?).await? {
                let finished = self.finish_draft(id, &draft).await;
                // Whoever else is sealing may have finished it, and taken its pieces.
                if self.db().get::<Head>(&self.draft_key(id)).await?.is_some() {
                    finished?;
                }
            }
        }
        self.erase_rows(self.prefix(Table::Draft)).await
    }

    async fn finish_draft(&self, id: UniqueId, draft: &Artifact) -> Result<()> {
        let (content, sink) = tokio::io::duplex(1 << 16);
        let (read, upload) = futures_util::future::join(
            self.read_draft(id, 0..draft.size, sink),
            self.blobs().upload(content),
        )
        .await;
        let upload = &upload?;
        let new = NewArtifact::bound(draft.metadata.clone()).at(draft.created_at);
        let artifact = &new.resolve(upload.digest(), upload.size(), self.db().now())?;
        let link = |txn: Txn| async move {
            if txn.get::<Head>(&self.draft_key(id)).await?.is_some() {
                txn.delete(self.draft_key(id))?;
                self.store_artifact(&txn, artifact, Some(upload)).await?;
            }
            Ok(())
        };
        let linked = match read {
            Ok(()) => self.db().transact(&self.state_key(), link).await,
            failed => failed,
        };
        upload.discard_if_unlinked().await;
        linked
    }

    /// For a draft whose head is gone.
    pub(crate) async fn erase_pieces(&self, id: UniqueId) -> Result<()> {
        self.erase_rows(self.pieces(id)).await
    }
}
