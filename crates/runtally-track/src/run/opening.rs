//! The ways to get a handle on a run.

use runtally_canon::Digest;
use runtally_store::Txn;

use crate::remote::Write;
use crate::table::Table;
use crate::{Error, Manifest, NewRun, Operator, Result, Run, RunId, RunInfo, Start, Tracker};

impl Tracker {
    /// Creates and starts a new run, which is the everyday way to get one, and
    /// [keeps it alive](Run::keep_alive).
    pub async fn begin(&self, manifest: Manifest) -> Result<Run> {
        self.insert(NewRun::attempt(manifest), Some(Start::new())).await.inspect(Run::keep_alive)
    }

    /// Creates a run, or returns it if it exists with the same manifest.
    pub async fn create(&self, new: impl Into<NewRun>) -> Result<Run> {
        self.insert(new.into(), None).await
    }

    /// Creates and starts a run in one commit, or returns it if it exists with the same manifest.
    pub async fn create_started(&self, new: NewRun, start: Start) -> Result<Run> {
        self.insert(new, Some(start)).await
    }

    pub(crate) async fn insert(&self, new: NewRun, start: Option<Start>) -> Result<Run> {
        let failed = |token| move |error: Error| error.during(Operator::RunCreate, token);
        let (new, start) = (new.drawn(self), start.map(|start| start.without_secrets(self)));
        let mut row =
            new.clone().into_row(self, self.db.unique_id()).map_err(failed(Digest::ZERO))?;
        if let Some(server) = self.server() {
            let created = server.write(Write::Create(new, start)).await;
            return Ok(Run::new(self, &created.map_err(failed(row.first.replay_token))?));
        }
        row.first.start = start.map(|start| start.resolve(row.first.created_at));
        self.upgrade().await.map_err(failed(row.first.replay_token))?;
        let row = &row;
        let insert = |txn: Txn| async move { self.insert_row(&txn, row).await };
        let existing = self.db.transact(&self.table(Table::Run), insert).await;
        let existing = existing.map_err(failed(row.first.replay_token))?;
        if existing.is_none() {
            tracing::info!(run = row.id().as_str(), "created a run");
        }
        Ok(Run::new(self, existing.as_ref().unwrap_or(row)))
    }

    /// The run with this id.
    pub async fn open(&self, id: &RunId) -> Result<Run> {
        Ok(self.run(&self.info(id).await?))
    }

    /// A handle on a run that was read from this tracker.
    pub fn run(&self, info: &RunInfo) -> Run {
        Run::new(self, &info.0)
    }

    /// The run that [`resolve`](Self::resolve) finds.
    pub async fn find(&self, text: &str) -> Result<Run> {
        self.open(&self.resolve(text).await?).await
    }
}
