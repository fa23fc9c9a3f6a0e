//! The top of a ranking by a metric, found without reading every run.
//!
//! The metric's index already says in which order runs can appear, so they are read best first
//! until the page is full. Whatever is unusual is left to the search that reads them all.

use runtally_store::{UniqueId, compute};
use runtally_track::Tracker;

use super::{Hit, Indexes, Search};
use crate::Result;
use crate::filter::Datum;

const LEAST_RUNS_A_READ: usize = 64;
/// Looking a run up costs more than passing it in a scan, so at most one in so many is.
const LOOKED_UP_ONE_IN: usize = 4;

/// Runs by their first sort key, which is finite, and negated if it descends.
type Ranking = Vec<(f64, UniqueId)>;

impl Search {
    /// More hits than the page holds, none of which comes after a run that was left unread. The
    /// result is `None` where all runs have to be read.
    pub(super) async fn leading_hits(
        &self,
        tracker: &Tracker,
        indexes: &Indexes,
    ) -> Result<Option<Vec<Hit>>> {
        let (Some(limit), Some(index)) = (self.limit, self.ranking_index(indexes)) else {
            return Ok(None);
        };
        let slots: Vec<_> = index.slots().collect();
        let (affordable, search, all) =
            (slots.len() / LOOKED_UP_ONE_IN, self.clone(), indexes.clone());
        let ranking = compute(slots.len(), move || search.rank(slots, &all)).await?;

        let (mut hits, mut read) = (Vec::new(), 0_usize);
        while hits.len() <= limit {
            let wanted = read.saturating_add(LEAST_RUNS_A_READ.max(limit).max(read / 2));
            let Some((last, _)) = ranking.get(wanted).or(ranking.last()) else { return Ok(None) };
            // Later keys decide among ties, so those are read together.
            let end = ranking.partition_point(|(key, _)| key <= last);
            if end == read || end > affordable {
                return Ok(None);
            }
            let slots: Vec<_> = ranking[read..end].iter().map(|(_, slot)| *slot).collect();
            let Some(runs) = tracker.runs_in_slots(&slots).await? else { return Ok(None) };
            hits.extend(runs.into_iter().filter_map(|run| self.judge(run, indexes).ok()?));
            read = end;
        }
        Ok(Some(hits))
    }

    /// Whether [`leading_hits`](Self::leading_hits) is worth trying.
    pub(super) fn is_top_by_metric(&self) -> bool {
        self.limit.is_some() && self.order[0].field.metric().is_some()
    }

    fn ranking_index<'a>(&self, indexes: &'a Indexes) -> Option<&'a runtally_track::MetricIndex> {
        let metric = self.order[0].field.metric()?;
        let is_intact = indexes.iter().all(|(_, index)| index.is_intact());
        indexes.iter().find(|(name, _)| is_intact && name == metric).map(|(_, index)| index)
    }

    /// Leaves out the runs that their metrics alone keep off this page.
    fn rank(&self, slots: Vec<UniqueId>, indexes: &Indexes) -> Ranking {
        let first = &self.order[0];
        let passed = self.after.as_ref().and_then(|cursor| cursor.0.keys.first());
        let mut metrics = Vec::new();
        let entry = |slot| {
            metrics.clear();
            metrics.extend(
                indexes.iter().filter_map(|(name, index)| Some((&**name, *index.in_slot(slot)?))),
            );
            let key = first.field.metric_value(&metrics).filter(|key| key.is_finite())?;
            let is_passed = passed.is_some_and(|passed| {
                Datum::sort_order(Some(&Datum::Float(key)), passed.as_ref(), first.descending)
                    .is_lt()
            });
            (!is_passed && self.filter.may_match(&metrics))
                .then_some((if first.descending { -key } else { key }, slot))
        };
        let mut ranking: Ranking = slots.into_iter().filter_map(entry).collect();
        ranking.sort_unstable_by(|(a, _), (b, _)| a.total_cmp(b));
        ranking
    }
}
