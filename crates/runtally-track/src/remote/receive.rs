//! The server's side of a [`Delivery`].

use runtally_store::{Key, Txn, UniqueId};
use tokio::io::{AsyncRead, AsyncReadExt};

use super::asking::io_error;
use super::request::{Contents, Frames, Target, too_long};
use super::{Delivery, DeliveryHeader, MAX_REQUEST_BYTES, decode, encode};
use crate::run::lost;
use crate::table::Table;
use crate::{
    End, Error, ErrorKind, MetricBatch, Result, Resume, Run, RunInfo, Seal, Series, Tracker,
};

/// How far one sender has got with one run: a delivery's number, and that of a commit within it.
#[derive(Debug)]
pub(crate) struct DeliveryCursor {
    key: Key,
    place: (u64, u64),
}

impl DeliveryCursor {
    pub(crate) fn of_part(&self, part: u64) -> Self {
        Self { key: self.key.clone(), place: (self.place.0, part) }
    }

    /// Records it beside the points that it brings. The result is false if it is a repeat.
    pub(crate) async fn record_in(&self, txn: &Txn) -> Result<bool> {
        let is_new = txn.get(&self.key).await? < Some(self.place);
        if is_new {
            txn.put(&self.key, &self.place)?;
        }
        Ok(is_new)
    }
}

impl Tracker {
    /// Stores what a request on [`Route::Deliver`](super::Route::Deliver) brings, unless it has been
    /// stored already, and returns the answer.
    pub async fn receive(&self, mut request: impl AsyncRead + Unpin) -> Result<Vec<u8>> {
        let (header, Delivery { run, slot, contents }) = read_delivery(&mut request).await?;
        let Some(run) = run else {
            let staged = self.staged(slot).await?;
            return match contents {
                Contents::Points(columns) => {
                    encode(&batch(columns).send_once(&staged.0, &self.cursor(slot, header)).await?)
                }
                Contents::Artifact(new) => encode(&staged.put_artifact(new, request).await?),
                Contents::End(_) => Err(Error::invalid("a staged run ends as it is published")),
            };
        };
        let (info, run) = self.handle(&Target(run, slot)).await?;
        let later = info.0.later.iter().rev().take_while(|segment| segment.slot != slot);
        let abandoned_beyond = later.filter_map(crate::Segment::hides_beyond).min();
        match (contents, header.is_late) {
            (Contents::Points(mut columns), _) => {
                // An attempt that was abandoned must not come back from its spool.
                if let Some(step) = abandoned_beyond.filter(|_| header.is_late) {
                    for (_, Frames(points)) in &mut columns {
                        *points = std::mem::take(points).within(&(0..=step));
                    }
                }
                encode(&Box::pin(self.take_points(&info, run, batch(columns), header)).await?)
            }
            (Contents::Artifact(new), false) => encode(&run.put_artifact(new, request).await?),
            (Contents::Artifact(new), true) => {
                encode(&self.add_artifact(&info, new, request).await?)
            }
            (Contents::End(end), false) => encode(&run.end(end.try_into()?).await?),
            (Contents::End(_), true) if abandoned_beyond.is_some() => encode(&None::<Seal>),
            (Contents::End(end), true) => {
                encode(&Box::pin(self.end_late(&run, end.try_into()?)).await?)
            }
        }
    }

    fn cursor(&self, first_slot: UniqueId, header: DeliveryHeader) -> DeliveryCursor {
        let key = self.slot(first_slot).prefix(Table::Delivery).with(&header.sender);
        DeliveryCursor { key, place: (header.number, 0) }
    }

    async fn take_points(
        &self,
        info: &RunInfo,
        mut run: Run,
        mut batch: MetricBatch,
        header: DeliveryHeader,
    ) -> Result<()> {
        let cursor = self.cursor(info.0.first.slot, header);
        run.admit_batch(&mut batch)?;
        loop {
            let (batch, cursor) = (&batch, &cursor);
            match run.following(|it| async move { batch.send_once(it.slot(), cursor).await }).await
            {
                Err(error) if header.is_late && error.kind() == ErrorKind::RunNotActive => {}
                sent => return sent,
            }
            run = self.reopen(info.id()).await?;
        }
    }

    /// An end that someone gave meanwhile stands, unless that only says that the run was lost.
    async fn end_late(&self, run: &Run, end: End) -> Result<Option<Seal>> {
        let ended = match run.end(end.clone()).await {
            Err(error) if error.kind() == ErrorKind::InvalidTransition => None,
            ended => Some(ended?),
        };
        self.close_addendum(&run.info().await?).await?;
        let info = run.info().await?;
        let last_own = info.segments().rev().find(|segment| !segment.is_addendum());
        let was_lost = last_own.is_some_and(|segment| segment.slot == run.slot().id)
            && info.end_metadata() == Some(&lost());
        if ended.is_some() || !was_lost {
            return Ok(ended);
        }
        let (row, _) = self.resume_row(run.id(), &Resume::new()).await?;
        Run::new(self, &row).end(end).await.map(Some)
    }
}

async fn read_delivery(
    request: &mut (impl AsyncRead + Unpin),
) -> Result<(DeliveryHeader, Delivery)> {
    let unreadable = |error| io_error("cannot read the request", &error);
    let len = request.read_u32_le().await.map_err(unreadable)?;
    if len as usize > MAX_REQUEST_BYTES {
        return Err(too_long());
    }
    let mut bytes = Vec::new();
    request.take(len.into()).read_to_end(&mut bytes).await.map_err(unreadable)?;
    runtally_store::compute(bytes.len() / 64, move || decode(&bytes)).await?
}

fn batch(columns: Vec<(Series, Frames)>) -> MetricBatch {
    let mut batch = MetricBatch::new();
    for (series, Frames(points)) in columns {
        batch.extend(&series, points);
    }
    batch
}
