//! Reading a bundle. Checking one is staging it in memory, so a seal is computed in one way only.

use std::collections::{HashMap, HashSet};

use runtally_canon::Digest;
use runtally_store::{Blobs, Db, MemoryStore, Tenant, Txn};
use tokio::io::{AsyncRead, AsyncReadExt};

use super::frames::{Frame, Hashed, Kind, Reader, io_error};
use super::{Bundle, Header, POINTS_A_FRAME, Trust, rejected};
use crate::artifact::{DECOY, ID_PREIMAGE_BYTES};
use crate::info::RunRow;
use crate::slot::Slot;
use crate::{
    Artifact, ArtifactId, Error, ErrorKind, MetricBatch, Points, Published, Result, Series, Status,
    Tracker,
};

const POINTS_A_COMMIT: usize = 1 << 17;

impl Bundle {
    /// Recomputes the seal and every digest from `input`, and checks the demands of `trust`.
    pub async fn verify(input: impl AsyncRead + Unpin, trust: &Trust) -> Result<Self> {
        let (reader, header) = open(input).await?;
        let tenant = Tenant::new(&header.tenant_id).map_err(rejected)?;
        let scratch = Tracker::new(Db::open(MemoryStore::new()).await?, Blobs::memory(), tenant);
        let staged = scratch.stage().await?;
        let load =
            Load { reader, slot: staged.slot(), keeps_content: false, preimages: HashSet::new() };
        Ok(load.run(header, trust).await?.0)
    }
}

/// What came of [`Tracker::import_bundle`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ImportedBundle {
    /// What the file held.
    pub bundle: Bundle,
    /// False if its run was here already, with the same seal. It is then as it was.
    pub is_new: bool,
}

impl Tracker {
    /// Checks a bundle as [`Bundle::verify`] does, and only then makes its run appear here.
    pub async fn import_bundle(
        &self,
        input: impl AsyncRead + Unpin,
        trust: &Trust,
    ) -> Result<ImportedBundle> {
        let (reader, header) = open(input).await?;
        self.require_tenant(&header.tenant_id, "bundle")?;
        let staged = self.stage().await?;
        let import = async {
            let load = Load {
                reader,
                slot: staged.slot(),
                keeps_content: true,
                preimages: HashSet::new(),
            };
            let (bundle, row) = load.run(header, trust).await?;
            let Published { run, is_new } = staged.publish_row(&row, &bundle.artifacts).await?;
            if run.seal() != Some(&bundle.seal) {
                let message = format!("run {} is here already, with other contents", run.id());
                return Err(Error::new(ErrorKind::RunConflict, message));
            }
            Ok(ImportedBundle { bundle, is_new })
        };
        let imported = Box::pin(import).await;
        if !matches!(imported, Ok(ImportedBundle { is_new: true, .. })) {
            // What a failure leaves behind here is hidden, and collection will take it.
            staged.discard().await.ok();
        }
        imported
    }
}

async fn open<R: AsyncRead + Unpin>(input: R) -> Result<(Reader<R>, Header)> {
    let mut reader = Reader::begin(input).await?;
    let first = reader.frame().await?.require(Kind::Header)?;
    let header: Header = reader.record(&first)?;
    if !matches!(header.end.status, Status::Success | Status::Failed) {
        return Err(rejected("its run has not ended"));
    }
    Ok((reader, header))
}

struct Load<'a, R> {
    reader: Reader<R>,
    slot: &'a Slot,
    keeps_content: bool,
    /// The digests of content that has the form of a bound id's preimage.
    preimages: HashSet<Digest>,
}

impl<R: AsyncRead + Unpin> Load<'_, R> {
    async fn run(mut self, header: Header, trust: &Trust) -> Result<(Bundle, RunRow)> {
        let next = self.metrics().await?;
        let (artifacts, last) = Box::pin(self.artifacts(next)).await?;
        let Frame { payload: envelope, preceded_by, .. } = last.require(Kind::Envelope)?;
        self.reader.finish().await?;

        let row = RunRow {
            run_id: header.run_id.clone(),
            slot: self.slot.id,
            manifest: header.manifest.clone(),
            replay_token: header.replay_token,
            created_at: header.created_at,
            finite_only: header.finite_only,
            start: Some(header.start.clone()),
            end: Some(header.end.clone()),
            seal: Some(header.seal),
        };
        if self.slot.compute_seal(&row).await? != header.seal {
            return Err(rejected("its contents are not what was sealed"));
        }
        let mut bundle = header.into_bundle(artifacts, preceded_by)?;
        let envelope = String::from_utf8(envelope).map_err(rejected)?;
        bundle.envelope = Some(envelope).filter(|envelope| !envelope.is_empty());
        trust.admit(&bundle).map(|()| (bundle, row))
    }

    /// Stages every series, and returns the frame after them.
    async fn metrics(&mut self) -> Result<Frame> {
        let (mut batch, mut previous) = (MetricBatch::new(), None);
        let mut frame = self.reader.frame().await?;
        while frame.kind == Kind::Series {
            let series: Series = self.reader.record(&frame)?;
            if previous.replace(series.clone()).is_some_and(|previous| previous >= series) {
                return Err(rejected("its series are out of order"));
            }
            frame = self.reader.frame().await?.require(Kind::Points)?;
            while frame.kind == Kind::Points {
                let points = Points::from_plain(&frame.payload)
                    .map_err(|error| rejected(format!("the metric {series}: {error}")))?;
                frame = self.reader.frame().await?;
                let may_be_short = frame.kind != Kind::Points && points.len() < POINTS_A_FRAME;
                if points.len() != POINTS_A_FRAME && !may_be_short {
                    return Err(rejected(format!("a frame of {series} has the wrong size")));
                }
                batch.extend(&series, points);
                if batch.len() >= POINTS_A_COMMIT {
                    batch.send(self.slot).await?;
                }
            }
        }
        batch.send(self.slot).await.map(|()| frame)
    }

    /// Stages the artifacts from `frame` on, and returns them with the frame after them.
    async fn artifacts(&mut self, mut frame: Frame) -> Result<(Vec<Artifact>, Frame)> {
        let (mut artifacts, mut sizes) = (Vec::<Artifact>::new(), HashMap::new());
        while frame.kind == Kind::Artifact {
            let artifact: Artifact = self.reader.record(&frame)?;
            if artifact.collected_at.is_some() && !artifact.can_expire() {
                return Err(rejected(format!(
                    "{} lacks its content, but cannot have expired",
                    artifact.label()
                )));
            }
            let is_next = artifacts.last().is_none_or(|previous| previous.id < artifact.id);
            if !is_next || !artifact.has_valid_id()? {
                return Err(rejected(format!("{} has the wrong id", artifact.label())));
            }
            let size = artifact.collected_at.is_none().then_some(artifact.size);
            match size.map(|size| sizes.insert(artifact.digest, size)) {
                Some(None) => self.artifact_with_content(&artifact).await?,
                Some(twin) if twin != size => return Err(wrong_content(&artifact)),
                _ => self.stage(&artifact, None).await?,
            }
            if self.preimages.contains(&artifact.id.0) {
                return Err(rejected(format!("{}: {DECOY}", artifact.label())));
            }
            artifacts.push(artifact);
            frame = self.reader.frame().await?;
        }
        Ok((artifacts, frame))
    }

    async fn artifact_with_content(&mut self, artifact: &Artifact) -> Result<()> {
        let is_short = artifact.size == ID_PREIMAGE_BYTES;
        let start = if is_short { self.reader.bytes(artifact.size).await? } else { Vec::new() };
        if ArtifactId::is_preimage(&start) {
            self.preimages.insert(artifact.digest);
        }
        let rest = (&mut self.reader.input).take(artifact.size - start.len() as u64);
        let mut content = AsyncReadExt::chain(&start[..], rest);
        let check = |found: (Digest, u64)| {
            let is_right = found == (artifact.digest, artifact.size);
            if is_right { Ok(()) } else { Err(wrong_content(artifact)) }
        };
        if !self.keeps_content {
            let mut content = Hashed::new(content);
            let size = tokio::io::copy(&mut content, &mut tokio::io::sink()).await;
            check((content.digest(), size.map_err(|error| io_error("read", &error))?))?;
            return self.stage(artifact, None).await;
        }
        let upload = self.slot.blobs().upload(&mut content).await?;
        let staged = match check((upload.digest(), upload.size())) {
            Ok(()) => self.stage(artifact, Some(&upload)).await,
            refused => refused,
        };
        upload.discard_if_unlinked().await;
        staged
    }

    async fn stage(
        &self,
        artifact: &Artifact,
        upload: Option<&runtally_store::Upload>,
    ) -> Result<()> {
        let attach = |txn: Txn| async move { self.slot.attach(&txn, artifact, upload).await };
        self.slot.db().transact(&self.slot.latch_key(), attach).await.map(drop)
    }
}

fn wrong_content(artifact: &Artifact) -> Error {
    rejected(format!("the content of {} does not match its digest and size", artifact.label()))
}
