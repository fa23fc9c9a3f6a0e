use runtally_store::Txn;

use crate::info::RunRow;
use crate::{End, Error, ErrorKind, Operator, Result, Run, Seal, Start};

impl Run {
    /// Makes the run active. Repeating this with the same metadata changes nothing.
    pub async fn start(&self, start: Start) -> Result<()> {
        let start = start.resolve(self.slot().db().now());
        let begin = |row: &mut RunRow| match (&row.start, &row.end) {
            (_, Some(_)) => Err(self.refuse("has ended and cannot start again")),
            (Some(first), _) if first.metadata == start.metadata => Ok(()),
            (Some(_), _) => Err(self.refuse("has already started, with other metadata")),
            (None, _) => {
                row.start = Some(start.clone());
                Ok(())
            }
        };
        self.update(begin).await.map(drop).map_err(self.failed(Operator::RunStart))
    }

    /// Flushes, closes the run to all writers, and seals it.
    ///
    /// Repeating this with the same status and metadata returns the same seal, and completes an
    /// end that a crash cut short.
    pub async fn end(&self, end: End) -> Result<Seal> {
        let _ending = self.begin_ending();
        self.flush().await?;
        let end = end.resolve(self.slot().db().now());
        let close = |row: &mut RunRow| match (&row.start, &row.end) {
            (None, _) => Err(self.refuse("has not started, so it cannot end")),
            (_, Some(first)) if end.repeats(first) => Ok(()),
            (_, Some(first)) if first.status == end.status => {
                Err(self.refuse("has already ended, with other metadata"))
            }
            (_, Some(first)) => Err(self.refuse(format!("has already ended as {}", first.status))),
            (_, None) => {
                row.end = Some(end.clone());
                Ok(())
            }
        };
        let seal = async { self.complete(self.update(close).await?).await };
        seal.await.map_err(self.failed(Operator::RunEnd))
    }

    /// The seal of a run that has ended. An end that a crash cut short is completed first.
    pub async fn seal(&self) -> Result<Seal> {
        self.complete(*self.info().await?.0).await
    }

    /// The row and the seal of a run that must have one.
    pub(crate) async fn sealed(&self) -> Result<(RunRow, Seal)> {
        let row = *self.info().await?.0;
        let open = || format!("run {} is not sealed; end it first", self.id());
        let seal = row.seal.ok_or_else(|| Error::new(ErrorKind::RunNotSealed, open()))?;
        Ok((row, seal))
    }

    async fn complete(&self, row: RunRow) -> Result<Seal> {
        row.lifetime()?;
        self.close_buffer();
        if let Some(seal) = row.seal {
            return Ok(seal);
        }
        let seal = self.slot().compute_seal(&row).await?;
        let store = |row: &mut RunRow| {
            row.seal = Some(seal);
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
        let (tracker, change) = (&self.slot().tracker, &change);
        let update = |txn: Txn| async move {
            let stored = txn.get(&tracker.run_key(self.id())).await?;
            let mut row: RunRow = stored.ok_or_else(|| tracker.no_run(self.id().as_str()))?;
            let before = row.latch();
            change(&mut row)?;
            if row.latch() != before {
                tracker.save_row(&txn, &row)?;
            }
            Ok(row)
        };
        tracker.db.transact(&self.slot().latch_key(), update).await
    }

    fn refuse(&self, why: impl std::fmt::Display) -> Error {
        Error::new(ErrorKind::InvalidTransition, format!("run {} {why}", self.id()))
    }
}
