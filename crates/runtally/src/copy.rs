//! A copy that is verified, and that never replaces a better one.

use std::path::Path;
use std::sync::Arc;

use runtally_store::{Blobs, Copier, Db, boxed};
use runtally_track::{AuditEvent, Damage, RunInfo, Tracker};
use serde::Serialize;

use crate::backend::is_memory;
use crate::{Error, Result, Runtally, Status};

/// What came of [`Runtally::copy_to`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct VerifiedCopy {
    /// Whether the copy verifies.
    pub ok: bool,
    /// How many tenants it has.
    pub tenants: usize,
    /// How many runs it has.
    pub runs: usize,
    /// How many rows it has.
    pub rows: u64,
    /// How many blobs it has.
    pub blobs: u64,
    /// How many writes that took; 0 if it was up to date.
    pub changes: u64,
    /// What is wrong in the copy, as it is in the source.
    pub damage: Vec<Damage>,
}

impl Runtally {
    /// Copies every tenant's data to the store at `place`, and verifies it there.
    ///
    /// That store is empty, or an earlier copy, which stands until the new one is whole. A refresh is refused if this
    /// store is damaged or has been set back, so that it lacks something that the copy has: of a
    /// run, a budget, a pointer or any other log. A run that was purged goes from the copy too.
    pub async fn copy_to(
        &self,
        place: impl AsRef<Path>,
        blobs: Option<Blobs>,
    ) -> Result<VerifiedCopy> {
        if is_memory(place.as_ref()) || blobs.as_ref().is_some_and(Blobs::is_in_memory) {
            return Err(Error::input(
                "a copy in memory would be gone when this ends; name a folder or a database",
            ));
        }
        if self.holds(place.as_ref()) {
            return Err(Error::input(
                "a copy cannot lie among a store's files; choose another place",
            ));
        }
        if let Some(blobs) = &blobs {
            if blobs.as_folder().is_some_and(|folder| self.has_among_its_blobs(folder)) {
                return Err(Error::input(format!(
                    "the source keeps its own blobs in {}; choose another place",
                    self.blobs()
                )));
            }
            // Before the destination remembers the place.
            blobs.require_apart_from(self.blobs(), self.db()).await?;
        }
        let options = Self::options().blobs(blobs).db(Db::builder().unfinished_copy(true));
        let destination = options.open(place).await?.reporting_to(self.progress());
        let [from, to] = [self, &destination].map(|it| (it.db().clone(), it.blobs().clone()));
        let copier = Copier::new(from, to);
        let outcome = Box::pin(self.fill(&destination, Arc::new(copier))).await;
        destination.close().await;
        outcome
    }

    #[boxed]
    async fn fill(&self, destination: &Self, copier: Arc<Copier>) -> Result<VerifiedCopy> {
        if copier.replaces_a_copy().await? {
            self.protect(destination, &copier).await?;
        }
        let counter = Arc::downgrade(&copier);
        self.progress().follow(move || {
            let read = counter.upgrade().map_or(0, |copier| copier.bytes_read());
            Status::new(format!("copying: {} MiB read", read >> 20))
        });
        let copied = copier.run().await?;

        let (tenants, mut runs) = (destination.db().tenants().await?, 0);
        let mut damage: Vec<_> = copied.damage.iter().map(|blob| Damage::new(None, blob)).collect();
        for tenant in &tenants {
            let copy = destination.as_tenant(tenant.clone());
            let found = copy.verify().await?;
            if found.ok {
                copy.tracker().scrub().await?;
            }
            runs += found.runs.len();
            damage.extend(found.damage);
        }
        Ok(VerifiedCopy {
            ok: damage.is_empty(),
            tenants: tenants.len(),
            runs,
            rows: copied.rows,
            blobs: copied.blobs,
            changes: copied.changes,
            damage,
        })
    }

    /// A backup matters most just when its source has been damaged, or set back to an older state.
    async fn protect(&self, earlier: &Self, copier: &Copier) -> Result<()> {
        let refuse = |why: String| {
            let advice = "the earlier copy is left as it is; copy to an empty store";
            Err(Error::check_failed(format!("{why}; {advice}")))
        };
        let mut losing = copier.logs_that_would_lose(&crate::tables()).await?;
        for tenant in earlier.db().tenants().await? {
            let (source, copy) =
                (self.as_tenant(tenant.clone()), earlier.as_tenant(tenant).tracker());
            if let Some(damage) = source.verify().await?.damage.first() {
                return refuse(format!("the source is damaged: {damage}"));
            }
            let (source, mut ahead) = (source.tracker(), Vec::new());
            for run in copy.runs().await?.all() {
                let history = copy.history_key(run);
                let is_amended_further = losing.extract_if(.., |log| *log == history).count() > 0;
                if is_amended_further || is_ahead(&copy, run, &source).await? {
                    ahead.push(run.id().clone());
                }
            }
            // This comes last, since a purge may be under way.
            for entry in source.audit().await? {
                if let AuditEvent::Purge { run_id, .. } = entry.item {
                    ahead.retain(|id| *id != run_id);
                }
            }
            if let Some(id) = ahead.first() {
                return refuse(format!("the copy has more of run {id} than the source"));
            }
        }
        // A history that no run has is what an unfinished purge had left.
        match losing.iter().find(|log| !Tracker::is_a_history(log)) {
            Some(log) => {
                refuse(format!("the copy has more of a `{}` log than the source", log.table()))
            }
            None => Ok(()),
        }
    }
}

/// Whether the last segment that `run` has in the `copy` has got further than in the `source`.
async fn is_ahead(copy: &Tracker, run: &RunInfo, source: &Tracker) -> Result<bool> {
    let Some(original) = source.try_info(run.id()).await? else { return Ok(true) };
    let later = original.segments().nth(run.segments().count() - 1);
    if run.seal().is_some() || later.is_none() {
        return Ok(later.is_none_or(|segment| segment.seal() != run.seal()));
    }
    if original.segments().count() > run.segments().count() {
        return Ok(false);
    }
    let ours = match copy.report(run.clone()).await {
        Err(error) if error.is_corrupt() => return Ok(false),
        report => report?,
    };
    let theirs = source.report(original).await?;
    Ok(ours.metric_events > theirs.metric_events || ours.artifact_count > theirs.artifact_count)
}
