//! The server's side of reading and of changing runs.

use std::ops::RangeInclusive;

use runtally_store::{Key, UniqueId, boxed, compute};
use tokio::io::AsyncWrite;

use super::request::{Frames, Page, Selection, Target};
use super::{OPERATIONS, Request, Route, decode};
use crate::metric::joined::Joined;
use crate::model::row::RunRow;
use crate::run::slot_state::{Owner, SlotState};
use crate::{ArtifactId, Columns, Error, ErrorKind, PackedSeries, Result, Run, RunInfo, Series};
use crate::{StagedRun, SummaryRules, Tracker};

const MAX_EXTENTS: usize = 16 * RunRow::MAX_SEGMENTS;

impl Tracker {
    /// The answer to one of this layer's [`OPERATIONS`], which has come on `route`.
    ///
    /// This tracker's author is recorded for what it changes. If the caller gives another, both are.
    #[boxed]
    pub async fn answer(&self, route: Route, request: &[u8]) -> Result<Vec<u8>> {
        let request = Request::new(route, request)?;
        request.answer(OPERATIONS, &self.clone().with_author(&request.author(self.author()))).await
    }

    /// Streams the answer to a request on [`Route::Content`] into `out`.
    ///
    /// Damaged content is no error here. It is for the caller to find, who checks the digest.
    pub async fn send_content(&self, request: &[u8], out: impl AsyncWrite + Unpin) -> Result<()> {
        let (slot, id): (UniqueId, ArtifactId) = decode(request)?;
        let missing = || Error::new(ErrorKind::ArtifactNotFound, format!("no artifact is {id}"));
        let Some(artifact) = self.slot(slot).artifact(id).await? else {
            let (draft, artifact) = self.slot(slot).draft(id).await?.ok_or_else(missing)?;
            return self.slot(slot).read_draft(draft, 0..artifact.size, out).await;
        };
        match self.slot(slot).read_content(&artifact, 0..u64::MAX, out).await {
            Err(error) if error.is_corrupt() => Ok(()),
            read => read,
        }
    }

    pub(super) async fn page_after(&self, after: Option<Key>) -> Result<Page> {
        let range = after.iter().fold(self.run_rows(), runtally_store::Range::after);
        let entries = self.db.scan(range).next_page().await?.unwrap_or_default();
        let last = entries.last().map(|(key, _)| key.as_bytes().into());
        Ok(Page { rows: entries.into_iter().map(crate::tracker::decode).collect(), last })
    }

    /// The run, and a handle on one of its own segments.
    pub(super) async fn handle(&self, Target(id, slot): &Target) -> Result<(RunInfo, Run)> {
        let info = self.info(id).await?;
        let segment = info.segments().find(|segment| segment.slot == *slot);
        let run = Run::on(self, &info.0, segment.ok_or_else(|| self.no_run(id.as_str()))?);
        Ok((info, run))
    }

    /// The staged run in `slot`. That of a run is refused, since a caller names it.
    pub(crate) async fn staged(&self, slot: UniqueId) -> Result<StagedRun> {
        let slot = self.slot(slot);
        match self.db.get(&slot.state_key()).await? {
            Some(SlotState { owner: Owner::StagedAt(_), .. }) => Ok(StagedRun(slot)),
            _ => Err(Error::new(ErrorKind::RunConflict, "no such run is staged; try again")),
        }
    }
}

impl Selection {
    /// Every key of a slot starts with the tenant, so no extent reaches another's points.
    pub(super) fn joined<'a>(&'a self, tracker: &'a Tracker) -> Result<Joined<'a>> {
        if self.extents.len() > MAX_EXTENTS {
            return Err(Error::invalid(format!("a server reads at most {MAX_EXTENTS} segments")));
        }
        let (extents, rules) = (self.extents.clone(), SummaryRules::default());
        Ok(Joined { tracker, run: &self.run, extents, is_numbered: self.is_numbered, rules })
    }
}

impl Joined<'_> {
    pub(super) async fn frames(
        &self,
        series: (&str, Option<&Series>),
        steps: RangeInclusive<u64>,
    ) -> Result<Option<Frames>> {
        let packed = self.try_packed(series, &steps).await?;
        let size = packed.as_ref().map_or(0, PackedSeries::len);
        compute(size, move || packed.map(|it| it.unpack(Columns::All).map(Frames)).transpose())
            .await?
    }
}
