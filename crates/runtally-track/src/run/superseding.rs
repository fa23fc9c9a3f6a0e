//! Ending a segment on behalf of its writers, who may be alive or not.
//!
//! Such a segment is sealed as failed, with the reason `superseded`, and the run goes on in the next.
//! A handle that still writes to it follows, so a writer that was alive loses nothing.

use std::sync::PoisonError;

use runtally_canon::{Digest, Map, Value};
use runtally_store::boxed;

use crate::model::row::RunRow;
use crate::remote::Operation;
use crate::remote::operations::Supersede;
use crate::run::slot_state::Phase;
use crate::{End, Error, ErrorKind, Result, Resume, Run, Segment, Tracker};

const SUPERSEDED: &str = "superseded";
const FROM_STEP: &str = "from_step";

impl Segment {
    pub(crate) fn is_superseded(&self) -> bool {
        self.end.as_ref().is_some_and(|end| end.metadata.get("reason") == Some(&SUPERSEDED.into()))
    }

    /// The step that the next segment goes back to, whoever opens it.
    pub(crate) fn successors_step(&self) -> Option<u64> {
        self.end.as_ref().filter(|_| self.is_superseded())?.metadata.get(FROM_STEP)?.to().ok()
    }
}

impl End {
    /// Whether an end with this `metadata` was given for want of the writer's own, which overrules it.
    pub fn is_presumed(metadata: &Map) -> bool {
        matches!(metadata.get("reason").and_then(Value::as_str), Some("lost" | SUPERSEDED))
    }
}

impl Tracker {
    /// Begins the end of the open segment of `row`.
    pub(crate) fn close_as_superseded(
        &self,
        row: &mut RunRow,
        from_step: Option<u64>,
    ) -> Result<()> {
        let mut metadata = Map::from([("reason".into(), SUPERSEDED.into())]);
        metadata.extend(from_step.map(|step| (FROM_STEP.into(), step.into())));
        row.close(End::failed().with_metadata(metadata).resolve(self))
    }
}

impl Run {
    /// Seals what this handle's segment has so far, and returns that seal. The run stays open in a
    /// new segment, to which this handle and any other then write.
    #[boxed]
    pub async fn supersede(&self) -> Result<Digest> {
        Supersede {}.on(self).await
    }

    pub(crate) async fn end_as_superseded(&self) -> Result<Digest> {
        let tracker = self.tracker();
        let close = |row: &mut RunRow| {
            if self.segment_in(row)?.phase() == Phase::Active {
                tracker.close_as_superseded(row, None)?;
            }
            Ok(Vec::new())
        };
        let mut row = Box::pin(tracker.change(self.id(), close)).await?;
        if row.last().phase() == Phase::Sealing {
            row = Box::pin(tracker.resume_row(self.id(), &Resume::new())).await?.0;
        }
        self.segment_in(&row)?
            .seal_hash()
            .map_or_else(|| row.require_sealed().map(|it| it.tracking_store_hash), Ok)
    }

    /// The handle that writes for this one: itself, unless its segment was superseded.
    pub(crate) fn current(&self) -> Self {
        let successor = self.0.successor.lock().unwrap_or_else(PoisonError::into_inner);
        successor.as_ref().unwrap_or(self).clone()
    }

    /// Makes `write` with the [current](Self::current) handle.
    pub(crate) async fn following<T, F>(&self, write: impl Fn(Self) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        loop {
            let run = self.current();
            match write(run.clone()).await {
                Err(refusal) => self.follow(&run, refusal).await?,
                written => return written,
            }
        }
    }

    /// Moves on to the open segment if `run` has met `refusal` by being superseded, and else fails.
    #[boxed]
    pub(crate) async fn follow(&self, run: &Self, refusal: Error) -> Result<()> {
        let tracker = self.tracker();
        let has_ended =
            matches!(refusal.kind(), ErrorKind::RunNotActive | ErrorKind::InvalidTransition);
        // A server follows by itself.
        if !has_ended || tracker.server().is_some() {
            return Err(refusal);
        }
        if !run.segment_in(&tracker.info(self.id()).await?.0)?.is_superseded() {
            return Err(refusal);
        }
        let (row, _) = Box::pin(tracker.resume_row(self.id(), &Resume::new())).await?;
        *self.0.successor.lock().unwrap_or_else(PoisonError::into_inner) =
            Some(Self::new(tracker, &row));
        Ok(())
    }
}
