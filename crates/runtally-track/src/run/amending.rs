//! Changing what a run is called, and reading what was changed.

use runtally_store::{LogEntry, Txn, boxed};

use crate::model::labels::lookup;
use crate::model::row::RunRow;
use crate::remote::Operation;
use crate::remote::operations::AmendRun;
use crate::run::slot_state::Phase;
use crate::{Amendment, Change, Error, Event, Result, Run, RunId, RunInfo, Tracker};

impl Run {
    /// Makes all of `amendments`, in order, or none of them. One that changes nothing leaves no
    /// trace, so this is safe to repeat.
    ///
    /// The next seal covers what the name, the project, the parameters and the tags have come to.
    /// An amendment of a sealed run changes no seal, and is chained onto the last one.
    pub async fn amend(&self, amendments: impl IntoIterator<Item = Amendment>) -> Result<RunInfo> {
        let amendments = self.tracker().without_secrets(amendments);
        Ok(RunInfo(AmendRun { amendments }.on(self).await?.into()))
    }

    /// Its amendments and resumes in order, checked from the start of their chain.
    #[boxed]
    pub async fn history(&self) -> Result<Vec<LogEntry<Event>>> {
        self.tracker().history(&self.info().await?).await
    }
}

impl Tracker {
    /// The [history](Run::history) that `run` had when it was read.
    #[boxed]
    pub async fn history(&self, run: &RunInfo) -> Result<Vec<LogEntry<Event>>> {
        self.history_of(&run.0).await.map_err(|error| error.at(format!("run {}", run.id())))
    }

    pub(crate) fn without_secrets(
        &self,
        all: impl IntoIterator<Item = Amendment>,
    ) -> Vec<Amendment> {
        all.into_iter().map(|it| it.without_secrets(&self.redactor)).collect()
    }

    /// Applies `amendments` to `row`, and returns an event for each that changes something.
    pub(crate) fn apply(&self, row: &mut RunRow, amendments: &[Amendment]) -> Result<Vec<Event>> {
        let (mut labels, mut events) = (row.labels(), Vec::new());
        for amendment in amendments {
            // A secret that is stored in clear is no conflict with its hidden form.
            if let Amendment::AddParam(key, value) = amendment
                && lookup(&labels.params, key)
                    .is_some_and(|it| self.redactor.stands_for(key, it, value))
                && !labels.is_deleted
            {
                continue;
            }
            if labels.apply(row.id(), amendment)? {
                // Gates read these, so a seal has to cover them.
                if matches!(amendment, Amendment::ChooseSummary(..) | Amendment::SetSummary(..)) {
                    row.slot_state(row.last()).require_active()?;
                }
                events.push(self.event(row, Change::Amend(amendment.clone())));
            }
        }
        if !events.is_empty() {
            row.labels = Some(labels);
        }
        Ok(events)
    }

    /// Changes a run's row in the way that the events which `change` returns say.
    ///
    /// An event names the seal that it came after, so an end that is under way is completed first.
    pub(crate) async fn change(
        &self,
        id: &RunId,
        change: impl Fn(&mut RunRow) -> Result<Vec<Event>> + Sync,
    ) -> Result<RunRow> {
        self.change_while(id, None, change).await?.ok_or_else(|| self.no_run(id.as_str()))
    }

    /// The same, or `None` if the tenant's audit chain does not have `audited` entries.
    pub(crate) async fn change_while(
        &self,
        id: &RunId,
        audited: Option<u64>,
        change: impl Fn(&mut RunRow) -> Result<Vec<Event>> + Sync,
    ) -> Result<Option<RunRow>> {
        self.upgrade().await?;
        let change = &change;
        let attempt = |txn: Txn| async move {
            if let Some(audited) = audited
                && self.audit_log().head(&txn).await?.len != audited
            {
                return Ok(Ok(None));
            }
            let before = self.row(&txn, id).await?;
            if before.last().phase() == Phase::Sealing {
                return Ok(Err(before));
            }
            let mut row = before.clone();
            let events = change(&mut row)?;
            if row != before || !events.is_empty() {
                self.record_in(&txn, &mut row, &events).await?;
                self.save_row(&txn, Some(&before), &row)?;
            }
            Ok::<_, Error>(Ok(Some(row)))
        };
        loop {
            match self.db.transact(&self.run_key(id), attempt).await? {
                Ok(row) => return Ok(row),
                Err(ending) => drop(Box::pin(Run::new(self, &ending).seal()).await?),
            }
        }
    }
}
