//! A read transaction that stays open. The write-ahead log grows meanwhile, and no writer waits.

use std::path::Path;
use std::sync::Arc;

use runtally_store::{Page, Range, Result, Snapshot, async_trait};
use sqlx::SqliteConnection;

use crate::SqliteStore;
use crate::error::Stage;

pub(crate) struct Reader {
    path: Arc<Path>,
    /// Dropping it ends the transaction.
    connection: SqliteConnection,
}

impl Reader {
    pub(crate) async fn begin(store: &SqliteStore) -> Result<Self> {
        let failed = |error| Stage::Reading.explain(&store.path, &error);
        let mut connection = store.connections.apart().await.map_err(failed)?;
        // It is the first read that fixes the state.
        let begin = sqlx::raw_sql("BEGIN; SELECT 1 FROM runtally LIMIT 1");
        begin.execute(&mut connection).await.map_err(failed)?;
        Ok(Self { path: Arc::clone(&store.path), connection })
    }
}

#[async_trait]
impl Snapshot for Reader {
    async fn read(&mut self, range: &Range) -> Result<Page> {
        let page = crate::read::scan(&mut self.connection, range).await;
        page.map_err(|error| Stage::Reading.explain(&self.path, &error))
    }
}
