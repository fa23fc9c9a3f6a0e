//! Branching off a run.

use runtally_canon::Digest;
use runtally_store::{Txn, boxed};
use serde::{Deserialize, Serialize};

use crate::model::row::{Extent, RunRow};
use crate::remote::Operation;
use crate::remote::operations::ForkRun;
use crate::{Amendment, Error, NewRun, Origin, Result, Run, RunId, Start, Tracker, Visibility};

/// Where a new run branches off another; see [`Tracker::fork`].
#[derive(Debug, Clone, Serialize, Deserialize)]
#[must_use]
pub struct Fork {
    step: u64,
    attempt: Option<String>,
    amendments: Vec<Amendment>,
    id: Option<RunId>,
    seal: Option<Digest>,
}

impl Fork {
    /// With the points up to and including `step`. It has the other run's project, parameters and
    /// tags, and that run's name followed by `@` and the step.
    pub fn at_step(step: u64) -> Self {
        Self { step, attempt: None, amendments: Vec::new(), id: None, seal: None }
    }

    /// Gives it this id.
    pub fn with_id(self, id: impl Into<Option<RunId>>) -> Self {
        Self { id: id.into(), ..self }
    }

    /// Branches off the other run as it was at this `seal`, so that run may be open.
    pub fn at_seal(self, seal: impl Into<Option<Digest>>) -> Self {
        Self { seal: seal.into(), ..self }
    }

    /// Gives it this name instead.
    pub fn named(self, name: impl Into<String>) -> Self {
        self.with(Amendment::Name(name.into()))
    }

    /// Uses this `attempt` instead of a unique one, so that forking again gives the same run.
    pub fn attempt(self, attempt: impl Into<String>) -> Self {
        Self { attempt: Some(attempt.into()), ..self }
    }

    /// Makes its manifest differ from the other run in this way.
    pub fn with(mut self, amendment: Amendment) -> Self {
        self.amendments.push(amendment);
        self
    }
}

impl Tracker {
    /// Begins a new run that shows the sealed run `parent` up to a step, without copying it, and
    /// [keeps it alive](Run::keep_alive). Its manifest names the parent's seal.
    #[boxed]
    pub async fn fork(&self, parent: &RunId, fork: Fork) -> Result<Run> {
        let attempt = fork.attempt.clone().unwrap_or_else(|| self.db.unique_id().to_string());
        let fork =
            Fork { amendments: self.without_secrets(fork.amendments), ..fork }.attempt(attempt);
        let row = ForkRun { parent: parent.clone(), fork }.on(self).await?;
        let run = Run::new(self, &row);
        run.keep_alive();
        Ok(run)
    }

    pub(crate) async fn fork_row(&self, parent: &RunId, fork: &Fork) -> Result<RunRow> {
        self.upgrade().await?;
        let (slot, seen) = (self.db.unique_id(), self.info(parent).await?.0);
        let then = &match fork.seal {
            Some(seal) => Some(Box::pin(self.row_at(parent, seal)).await?),
            None => None,
        };
        let undoing = &self.undoing_beyond(then.as_ref().unwrap_or(&seen), fork.step).await?;
        let insert = |txn: Txn| async move {
            let now = self.row(&txn, parent).await?;
            now.require_undeleted().and(now.require_native())?;
            let parent = then.as_ref().unwrap_or(&now);
            let seal = parent.require_sealed()?.tracking_store_hash;
            let origin = Origin { run_id: parent.id().clone(), seal, step: fork.step };
            let mut labels = parent.labels();
            labels.name =
                Some(format!("{}@{}", parent.name().unwrap_or(parent.id().as_str()), fork.step));
            for amendment in undoing.iter().chain(&fork.amendments) {
                labels.apply(parent.id(), amendment)?;
            }
            let summary_rules = labels.summary.amendments();
            let mut manifest = origin.record_in(labels.into_manifest())?;
            if let Some(name) = parent.stated().step_name() {
                manifest = manifest.with("step_name", name);
            }
            let new = NewRun::new(manifest.with("attempt", fork.attempt.clone()));
            let mut row =
                fork.id.iter().cloned().fold(new, NewRun::with_id).into_row(self, slot)?;
            row.first.start = Some(Start::new().resolve(row.first.created_at));
            (row.finite_only, row.inherited) = (parent.finite_only, inheritance(parent, &origin)?);
            if let Some(existing) = self.insert_row(&txn, &row).await? {
                return Ok(existing);
            }
            let plain = row.clone();
            let events = self.apply(&mut row, &summary_rules)?;
            if !events.is_empty() {
                self.record_in(&txn, &mut row, &events).await?;
                self.save_row(&txn, Some(&plain), &row)?;
            }
            Ok(row)
        };
        self.db.transact(&self.run_key(parent), insert).await
    }
}

/// What a fork at `origin` shows of its `parent`.
pub(crate) fn inheritance(parent: &RunRow, origin: &Origin) -> Result<Vec<Extent>> {
    let then = parent.up_to(origin.seal).ok_or_else(|| {
        Error::corrupt(format!("run {}, which it is a fork of, never had its seal", origin.run_id))
    })?;
    let up_to_the_step = |extent: Extent| Extent { limit: extent.limit.min(origin.step), ..extent };
    Ok(then.extents(Visibility::Shown).into_iter().map(up_to_the_step).collect())
}
