//! The ways to get a handle on a run.

use runtally_canon::Digest;
use runtally_store::{Txn, boxed};

use crate::model::row::RunRow;
use crate::remote::Operation;
use crate::remote::operations::CreateRun;
use crate::table::Table;
use crate::{Manifest, NewRun, Operator, Result, Run, RunId, RunInfo, Start, Tracker};

impl Tracker {
    /// Creates and starts a new run, which is the everyday way to get one, and
    /// [keeps it alive](Run::keep_alive).
    #[boxed]
    pub async fn begin(&self, manifest: Manifest) -> Result<Run> {
        self.insert(NewRun::attempt(manifest), Some(Start::new())).await.inspect(Run::keep_alive)
    }

    /// Creates a run, or returns it if it exists with the same manifest.
    pub async fn create(&self, new: impl Into<NewRun>) -> Result<Run> {
        self.insert(new.into(), None).await
    }

    /// Creates and starts a run in one commit, or returns it if it exists with the same manifest.
    #[boxed]
    pub async fn create_started(&self, new: NewRun, start: Start) -> Result<Run> {
        self.insert(new, Some(start)).await
    }

    pub(crate) async fn insert(&self, new: NewRun, start: Option<Start>) -> Result<Run> {
        let (new, start) = (new.drawn(self), start.map(|start| start.without_secrets(self)));
        let created = CreateRun { new: new.clone(), start }.on(self).await;
        created.map(|row| Run::new(self, &row)).map_err(|error| {
            let row = new.into_row(self, self.db.unique_id());
            error.during(Operator::RunCreate, row.map_or(Digest::ZERO, |it| it.first.replay_token))
        })
    }

    pub(crate) async fn create_row(&self, new: NewRun, start: Option<Start>) -> Result<RunRow> {
        let mut row = new.into_row(self, self.db.unique_id())?;
        row.first.start = start.map(|start| start.resolve(row.first.created_at));
        self.upgrade().await?;
        let insert = |txn: Txn| {
            let row = &row;
            async move { self.insert_row(&txn, row).await }
        };
        let existing = self.db.transact(&self.table(Table::Run), insert).await?;
        if existing.is_none() {
            tracing::info!(run = row.id().as_str(), "created a run");
        }
        Ok(existing.unwrap_or(row))
    }

    /// The run with this id.
    #[boxed]
    pub async fn open(&self, id: &RunId) -> Result<Run> {
        Ok(self.run(&self.info(id).await?))
    }

    /// A handle on a run that was read from this tracker.
    pub fn run(&self, info: &RunInfo) -> Run {
        Run::new(self, &info.0)
    }

    /// The run that [`resolve`](Self::resolve) finds.
    #[boxed]
    pub async fn find(&self, text: &str) -> Result<Run> {
        self.open(&self.resolve(text).await?).await
    }
}
