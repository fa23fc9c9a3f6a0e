//! A search through a server, which has the index and says which runs make the page.

use runtally_track::remote::{self, Link, Route};
use runtally_track::{Damage, RunId, RunReader, Tracker};
use serde::{Deserialize, Serialize};

use super::{Cursor, Found, Search};
use crate::Result;

#[derive(Serialize, Deserialize)]
struct Answer {
    runs: Vec<RunId>,
    next: Option<Cursor>,
    damaged: Vec<Damage>,
}

impl Search {
    /// A server's answer to a request on [`Route::Search`].
    pub async fn answer(tracker: &Tracker, request: &[u8]) -> Result<Vec<u8>> {
        let Found { hits, next, damaged } = remote::decode::<Self>(request)?.run(tracker).await?;
        let runs = hits.iter().map(|hit| hit.run.id().clone()).collect();
        Ok(remote::encode(&Answer { runs, next, damaged })?)
    }

    pub(super) async fn run_through(&self, link: &dyn Link, reader: &RunReader) -> Result<Found> {
        let answer = link.ask(Route::Search, remote::encode(self)?).await?;
        let Answer { runs, next, damaged } = remote::decode(&answer)?;
        let mut found = self.page(self.judge_all(reader.some(&runs).await?));
        found.damaged.extend(damaged);
        Ok(Found { next, ..found })
    }
}
