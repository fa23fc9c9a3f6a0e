//! The client's side.

use std::ops::RangeInclusive;
use std::pin::Pin;

use runtally_store::{Blobs, Db, MemoryStore};
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};

use super::request::{Contents, Frames, Page, Rows};
use super::{Link, Parcel, Read, Route, Write, decode, encode};
use crate::hashed::Hashed;
use crate::id::RunName;
use crate::joined::{ALL_STEPS, Joined};
use crate::metric::{Stream, Wanted};
use crate::row::{Layer, RunRow};
use crate::slot::Slot;
use crate::status::Ended;
use crate::{Artifact, Columns, Damage, Error, ErrorKind, MetricBatch, NewArtifact, PackedSeries};
use crate::{Points, Result, Run, RunId, RunInfo, Seal, Series, Summary, Tracker};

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
    fn ask<T: DeserializeOwned>(self, route: Route, request: Result<Vec<u8>>) -> Asked<'a, T> {
        Box::pin(async move { decode(&self.link.ask(route, request?).await?) })
    }

    #[expect(clippy::needless_pass_by_value, reason = "no caller has a use for it afterwards")]
    pub(crate) fn read<T: DeserializeOwned>(self, request: Read) -> Asked<'a, T> {
        self.ask(Route::Read, encode(&request))
    }

    pub(crate) fn write<T: DeserializeOwned>(self, request: Write) -> Asked<'a, T> {
        self.ask(Route::Write, encode(&(self.tracker.author(), request)))
    }

    pub(crate) fn purge(self, id: &RunId) -> Asked<'a, Box<RunRow>> {
        self.ask(Route::Purge, encode(&(self.tracker.author(), id)))
    }

    pub(crate) async fn row(self, id: &RunId) -> Result<Option<Box<RunRow>>> {
        match self.read::<Option<Box<RunRow>>>(Read::Run(id.clone())).await? {
            Some(row) if row.id() != id => Err(Error::corrupt("the server gave another run")),
            row => Ok(row),
        }
    }

    pub(crate) async fn runs(self) -> Result<Vec<Result<RunInfo, Damage>>> {
        let (mut all, mut after) = (Vec::new(), None);
        loop {
            let Page { rows, last } = self.read(Read::Runs(after)).await?;
            all.extend(infos(rows));
            after = last;
            if after.is_none() {
                return Ok(all);
            }
        }
    }

    pub(crate) async fn some_runs(self, ids: &[RunId]) -> Result<Vec<Result<RunInfo, Damage>>> {
        Ok(infos(self.read(Read::SomeRuns(ids.into())).await?).collect())
    }

    pub(crate) async fn summaries(
        self,
        of: &Joined<'_>,
        wanted: &Wanted,
    ) -> Result<Vec<(Series, Summary)>> {
        self.read(Read::Summaries(of.run.clone(), of.layers.clone(), wanted.clone())).await
    }

    pub(crate) async fn points(
        self,
        of: &Joined<'_>,
        (name, series): (&str, Option<&Series>),
        steps: &RangeInclusive<u64>,
    ) -> Result<Option<PackedSeries>> {
        let (run, layers, steps) =
            (of.run.clone(), of.layers.clone(), [*steps.start(), *steps.end()]);
        let (name, series, is_numbered) = (name.into(), series.cloned(), of.is_numbered);
        let request = Read::Points { run, layers, name, series, steps, is_numbered };
        Ok(self.read::<Option<Frames>>(request).await?.map(|Frames(points)| {
            let mut packed = PackedSeries::empty();
            packed.hold(&points, u64::MAX);
            packed
        }))
    }

    pub(crate) fn deliver_points(self, to: &Slot, columns: Vec<(Series, Points)>) -> Asked<'a, ()> {
        let columns = columns.into_iter().map(|(series, points)| (series, Frames(points)));
        let parcel = parcel(to, Contents::Points(columns.collect()));
        Box::pin(async move { self.link.deliver(parcel).await.map(drop) })
    }

    pub(crate) fn end(self, run: &'a Run, end: Ended) -> Asked<'a, Seal> {
        Box::pin(async move {
            let answer = self.link.deliver(parcel(run.slot(), Contents::End(end))).await?;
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
        let answer = draft.deliver(parcel(to, Contents::Artifact(new))).await?;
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
        let layers = vec![Layer {
            segment: segment.clone(),
            slot: of.id,
            limit: u64::MAX,
            is_replaced: false,
        }];
        let (joined, mut batch) = (
            Joined {
                tracker: self.tracker,
                run: segment,
                layers,
                is_numbered: false,
                rules: crate::SummaryRules::default(),
            },
            MetricBatch::new(),
        );
        for (series, _) in self.summaries(&joined, &Wanted::All).await? {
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

fn infos(rows: Rows) -> impl Iterator<Item = Result<RunInfo, Damage>> {
    rows.into_iter().map(|row| row.map(RunInfo))
}

fn parcel(to: &Slot, contents: Contents) -> Parcel {
    Parcel { run: to.run.clone(), slot: to.id, contents }
}

pub(crate) fn io_error(what: &str, error: &std::io::Error) -> Error {
    runtally_store::Error::new(runtally_store::ErrorKind::Io, format!("{what}: {error}")).into()
}
