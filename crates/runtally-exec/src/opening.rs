//! The run that a program is about to get.

use std::ffi::OsString;

use runtally_track::{Amendment, Manifest, Resume, Run, RunId, Start, Tracker};

use crate::{Error, Result};

/// Nothing is stored until the program has started, so one that cannot start leaves no trace.
pub(crate) enum Opening {
    Begin(RunId, Manifest),
    Resume(RunId, Resume),
}

impl Opening {
    pub(crate) async fn beginning(
        tracker: &Tracker,
        manifest: Manifest,
        command: Vec<OsString>,
    ) -> Result<Self> {
        let manifest = manifest.with_provenance(command).await?.without_secrets(tracker.redactor());
        let manifest = tracker.attempt(manifest);
        Ok(Self::Begin(tracker.id_for(&manifest).map_err(Error::recorded)?, manifest))
    }

    pub(crate) async fn resuming(
        tracker: &Tracker,
        run: RunId,
        resume: Resume,
        manifest: &Manifest,
        command: Vec<OsString>,
    ) -> Result<Self> {
        let provenance = Manifest::default().with_provenance(command).await?;
        let start = Start::new().with_metadata(provenance.as_map().clone());
        let resume = resume.starting(start).amending(Amendment::all_of(manifest));
        tracker.check_resume(&run, &resume).await?;
        Ok(Self::Resume(run, resume))
    }

    pub(crate) fn id(&self) -> &RunId {
        let (Self::Begin(id, _) | Self::Resume(id, _)) = self;
        id
    }

    pub(crate) async fn open(self, tracker: &Tracker) -> runtally_track::Result<Run> {
        match self {
            Self::Begin(_, manifest) => {
                let run = tracker.create(manifest).await?;
                run.start(Start::new()).await.map(|()| run)
            }
            Self::Resume(id, resume) => Ok(tracker.resume(&id, resume).await?.run),
        }
    }
}
