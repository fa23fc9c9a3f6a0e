//! The client's side.

use std::ops::RangeInclusive;
use std::pin::Pin;

use runtally_store::{Blobs, Db, MemoryStore};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};

use super::operations::{GetPoints, ListRuns};
use super::request::{Contents, Frames, Page, Rows};
use super::{Delivery, Link, Operation, decode, encode};
use crate::artifact::hashed::Hashed;
use crate::metric::joined::{ALL_STEPS, Joined};
use crate::metric::{Stream, Wanted};
use crate::model::id::RunName;
use crate::model::row::Extent;
use crate::model::status::Ended;
use crate::run::slot::Slot;
use crate::{Artifact, Columns, Error, ErrorKind, MetricBatch, NewArtifact, PackedSeries};
use crate::{Points, Result, Run, Seal, Series, Tracker};

const COPY_BYTES: usize = 1 << 18;
const POINTS_A_COMMIT: usize = 1 << 18;

/// Boxed, so that the future of a local operation does not grow by that of a remote one.
type Asked<'a, T> = Pin<Box<dyn Future<Output = Result<T>> + Send + 'a>>;

#[derive(Clone, Copy)]
pub(crate) struct Server<'a> {
    tracker: &'a Tracker,
    link: &'a dyn Link,
}

impl Tracker {
    pub(crate) fn server(&self) -> Option<Server<'_>> {
        self.link().map(|link| Server { tracker: self, link })
    }
}

impl<'a> Server<'a> {
    pub(crate) async fn runs(self) -> Result<Rows> {
        let (mut all, mut after) = (Vec::new(), None);
        loop {
            let Page { rows, last } = ListRuns { after }.on(self.tracker).await?;
            all.extend(rows);
            after = last;
            if after.is_none() {
                return Ok(all);
            }
        }
    }

    pub(crate) async fn points(
        self,
        of: &Joined<'_>,
        (name, series): (&str, Option<&Series>),
        steps: &RangeInclusive<u64>,
    ) -> Result<Option<PackedSeries>> {
        let (of, steps) = (of.selection(), [*steps.start(), *steps.end()]);
        let request = GetPoints { of, name: name.into(), series: series.cloned(), steps };
        Ok(request.on(self.tracker).await?.map(|Frames(points)| {
            let mut packed = PackedSeries::empty();
            packed.hold(&points, u64::MAX);
            packed
        }))
    }

    pub(crate) fn deliver_points(self, to: &Slot, columns: Vec<(Series, Points)>) -> Asked<'a, ()> {
        let columns = columns.into_iter().map(|(series, points)| (series, Frames(points)));
        let delivery = delivery(to, Contents::Points(columns.collect()));
        Box::pin(async move { self.link.deliver(delivery).await.map(drop) })
    }

    pub(crate) fn end(self, run: &'a Run, end: Ended) -> Asked<'a, Seal> {
        Box::pin(async move {
            let answer = self.link.deliver(delivery(run.slot(), Contents::End(end))).await?;
            run.close_buffer();
            if let Some(seal) = answer {
                return decode(&seal);
            }
            self.link.settle(run.id()).await?;
            self.tracker.open(run.id()).await?.seal().await
        })
    }

    pub(crate) async fn put_artifact(
        self,
        to: &Slot,
        new: NewArtifact,
        content: impl AsyncRead + Unpin,
    ) -> Result<Artifact> {
        let mut draft = self.link.draft().await?;
        let mut content = BufReader::with_capacity(COPY_BYTES, Hashed::new(content));
        let size = tokio::io::copy_buf(&mut content, &mut draft).await;
        let size =
            size.map_err(|error| io_error("cannot copy the content to the spool", &error))?;
        let artifact = new.clone().resolve(content.get_ref().digest(), size, self.tracker.now())?;
        let new = new.expecting(artifact.digest).at(artifact.created_at);
        let answer = draft.deliver(delivery(to, Contents::Artifact(new))).await?;
        answer.map_or(Ok(artifact), |stored| decode(&stored))
    }

    pub(crate) async fn read_content(
        self,
        of: &Slot,
        artifact: &Artifact,
        mut out: impl AsyncWrite + Unpin,
    ) -> Result<()> {
        if let Some(at) = artifact.collected_at {
            let error =
                Error::new(ErrorKind::ArtifactCollected, format!("it was collected at {at}"));
            return Err(error.at(artifact.label()));
        }
        let content = self.link.fetch(encode(&(of.id, artifact.id))?).await?;
        // A draft may have grown since it was listed.
        let content = tokio::io::AsyncReadExt::take(content, artifact.size);
        let mut content = BufReader::with_capacity(COPY_BYTES, Hashed::new(content));
        let copy =
            async { Ok((tokio::io::copy_buf(&mut content, &mut out).await?, out.flush().await?)) };
        let (size, ()) =
            copy.await.map_err(|error| io_error("cannot fetch the content", &error))?;
        if (content.get_ref().digest(), size) == (artifact.digest, artifact.size) {
            return Ok(());
        }
        Err(Error::corrupt("what the server sent does not match its digest").at(artifact.label()))
    }

    /// Copies a segment's points to a store in memory, and hashes them there as a seal does.
    pub(crate) async fn hash_metrics(self, of: &Slot, name: &RunName) -> Result<Stream> {
        let segment = &name.id;
        let (db, tenant) = (Db::open(MemoryStore::new()).await?, self.tracker.tenant().clone());
        let copy = Tracker::new(db, Blobs::memory(), tenant).stage().await?.0;
        let extents = vec![Extent {
            segment: segment.clone(),
            slot: of.id,
            limit: u64::MAX,
            is_replaced: false,
        }];
        let (joined, mut batch) = (
            Joined {
                tracker: self.tracker,
                run: segment,
                extents,
                is_numbered: false,
                rules: crate::SummaryRules::default(),
            },
            MetricBatch::new(),
        );
        for (series, _) in joined.summaries(&Wanted::All).await? {
            let packed = joined.packed(&series, &ALL_STEPS).await?;
            batch.extend(&series, packed.unpack(Columns::All)?);
            if batch.len() >= POINTS_A_COMMIT {
                batch.send(&copy).await?;
            }
        }
        batch.send(&copy).await?;
        copy.compact().await?;
        copy.hash_metrics(name).await
    }
}

fn delivery(to: &Slot, contents: Contents) -> Delivery {
    Delivery { run: to.run.clone(), slot: to.id, contents }
}

pub(crate) fn io_error(what: &str, error: &std::io::Error) -> Error {
    runtally_store::Error::new(runtally_store::ErrorKind::Io, format!("{what}: {error}")).into()
}
