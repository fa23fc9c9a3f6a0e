//! Creating, reading, ending, resuming and deleting a run.

use runtally_store::Timestamp;
use runtally_track::{Amendment, ErrorKind, Manifest, NewRun, Resume, RunInfo, Start};
use serde::{Deserialize, Serialize};

use super::RunRef;
use super::lineage::Datasets;
use super::view::{self, Info, Message, NAME_TAG, NOTE_TAG, RunStatus, STATUS_TAG};
use crate::names::{MAX_TAG_CHARS, check_key_length, truncated};
use crate::wire::{Labels, Long, Nothing, Pair, given};
use crate::{Error, Mlflow, Result};

#[derive(Deserialize)]
pub(crate) struct Create {
    #[serde(default)]
    experiment_id: String,
    user_id: Option<String>,
    run_name: Option<String>,
    start_time: Option<Long>,
    #[serde(default)]
    tags: Vec<Pair>,
}

#[derive(Deserialize)]
pub(crate) struct Update {
    #[serde(flatten)]
    run: RunRef,
    status: Option<RunStatus>,
    end_time: Option<Long>,
    run_name: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct One {
    run: Message,
}

#[derive(Serialize)]
pub(crate) struct Updated {
    run_info: Info,
}

pub(super) fn time(Long(millis): Long) -> Result<Timestamp> {
    let beyond = || Error::invalid(format!("{millis} is no time in milliseconds since 1970"));
    Timestamp::from_millis(millis).ok_or_else(beyond)
}

impl Mlflow {
    pub(crate) async fn create_run(&self, call: Create) -> Result<One> {
        let experiment = self.experiment(&call.experiment_id).await?;
        experiment.require_active()?;
        // MLflow checks the characters of a tag's key everywhere but here.
        call.tags.iter().try_for_each(|tag| check_key_length(&tag.key))?;
        let tags = call.tags.into_iter().map(|tag| truncated(tag, MAX_TAG_CHARS));
        let mut tags: Labels = tags.map(|tag| (tag.key, tag.value)).collect();
        let id = self.db.unique_id().to_string();
        let name = match (given(call.run_name), given(tags.remove(NAME_TAG))) {
            (Some(name), Some(tag)) if name != tag => {
                return Err(Error::invalid(format!(
                    "run_name is {name:?}, but {NAME_TAG} is {tag:?}"
                )));
            }
            (name, tag) => name.or(tag).unwrap_or_else(|| format!("run-{id:.8}")),
        };
        let note = tags.extract_if(.., |key, note| key == NOTE_TAG && !note.is_empty()).next();

        let manifest = Manifest::named(name).with("project", &experiment.name);
        let manifest =
            given(call.user_id).into_iter().fold(manifest, |it, user| it.with(view::USER, user));
        let manifest = tags.into_iter().fold(manifest, |it, (key, value)| it.with_tag(key, value));
        let at = call.start_time.map_or(Ok(self.db.now()), time)?;
        let new = NewRun::attempt(manifest).with_id(id.parse()?).at(at);
        let run = self.tracker.create_started(new, Start::new().at(at)).await?;
        let run = match note {
            Some((_, note)) => run.amend([Amendment::Note(note)]).await?,
            None => run.info().await?,
        };
        let inputs = self.inputs(&run, &mut Datasets::new()).await?;
        Ok(One { run: Message::of(&run, experiment.id, Vec::new(), inputs) })
    }

    pub(crate) async fn get_run(&self, run: RunRef) -> Result<One> {
        let run = self.referred(run).await?;
        let experiment = self.experiment_id_of(run.project()).await?;
        let inputs = self.inputs(&run, &mut Datasets::new()).await?;
        Ok(One { run: Message::of(&run, experiment, self.latest_metrics(&run).await?, inputs) })
    }

    pub(crate) async fn update_run(&self, call: Update) -> Result<Updated> {
        let (run, ended_at) =
            (self.undeleted(call.run).await?, call.end_time.map(time).transpose()?);
        let is_scheduled = |status| status == RunStatus::Scheduled;
        let scheduling = match call.status {
            Some(status) if is_scheduled(status) => {
                Some(Amendment::tag(STATUS_TAG, <&str>::from(status)))
            }
            Some(_) if is_scheduled(RunStatus::of(&run)) => {
                Some(Amendment::RemoveTag(STATUS_TAG.into()))
            }
            _ => None,
        };
        let name =
            given(call.run_name).filter(|name| run.name() != Some(name)).map(Amendment::Name);
        if name.is_some() || scheduling.is_some() {
            self.tracker.run(&run).amend(name.into_iter().chain(scheduling)).await?;
        }
        if call.status.is_some() || ended_at.is_some() {
            let status = call.status.unwrap_or(RunStatus::of(&run));
            Box::pin(self.set_status(run.clone(), status, ended_at)).await?;
        }
        let run = self.tracker.info(run.id()).await?;
        Ok(Updated { run_info: Info::of(&run, self.experiment_id_of(run.project()).await?) })
    }

    /// A sealed run gets another status, or another time of its end, in a new segment.
    async fn set_status(
        &self,
        mut run: RunInfo,
        status: RunStatus,
        at: Option<Timestamp>,
    ) -> Result<()> {
        let Some(end) = status.end() else {
            return Ok(self.tracker.resume(run.id(), Resume::new()).await.map(drop)?);
        };
        let end = at.into_iter().fold(end, runtally_track::End::at);
        loop {
            let is_at_that_time = at.is_none_or(|at| view::end_time(&run) == Some(at.as_millis()));
            let handle = match RunStatus::of(&run) {
                now if now == status && is_at_that_time => return Ok(()),
                RunStatus::Running => self.tracker.run(&run),
                _ => self.tracker.resume(run.id(), Resume::new()).await?.run,
            };
            match handle.end(end.clone()).await {
                // Another caller has ended it in another way, and the later word stands.
                Err(error) if error.kind() == ErrorKind::InvalidTransition => handle.seal().await?,
                ended => return Ok(ended.map(drop)?),
            };
            run = handle.info().await?;
        }
    }

    pub(crate) async fn delete_run(&self, run: RunRef) -> Result<Nothing> {
        let run = self.referred(run).await?;
        // A deleted run cannot be sealed, and an open one cannot be purged.
        self.tracker.close_addendum(&run).await.ok();
        self.tracker.run(&run).amend([Amendment::Delete]).await?;
        Ok(Nothing {})
    }

    pub(crate) async fn restore_run(&self, run: RunRef) -> Result<Nothing> {
        self.tracker.run(&self.referred(run).await?).amend([Amendment::Restore]).await?;
        Ok(Nothing {})
    }
}
