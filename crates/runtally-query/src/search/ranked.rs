//! The top of a ranking by a metric, found without reading every run.
//!
//! Runs are read best first until the page is full. Whatever is unusual is left to the search that
//! reads them all.

use runtally_track::{Ranking, RunReader};

use super::{Hit, Search};
use crate::Result;
use crate::filter::Datum;

impl Search {
    /// More hits than the page holds, none of which comes after a run that was left unread. The
    /// result is `None` where all runs have to be read.
    pub(super) async fn leading_hits(&self, reader: &RunReader) -> Result<Option<Vec<Hit>>> {
        let (Some(limit), Some(ranking)) = (self.limit, self.ranking()) else { return Ok(None) };
        let filter = self.filter.clone();
        let mut ranked = reader.ranked(ranking, move |metrics| filter.may_match(metrics)).await?;
        let mut hits = Vec::new();
        while hits.len() <= limit {
            let Some(runs) = ranked.next_batch(limit).await? else { return Ok(None) };
            hits.extend(runs.into_iter().filter_map(|run| self.judge(run)));
        }
        Ok(Some(hits))
    }

    /// The ranking that the first sort key is, from the cursor on.
    fn ranking(&self) -> Option<Ranking> {
        let first = self.order.first()?;
        let ranking = first.field.ranking()?;
        let ranking = if first.descending { ranking.descending() } else { ranking };
        match self.after.as_ref().and_then(|cursor| cursor.0.keys.first()) {
            None => Some(ranking),
            Some(Some(Datum::Float(last))) if last.is_finite() => Some(ranking.starting_at(*last)),
            // The cursor is past every run that a ranking holds.
            Some(_) => None,
        }
    }
}
