//! The server's side of reading and of changing runs.

use runtally_store::{Key, UniqueId, compute};
use tokio::io::AsyncWrite;

use super::request::{Frames, Page, Rows, Target};
use super::{ACTING_AS, Read, Route, Write, decode, encode};
use crate::joined::Joined;
use crate::latch::{Latch, Owner};
use crate::row::{Layer, RunRow};
use crate::status::Ended;
use crate::tracker::RUNS_A_PAGE;
use crate::{ArtifactId, Columns, Damage, End, Error, ErrorKind, Result, Run, RunId, RunInfo};
use crate::{StagedRun, Tracker};

const MAX_AUTHOR_BYTES: usize = 256;
const MAX_LAYERS: usize = 16 * RunRow::MAX_SEGMENTS;

impl Tracker {
    /// The answer to a request on [`Route::Read`], [`Route::Write`] or [`Route::Purge`].
    ///
    /// This tracker's author is recorded for what it changes. If the caller gives another, both are.
    pub async fn answer(&self, route: Route, request: &[u8]) -> Result<Vec<u8>> {
        match route {
            Route::Read => Box::pin(self.read_for(decode(request)?)).await,
            Route::Write => {
                let (author, request): (String, _) = decode(request)?;
                Box::pin(self.acting_as(&author)?.write_for(request)).await
            }
            Route::Purge => {
                let (author, run): (String, RunId) = decode(request)?;
                encode(&self.acting_as(&author)?.purge(&run).await?.0)
            }
            _ => Err(Error::invalid(format!("a tracker does not answer `{}`", route.as_str()))),
        }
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

    fn acting_as(&self, author: &str) -> Result<Self> {
        if author.len() > MAX_AUTHOR_BYTES {
            return Err(Error::invalid(format!("an author has at most {MAX_AUTHOR_BYTES} bytes")));
        }
        let both = (author != self.author()).then(|| [self.author(), author].join(ACTING_AS));
        Ok(both.iter().fold(self.clone(), |tracker, both| tracker.with_author(both)))
    }

    async fn read_for(&self, request: Read) -> Result<Vec<u8>> {
        match request {
            Read::Run(id) => encode(&self.try_row(&id).await?),
            Read::Runs(after) => encode(&self.page_after(after.map(Key::from_bytes)).await?),
            Read::SomeRuns(ids) => {
                encode(&rows(self.page_of(&ids[..ids.len().min(RUNS_A_PAGE as usize)]).await?))
            }
            Read::Resolve(text) => encode(&self.resolve(&text).await?),
            Read::ResolveDeleted(text) => encode(&self.resolve_deleted(&text).await?),
            Read::Having(having) => encode(&self.runs_having(having).await?),
            Read::History(id) => {
                encode(&self.history_log(&self.info(&id).await?.0).entries(&self.db).await?)
            }
            Read::Summaries(run, layers, wanted) => {
                encode(&self.joined_from(&run, layers)?.summaries(&wanted).await?)
            }
            Read::Points { run, layers, name, series, steps: [first, last], is_numbered } => {
                let joined = Joined { is_numbered, ..self.joined_from(&run, layers)? };
                let packed = joined.try_packed((&name, series.as_ref()), &(first..=last)).await?;
                let size = packed.as_ref().map_or(0, crate::PackedSeries::len);
                let unpack =
                    move || packed.map(|it| it.unpack(Columns::All).map(Frames)).transpose();
                compute(size, move || encode(&unpack()?)).await?
            }
            Read::Artifacts(slot) => {
                let mut all = self.slot(slot).artifacts().await?;
                self.mark_collected(&mut all).await?;
                encode(&all)
            }
            Read::Drafts(slot) => encode(&self.slot(slot).draft_heads().await?),
            Read::Withheld(slot, page) => encode(&self.slot(slot).withheld(page).await?),
            Read::IsLost(id) => encode(&self.is_lost(&self.info(&id).await?).await?),
            Read::Verify(id) => encode(&self.verify(&id).await?.damage),
            Read::VerifyTenant => encode(&self.verify_tenant().await?),
        }
    }

    async fn page_after(&self, after: Option<Key>) -> Result<Page> {
        let range = after.iter().fold(self.run_rows(), runtally_store::Range::after);
        let entries = self.db.scan(range).next_page().await?.unwrap_or_default();
        let last = entries.last().map(|(key, _)| key.as_bytes().into());
        Ok(Page { rows: rows(entries.into_iter().map(crate::tracker::decode)), last })
    }

    /// Every key of a slot starts with the tenant, so no layer reaches another's points.
    fn joined_from<'a>(&'a self, run: &'a RunId, layers: Vec<Layer>) -> Result<Joined<'a>> {
        if layers.len() > MAX_LAYERS {
            return Err(Error::invalid(format!("a server reads at most {MAX_LAYERS} segments")));
        }
        Ok(Joined {
            tracker: self,
            run,
            layers,
            is_numbered: false,
            rules: crate::SummaryRules::default(),
        })
    }

    async fn write_for(&self, request: Write) -> Result<Vec<u8>> {
        let end_of = |end: Option<Ended>| end.map(End::try_from).transpose();
        match request {
            Write::Create(new, start) => encode(&self.insert(new, start).await?.info().await?.0),
            Write::Start(target, start) => {
                encode(&self.handle(&target).await?.1.start(start).await?)
            }
            Write::Beat(target) => encode(&self.handle(&target).await?.1.beat().await?),
            Write::Seal(target) => encode(&self.handle(&target).await?.1.seal().await?),
            Write::Append(target, piece) => {
                encode(&self.handle(&target).await?.1.append(&piece).await?)
            }
            Write::Supersede(target) => encode(&self.handle(&target).await?.1.supersede().await?),
            Write::Amend(id, all) => encode(&self.open(&id).await?.amend(all).await?.0),
            Write::Resume(id, resume) => {
                encode(&self.resume_row(&id, &resume.without_secrets(self)).await?)
            }
            Write::Fork(parent, fork) => encode(&self.fork_row(&parent, &fork).await?),
            Write::Tombstone(id, artifact, reason, at) => {
                encode(&self.open(&id).await?.tombstone_at(artifact, &reason, at).await?)
            }
            Write::Stage => encode(&self.stage().await?.0.id),
            Write::Publish(slot, new, start, end) => {
                // A repeat finds the slot published.
                let id = new.clone().into_row(self, slot)?.first.run_id;
                if let Some(row) = self.try_row(&id).await?.filter(|row| row.first.slot == slot) {
                    return encode(&(row, true));
                }
                let published = self.staged(slot).await?.publish(new, start, end_of(end)?).await?;
                encode(&(published.run.0, published.is_new))
            }
            Write::Continue(slot, seen, resume, end) => {
                let run = self.info(seen.id()).await?;
                if run.segments().any(|segment| segment.slot == slot) {
                    return encode(&run.0);
                }
                if run.0 != seen {
                    return Err(crate::staged::has_changed(run.id()));
                }
                encode(&self.staged(slot).await?.continue_run(&run, resume, end_of(end)?).await?.0)
            }
            Write::Discard(slot) => encode(&self.slot(slot).discard().await?),
        }
    }

    /// The run, and a handle on one of its own segments.
    pub(super) async fn handle(&self, Target(id, slot): &Target) -> Result<(RunInfo, Run)> {
        let info = self.info(id).await?;
        let segment = info.segments().find(|segment| segment.slot == *slot);
        let run = Run::on(self, &info.0, segment.ok_or_else(|| self.no_run(id.as_str()))?);
        Ok((info, run))
    }

    /// The staged run in `slot`. That of a run is refused, since a caller names it.
    pub(super) async fn staged(&self, slot: UniqueId) -> Result<StagedRun> {
        let slot = self.slot(slot);
        match self.db.get(&slot.latch_key()).await? {
            Some(Latch { owner: Owner::StagedAt(_), .. }) => Ok(StagedRun(slot)),
            _ => Err(Error::new(ErrorKind::RunConflict, "no such run is staged; try again")),
        }
    }
}

fn rows(runs: impl IntoIterator<Item = Result<RunInfo, Damage>>) -> Rows {
    runs.into_iter().map(|run| run.map(|RunInfo(row)| row)).collect()
}
