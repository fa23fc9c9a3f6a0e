//! A run as it was at one of its seals.

use runtally_canon::Digest;
use runtally_store::{LogEntry, boxed};

use crate::model::row::RunRow;
use crate::run::history::replay;
use crate::{Result, Run, RunId, Tracker};

impl Tracker {
    /// Like [`find`](Self::find), but `text` may also be a seal. The handle then reads the run as
    /// it was when it got that seal.
    #[boxed]
    pub async fn find_to_read(&self, text: &str) -> Result<Run> {
        if let Ok(seal) = text.parse()
            && let Some(then) = Box::pin(self.row_up_to(seal)).await?
        {
            return Ok(Run::as_of(self, &then, seal));
        }
        self.find(text).await
    }

    /// The run that has `seal`, without its later segments.
    pub(crate) async fn row_up_to(&self, seal: Digest) -> Result<Option<RunRow>> {
        Ok(self.runs().await?.all().find_map(|run| run.0.up_to(seal)))
    }

    /// The row that the run had when it got `seal`, its labels and its history included.
    pub(crate) async fn row_at(&self, id: &RunId, seal: Digest) -> Result<RunRow> {
        let now = self.info(id).await?.0;
        let mut then = now.up_to(seal).ok_or_else(|| self.no_run(&seal.to_string()))?;
        let mut history = self.history_of(&now).await?;
        history.truncate(history.iter().take_while(|entry| entry.item.seal != Some(seal)).count());
        then.labels = replay(&then, history.iter().map(|entry| &entry.item))?;
        then.history = history.last().map(LogEntry::head);
        Ok(then)
    }
}
