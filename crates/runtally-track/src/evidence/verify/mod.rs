//! Recomputing everything that is stored about a run.

mod segment;

use std::collections::HashMap;
use std::fmt;

use runtally_canon::Digest;
use runtally_store::{Range, Timestamp, boxed, record};
use tracing::Instrument;

use crate::evidence::excerpt::limits;
use crate::evidence::expect::Timeline;
use crate::model::row::RunRow;
use crate::remote::Operation;
use crate::remote::operations::{VerifyRun, VerifyTenant};
use crate::run::history::replay;
use crate::run::inheritance;
use crate::run::slot_state::{Owner, SlotState};
use crate::table::Table;
use crate::{ArtifactId, Damage, Error, ErrorKind, Expected, Origin, Result, RunId, Seal, Tracker};

/// What [`Tracker::verify`] found.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verification {
    /// The run.
    pub run_id: RunId,
    /// The seal as recomputed; `None` if the run is open or too damaged.
    pub seal: Option<Seal>,
    /// Everything that is wrong.
    pub damage: Vec<Damage>,
    /// The artifacts whose content collection has taken, so that only their records were checked.
    pub collected: Vec<ArtifactId>,
    /// The recomputed seals of the segments before the last.
    pub earlier_seals: Vec<Digest>,
    /// How many amendments came after its seal, and so are vouched for by the store alone.
    pub amendments_after_seal: u64,
    /// Whether the run went on after the seal that was [expected](Self::expecting), as it was allowed to.
    pub went_on: bool,
    timeline: Timeline,
}

impl Verification {
    /// Whether nothing is wrong.
    pub fn is_intact(&self) -> bool {
        self.damage.is_empty()
    }

    /// Also demands the seal that was kept elsewhere, which alone exposes a rewritten store.
    #[must_use]
    pub fn expecting(mut self, expected: impl Into<Expected>) -> Self {
        match expected.into().judge(&self.timeline) {
            Ok(went_on) => self.went_on = went_on,
            Err(why) => self.report(why),
        }
        self
    }

    fn report(&mut self, what: impl fmt::Display) {
        self.damage.push(Damage::new(Some(self.run_id.clone()), what));
    }

    fn place_since(&mut self, first: usize, place: &str) {
        for damage in &mut self.damage[first..] {
            damage.message = format!("{place}: {}", damage.message);
        }
    }

    /// Notes damage and goes on. Any other failure ends the verification.
    fn note<T, E: Into<Error>>(&mut self, result: Result<T, E>) -> Result<Option<T>> {
        match result.map_err(Into::into) {
            Err(error) if error.is_corrupt() => {
                self.report(error);
                Ok(None)
            }
            other => other.map(Some),
        }
    }
}

impl Tracker {
    /// Recomputes a run's summaries, entries in the index, history and seals from its stored points
    /// and blobs.
    ///
    /// Damage is part of the result; an error means that the store could not be read. An open run
    /// is checked as far as it has got. Through a server, every point and every artifact is fetched
    /// and hashed here.
    #[boxed]
    pub async fn verify(&self, id: &RunId) -> Result<Verification> {
        let run = id.as_str();
        let found = self.check_run(id).instrument(tracing::info_span!("verify", run)).await?;
        tracing::info!(run, damage = found.damage.len(), "verified a run");
        Ok(found)
    }

    async fn check_run(&self, id: &RunId) -> Result<Verification> {
        let (seal, damage, collected, earlier_seals, amendments_after_seal, went_on, timeline) =
            Default::default();
        let run_id = id.clone();
        let mut found = Verification {
            run_id,
            seal,
            damage,
            collected,
            earlier_seals,
            amendments_after_seal,
            went_on,
            timeline,
        };
        let Some(row) = found.note(self.try_row(id).await)? else {
            return Ok(found);
        };
        let row = row.ok_or_else(|| self.no_run(id.as_str()))?;
        found.timeline = Timeline::of(&row);
        for (number, segment) in (1..).zip(row.segments()) {
            let before = found.damage.len();
            found.earlier_seals.extend(found.seal.map(|seal| seal.tracking_store_hash));
            found.seal = Box::pin(self.check_segment(segment, &mut found)).await?;
            if !row.later.is_empty() {
                found.place_since(before, &format!("segment {number} ({})", segment.run_id));
            }
        }
        if let Some(events) = found.note(self.checked_history(&row).await)? {
            found.amendments_after_seal = crate::run::history::amendments_after_seal(&row, &events);
            found.timeline.add_history(&events);
        }
        Box::pin(self.check_inherited(&row, &mut found)).await?;
        if self.server().is_some() {
            // The server sees its chunks, its index and its chains, and so may know of more.
            let more = VerifyRun { id: id.clone() }.on(self).await?;
            let new: Vec<_> = more.into_iter().filter(|it| !found.damage.contains(it)).collect();
            found.damage.extend(new);
            return Ok(found);
        }
        // What is derived from damaged data is not worth a second complaint.
        if found.is_intact() {
            found.note(Box::pin(self.check_rollup(&row)).await)?;
        }
        found.note(self.check_entries(id).await)?;
        found.note(self.db.get::<Timestamp>(&self.slot(row.last().slot).beat_key()).await)?;
        Ok(found)
    }

    async fn checked_history(&self, row: &RunRow) -> Result<Vec<crate::Event>> {
        let events: Vec<_> = self.history_of(row).await?.into_iter().map(|it| it.item).collect();
        if replay(row, &events)? != row.labels {
            return Err(Error::corrupt("its labels are not what its amendments come to"));
        }
        Ok(events)
    }

    async fn check_rollup(&self, row: &RunRow) -> Result<()> {
        match row.current_rollup() {
            Some(rollup) if *rollup != self.rollup(row).await? => {
                Err(Error::corrupt("the summaries in its record do not match its points"))
            }
            _ => Ok(()),
        }
    }

    /// Checks that a fork shows what the seal that it names covers, and so on up to the first run.
    async fn check_inherited(&self, row: &RunRow, found: &mut Verification) -> Result<()> {
        let (mut child, mut generations) = (row.clone(), 0..=row.inherited.len());
        loop {
            let Some(origin) =
                Origin::of(&child.first.manifest).filter(|_| generations.next().is_some())
            else {
                if !child.inherited.is_empty() {
                    found.report("it shows points of a run that it is no fork of");
                }
                return Ok(());
            };
            let (before, place) =
                (found.damage.len(), format!("run {}, which it is a fork of", origin.run_id));
            if !child.excerpts.is_empty() {
                Box::pin(self.check_excerpts(&child, found)).await?;
                found.place_since(before, &place);
                return Ok(());
            }
            let Some(parent) = found.note(self.parent(&child, &origin).await)? else {
                found.place_since(before, &place);
                return Ok(());
            };
            for segment in parent.segments() {
                let stream =
                    self.slot(segment.slot).check_metrics(&self.run_name(segment), found).await?;
                let sealed =
                    segment.seal.filter(Seal::is_consistent).map(|it| it.metric_stream_hash);
                if stream.is_some_and(|stream| Some(stream.hash) != sealed) {
                    found.report("its metrics are not what was sealed");
                }
            }
            found.place_since(before, &place);
            child = parent;
        }
    }

    async fn check_excerpts(&self, fork: &RunRow, found: &mut Verification) -> Result<()> {
        let Some(limits) = found.note(limits(&fork.first.manifest, &fork.excerpts))? else {
            return Ok(());
        };
        if !fork.inherited.iter().map(|extent| (extent.limit, extent.is_replaced)).eq(limits) {
            found.report("the fork does not show what it had");
        }
        for (extent, excerpt) in fork.inherited.iter().zip(&fork.excerpts) {
            let slot = self.slot(extent.slot);
            if let Some(shown) = slot.check_metrics(&excerpt.name(), found).await? {
                found.note(excerpt.check(&slot, &shown, extent.limit).await)?;
            }
        }
        Ok(())
    }

    /// The run that `fork` branches off, as it was then.
    pub(crate) async fn parent(&self, fork: &RunRow, origin: &Origin) -> Result<RunRow> {
        let parent = self.try_info(&origin.run_id).await?.and_then(|it| it.0.up_to(origin.seal));
        let parent = parent.ok_or_else(|| Error::corrupt("it is missing, or lacks that seal"))?;
        let is_linked = |(before, next): (&crate::Segment, _)| before.is_continued_by(next);
        if inheritance(&parent, origin)? != fork.inherited
            || !parent.segments().zip(&parent.later).all(is_linked)
        {
            return Err(Error::corrupt("the fork does not show what it had"));
        }
        Ok(parent)
    }

    /// Checks what no seal covers: the audit and collection chains, the gates, the index, and that
    /// no run's record, or segment of one, is gone.
    #[boxed]
    pub async fn verify_tenant(&self) -> Result<Vec<Damage>> {
        VerifyTenant {}.on(self).await
    }

    pub(crate) async fn check_tenant(&self) -> Result<Vec<Damage>> {
        let mut damage = Vec::new();
        let mut note = |run: Option<&RunId>, result: Result<()>| match result {
            Err(error) if error.is_corrupt() || error.kind() == ErrorKind::RunNotFound => {
                damage.push(Damage::new(run.cloned(), error));
                Ok(())
            }
            other => other,
        };
        note(None, self.audit().await.map(drop))?;
        note(None, self.deletions().await.map(drop))?;
        let mut gates = Vec::new();
        note(None, self.gates().await.map(|stored| gates = stored))?;
        for gate in gates {
            note(Some(&gate.run_id), self.recheck(&gate).await)?;
        }
        // The slots are read before the runs. In the other order, a run that is created in between
        // would look as if its row were lost.
        let slot_states =
            self.db.scan(Range::prefix(self.table(Table::SlotState))).entries().await?;
        let listing = self.runs().await?;
        let mut strays = Vec::new();
        note(None, self.check_index(&listing).await.map(|found| strays = found))?;
        let known: HashMap<_, _> = listing.all().map(|run| (run.id(), run)).collect();
        for (key, bytes) in slot_states {
            let Ok(SlotState { owner: Owner::Run(id), .. }) = record::decode(&key, &bytes) else {
                continue;
            };
            let slot = key.parts()?.unique_id()?;
            let what = match known.get(&id) {
                Some(run) if run.0.own_slots().any(|own| own == slot) => continue,
                Some(_) => "one of its segments is missing from its run record",
                None if listing.damaged.iter().any(|it| it.run_id.as_ref() == Some(&id)) => {
                    continue;
                }
                None => "its run record is missing",
            };
            // Unless it was purged meanwhile.
            if self.db.get_bytes(&[key]).await? == [Some(bytes)] {
                damage.push(Damage::new(Some(id), what));
            }
        }
        strays.retain(|stray| {
            damage.iter().all(|it| it.run_id.is_none() || it.run_id != stray.run_id)
        });
        damage.extend(strays);
        tracing::info!(damage = damage.len(), "verified what no seal covers");
        Ok(damage)
    }
}
