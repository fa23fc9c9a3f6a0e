//! A search through a server, which has the index and says which runs make the page.

use runtally_track::remote::Operation;
use runtally_track::{Damage, Error, RunId, RunReader, Tracker};

use super::{Cursor, Found, Search};
use crate::Result;

runtally_track::operations! {
    /// This layer's operations, for a server.
    pub static OPERATIONS for Tracker;

    Read SearchRuns { search: Search } on tracker: Tracker => (Vec<RunId>, Option<Cursor>, Vec<Damage>) {
        let found = search.run(tracker).await.map_err(|why| Error::reported(why.code(), why))?;
        Ok((found.hits.iter().map(|hit| hit.run.id().clone()).collect(), found.next, found.damaged))
    }
}

impl Search {
    pub(super) async fn run_remotely(
        &self,
        tracker: &Tracker,
        reader: &RunReader,
    ) -> Result<Found> {
        let (runs, next, damaged) = SearchRuns { search: self.clone() }.on(tracker).await?;
        let mut found = self.page(self.judge_all(reader.some(&runs).await?));
        found.damaged.extend(damaged);
        Ok(Found { next, ..found })
    }
}
