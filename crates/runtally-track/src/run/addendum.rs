//! Taking what arrives after a run's end.
//!
//! An *addendum* is a segment that nobody asked for and nobody ends. It opens when a point or a
//! file comes for a sealed run, and is sealed with the same outcome once it has been quiet.

use std::time::Duration;

use runtally_canon::{Map, Value};
use runtally_store::{UniqueId, Upload, boxed};
use tokio::io::AsyncRead;

use crate::index::Section;
use crate::model::row::RunRow;
use crate::model::status::Ended;
use crate::run::slot_state::Phase;
use crate::{Artifact, End, ErrorKind, MetricBatch, NewArtifact, Result, Resume, Run, RunInfo};
use crate::{Error, Event, Root, RunId, Segment, Start, Status, Tracker};

const MARK: &str = "addendum";
/// This is multiplied by a run's number of segments, so that a steady trickle cannot use them up.
const QUIET_A_SEGMENT: Duration = Duration::from_secs(2);

/// What late data does to a sealed run that a root holds.
#[derive(Clone, Copy)]
enum OnRoot {
    Reopen,
    Refuse,
}

/// Which addenda [`Tracker::seal_addenda`] seals.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Addenda {
    /// Those that have had no write for two seconds for each segment of their run.
    Quiet,
    /// All of them.
    All,
}

impl Segment {
    /// Whether it was opened only to take something that came after the run's end.
    pub fn is_addendum(&self) -> bool {
        self.start_metadata().is_some_and(|start| start.get(MARK) == Some(&Value::Bool(true)))
    }

    /// The metadata that it ended with.
    pub fn end_metadata(&self) -> Option<&Map> {
        self.ended().map(|end| &end.metadata)
    }
}

impl RunInfo {
    /// The segment that says how the run stands: the last, or the one before an open addendum.
    pub fn standing(&self) -> &Segment {
        self.0.before_addendum().unwrap_or(self.0.last())
    }
}

impl RunRow {
    fn before_addendum(&self) -> Option<&Segment> {
        let is_open = self.last().is_addendum() && self.last().seal.is_none();
        self.segments().rev().nth(1).filter(|_| is_open)
    }

    pub(crate) fn has_open_addendum(&self) -> bool {
        self.before_addendum().is_some()
    }

    /// The end that its open addendum is to get, if it has one.
    pub(crate) fn end_of_addendum(&self) -> Option<End> {
        let Ended { status, metadata, checkpoint_hash, execution_certificate_hash, .. } =
            self.before_addendum()?.ended()?;
        let end = if *status == Status::Success { End::success() } else { End::failed() };
        let end = end.with_metadata(metadata.clone()).with_checkpoint(*checkpoint_hash);
        Some(end.with_certificate(*execution_certificate_hash))
    }
}

impl Tracker {
    /// Like [`Run::log_batch`], but a sealed run takes the points too, in an addendum. Someone has
    /// to [seal](Self::seal_addenda) that later.
    #[boxed]
    pub async fn add_points(&self, run: &RunInfo, batch: &mut MetricBatch) -> Result<()> {
        self.add_late_points(run, batch, OnRoot::Reopen).await
    }

    /// Like [`add_points`](Self::add_points), but a sealed run that a [`Root`] holds keeps its seal,
    /// and the error is [`RunHeld`](ErrorKind::RunHeld).
    #[boxed]
    pub async fn add_points_unless_held(
        &self,
        run: &RunInfo,
        batch: &mut MetricBatch,
    ) -> Result<()> {
        self.add_late_points(run, batch, OnRoot::Refuse).await
    }

    async fn add_late_points(
        &self,
        run: &RunInfo,
        batch: &mut MetricBatch,
        on_root: OnRoot,
    ) -> Result<()> {
        let mut handle = self.run(run);
        loop {
            match handle.log_batch(batch).await {
                Err(error) if error.kind() == ErrorKind::RunNotActive => {}
                logged => return logged,
            }
            handle = match on_root {
                OnRoot::Reopen => self.reopen(run.id()).await?,
                OnRoot::Refuse => Box::pin(self.reopen_unless_held(run.id())).await?,
            };
        }
    }

    /// Like [`add_points`](Self::add_points), for an artifact. No addendum is open during the upload.
    pub async fn add_artifact(
        &self,
        run: &RunInfo,
        new: NewArtifact,
        content: impl AsyncRead + Unpin,
    ) -> Result<Artifact> {
        let upload = self.upload_for(run, content).await?;
        let linked = self.link_late(run, new, &upload).await;
        upload.discard_if_unlinked().await;
        linked
    }

    pub(crate) async fn upload_for(
        &self,
        run: &RunInfo,
        content: impl AsyncRead + Unpin,
    ) -> Result<Upload> {
        run.0.require_undeleted()?;
        self.upgrade().await?;
        Ok(self.blobs.upload(content).await?)
    }

    pub(crate) async fn link_late(
        &self,
        run: &RunInfo,
        new: NewArtifact,
        upload: &Upload,
    ) -> Result<Artifact> {
        let mut handle = self.run(run);
        let id = new.clone().resolve(upload.digest(), upload.size(), self.now())?.id;
        loop {
            match handle.slot().link(new.clone(), upload).await {
                Err(error) if error.kind() == ErrorKind::RunNotActive => {}
                linked => return linked,
            }
            if let Some(stored) = handle.slot().artifact(id).await? {
                return Ok(stored);
            }
            handle = self.reopen(run.id()).await?;
        }
    }

    /// A handle on the run's open segment, which is a new addendum if it has none.
    pub(crate) async fn reopen(&self, id: &RunId) -> Result<Run> {
        let slot = self.db.unique_id();
        Ok(Run::new(self, &Box::pin(self.change(id, |row| self.open_addendum(row, slot))).await?))
    }

    async fn reopen_unless_held(&self, id: &RunId) -> Result<Run> {
        let slot = self.db.unique_id();
        loop {
            let roots = self.roots().await?;
            let open =
                |row: &mut RunRow| match roots.holding(&RunInfo(row.clone().into()), self.now()) {
                    None | Some(Root::OpenRun) => self.open_addendum(row, slot),
                    Some(root) => {
                        Err(Error::new(ErrorKind::RunHeld, format!("{id} is not reopened: {root}")))
                    }
                };
            if let Some(row) = self.change_while(id, Some(roots.entries), open).await? {
                return Ok(Run::new(self, &row));
            }
        }
    }

    fn open_addendum(&self, row: &mut RunRow, slot: UniqueId) -> Result<Vec<Event>> {
        let mark = (row.last().phase() != Phase::Created).then(|| (MARK.into(), true.into()));
        let start = Start::new().with_metadata(mark.into_iter().collect());
        self.go_on(row, &Resume::new().starting(start), slot)
    }

    /// Seals open addenda, each with the outcome that its run had, and returns their runs. That of a
    /// deleted run waits until it is restored.
    #[boxed]
    pub async fn seal_addenda(&self, which: Addenda) -> Result<Vec<RunId>> {
        let open = self.listing_of(&self.runs_on(Section::ADDENDA).await?).await?.runs;
        let (mut sealed, mut failure) = (Vec::new(), None);
        for RunInfo(row) in open {
            let segments = u32::try_from(row.segments().count()).unwrap_or(u32::MAX);
            let seal = async {
                let is_due = which == Addenda::All
                    || self.is_quiet(row.last(), QUIET_A_SEGMENT * segments).await?;
                Ok(is_due && self.seal_addendum(&row).await?)
            };
            // One damaged run must not keep the others open.
            match seal.await {
                Ok(is_sealed) => sealed.extend(is_sealed.then(|| row.id().clone())),
                Err(error) => failure = Some(error),
            }
        }
        failure.map_or(Ok(sealed), Err)
    }

    /// Seals the open addendum of `run` at once. The result is false if it has none.
    #[boxed]
    pub async fn close_addendum(&self, run: &RunInfo) -> Result<bool> {
        self.seal_addendum(&run.0).await
    }

    #[boxed]
    pub(crate) async fn seal_addendum(&self, row: &RunRow) -> Result<bool> {
        let Some(end) = row.end_of_addendum() else { return Ok(false) };
        let run = Run::new(self, row);
        match Box::pin(run.end(end)).await {
            // Someone has ended it in another way.
            Err(error) if error.kind() == ErrorKind::InvalidTransition => run.seal().await,
            ended => ended,
        }
        .map(|_| true)
    }
}
