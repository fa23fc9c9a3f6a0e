use runtally_store::{Txn, boxed};

use crate::model::row::RunRow;
use crate::model::status::Ended;
use crate::remote::Operation;
use crate::remote::operations::{CompleteSeal, StartRun};
use crate::{End, Error, ErrorKind, Operator, Result, Run, Seal, Segment, Start};

impl Run {
    /// Makes the run active, and [keeps it alive](Self::keep_alive). Repeating this with the same
    /// metadata changes nothing.
    #[boxed]
    pub async fn start(&self, start: Start) -> Result<()> {
        let start = start.without_secrets(self.tracker());
        StartRun { start }.on(self).await.map_err(self.failed(Operator::RunStart))?;
        self.keep_alive();
        Ok(())
    }

    pub(crate) async fn begin(&self, start: Start) -> Result<()> {
        let start = start.resolve(self.slot().db().now());
        let begin = |row: &mut RunRow| {
            row.require_undeleted()?;
            let Segment { start: first, end, .. } = self.segment_in(row)?;
            match (first, end) {
                (_, Some(_)) => return Err(self.refuse("has ended and cannot start again")),
                (Some(first), _) if first.metadata == start.metadata => {}
                (Some(_), _) => return Err(self.refuse("has already started, with other metadata")),
                (None, _) => row.last_mut().start = Some(start.clone()),
            }
            Ok(())
        };
        self.update(begin).await.map(drop)
    }

    /// Flushes, closes the run to all writers, and seals it.
    ///
    /// Repeating this with the same status and metadata returns the same seal, and completes an
    /// end that a crash cut short.
    #[boxed]
    pub async fn end(&self, end: End) -> Result<Seal> {
        let _ending = self.begin_ending();
        self.flush().await?;
        let end = end.resolve(self.tracker());
        if let Some(server) = self.tracker().server() {
            return server.end(self, end).await.map_err(self.failed(Operator::RunEnd));
        }
        let end = &end;
        let sealed = self.following(|run| async move { run.end_segment(end).await });
        let seal = Box::pin(sealed).await.map_err(self.failed(Operator::RunEnd))?;
        self.close_buffer();
        Ok(seal)
    }

    async fn end_segment(&self, end: &Ended) -> Result<Seal> {
        let close = |row: &mut RunRow| {
            let Segment { start, end: first, .. } = self.segment_in(row)?;
            match (start, first) {
                (None, _) => Err(self.refuse("has not started, so it cannot end")),
                (_, Some(first)) if end.repeats(first) => Ok(()),
                (_, Some(first)) if first.status == end.status => {
                    Err(self.refuse("has already ended, with other metadata"))
                }
                (_, Some(first)) => {
                    Err(self.refuse(format!("has already ended as {}", first.status)))
                }
                (_, None) => row.close(end.clone()),
            }
        };
        self.complete(self.update(close).await?).await
    }

    /// The seal of a run that has ended. An end that a crash cut short is completed first.
    #[boxed]
    pub async fn seal(&self) -> Result<Seal> {
        Box::pin(self.current().complete(*self.info().await?.0)).await
    }

    /// The segment that this handle writes to. If that is not sealed, it is the last.
    pub(crate) fn segment_in<'a>(&self, row: &'a RunRow) -> Result<&'a Segment> {
        let own = row.segments().rev().find(|segment| segment.slot == self.slot().id);
        own.ok_or_else(|| self.tracker().no_run(self.id().as_str()))
    }

    async fn complete(&self, row: RunRow) -> Result<Seal> {
        let (tracker, segment) = (self.tracker(), self.segment_in(&row)?);
        segment.lifetime()?;
        self.close_buffer();
        if let Some(seal) = segment.seal {
            return Ok(seal);
        }
        if tracker.server().is_some() {
            return CompleteSeal {}.on(self).await;
        }
        tracker.upgrade().await?;
        let (seal, rollup) =
            (tracker.compute_seal(segment).await?, tracker.rollup_if_intact(&row).await?);
        let store = |row: &mut RunRow| {
            if self.segment_in(row)?.seal.is_none() {
                (row.last_mut().seal, row.rollup) = (Some(seal), rollup.clone());
            }
            Ok(())
        };
        self.update(store).await?;
        tracing::info!(
            run = self.id().as_str(),
            %seal,
            points = seal.metric_events,
            artifacts = seal.artifact_count,
            "sealed a run"
        );
        Ok(seal)
    }

    async fn update(&self, change: impl Fn(&mut RunRow) -> Result<()>) -> Result<RunRow> {
        let (tracker, change) = (self.tracker(), &change);
        tracker.upgrade().await?;
        let update = |txn: Txn| async move {
            let before = tracker.row(&txn, self.id()).await?;
            let mut row = before.clone();
            change(&mut row)?;
            if row != before {
                tracker.save_row(&txn, Some(&before), &row)?;
            }
            Ok(row)
        };
        tracker.db.transact(&self.slot().state_key(), update).await
    }

    fn refuse(&self, why: impl std::fmt::Display) -> Error {
        Error::new(ErrorKind::InvalidTransition, format!("run {} {why}", self.id()))
    }
}
