//! Searching without reading every run.
//!
//! There are two ways to a page. The filter's probes narrow down the candidates, which is quick if
//! few runs match. A walk reads runs in the order of the first sort key until the page is full,
//! which is quick if many do. Nothing says which it will be, so both go on in rounds of growing
//! size, and the first to finish wins.

use std::collections::{HashSet, VecDeque};

use runtally_store::compute;
use runtally_track::{Damage, Facet, IndexScan, RunId, RunIndex, RunReader, SortKey};

use super::{Hit, Search};
use crate::Result;
use crate::filter::{Datum, Probe};

/// So few runs are all read, which also brings any damage to light.
const FEW_RUNS: usize = 64;
/// So many entries take about as long to read as one run.
const ENTRIES_LIKE_A_RUN: usize = 16;
const LEAST_READ: usize = 16;

/// The runs that have been read.
#[derive(Default)]
pub(super) struct Judged {
    pub(super) hits: Vec<Hit>,
    pub(super) damaged: Vec<Damage>,
}

impl Search {
    /// Hits among which are the page's and, if there is one, a later one. The result is `None`
    /// where all runs have to be read.
    pub(super) async fn judge_by(
        &self,
        index: &RunIndex,
        reader: &RunReader,
    ) -> Result<Option<Judged>> {
        let (probes, walk) = (self.filter.probes(), Walk::new(self, index));
        if probes.is_empty() && walk.is_none() {
            return Ok(None);
        }
        // One read after the other, since a backend's last connection has the warmest cache.
        if index.ordered(&Facet::Created, false, None).next(FEW_RUNS + 1).await?.len() <= FEW_RUNS {
            return Ok(None);
        }
        let (unindexed, needs_metrics) =
            (index.unindexed().await?, self.metrics().next().is_some());
        let untallied = if needs_metrics { index.without_rollup().await? } else { Vec::new() };
        let untallied: HashSet<_> = untallied.into_iter().collect();
        let probes =
            probes.into_iter().map(|probe| Probing::new(probe, index, &untallied)).collect();
        let (candidates, seen, judged) = Default::default();
        let mut plan = Plan { search: self, reader, probes, untallied, candidates, seen, judged };
        plan.read(unindexed).await?;
        Ok(plan.run(walk).await?.then_some(plan.judged))
    }
}

struct Plan<'a> {
    search: &'a Search,
    reader: &'a RunReader,
    /// Those that have not finished.
    probes: Vec<Probing>,
    untallied: HashSet<RunId>,
    /// What all of the finished probes have found.
    candidates: Option<HashSet<RunId>>,
    seen: HashSet<RunId>,
    judged: Judged,
}

impl Plan<'_> {
    /// The result is false if the index cannot tell.
    async fn run(&mut self, mut walk: Option<Walk>) -> Result<bool> {
        let mut runs = walk.as_ref().map_or(0, |walk| walk.lacking).max(FEW_RUNS);
        loop {
            self.probe(runs.saturating_mul(ENTRIES_LIKE_A_RUN)).await?;
            let is_last_hope = walk.is_none() && self.probes.is_empty();
            if let Some(few) = self.candidates.take_if(|it| it.len() <= runs || is_last_hope) {
                return self.read(few).await.map(|_| true);
            }
            let Some(walking) = &mut walk else {
                if is_last_hope {
                    return Ok(false);
                }
                runs = runs.saturating_mul(2);
                continue;
            };
            match self.walk(walking, runs).await? {
                Progress::Done => return Ok(true),
                Progress::Exhausted => walk = None,
                Progress::Unfinished => runs = runs.saturating_mul(2),
            }
        }
    }

    async fn probe(&mut self, entries: usize) -> Result<()> {
        for probe in &mut self.probes {
            probe.advance(entries).await?;
        }
        for Probing { mut found, .. } in self.probes.extract_if(.., |probe| probe.scans.is_empty())
        {
            if let Some(earlier) = &self.candidates {
                found.retain(|run| earlier.contains(run));
            }
            self.candidates = Some(found);
        }
        Ok(())
    }

    /// Walks on for about as long as it takes to read so many `runs`.
    async fn walk(&mut self, walk: &mut Walk, runs: usize) -> Result<Progress> {
        let entries =
            if self.candidates.is_some() { runs.saturating_mul(ENTRIES_LIKE_A_RUN) } else { runs };
        let mut ahead = VecDeque::from(walk.scan.next(entries).await?);
        // What such a run has in the index, if anything, may be out of date.
        let is_misplaced = |run: &RunId| walk.is_by_a_metric && self.untallied.contains(run);
        ahead.retain(|(_, run)| self.is_candidate(run) && !is_misplaced(run));
        while !walk.is_complete(ahead.front()) && !ahead.is_empty() {
            let batch: Vec<_> =
                ahead.drain(..ahead.len().min(walk.lacking.max(LEAST_READ))).collect();
            let hits = self.read(batch.iter().map(|(_, run)| run.clone())).await?;
            walk.count(hits, batch);
        }
        let is_at_the_end = walk.scan.is_finished() && (walk.lacking == 0 || walk.passes_every_run);
        if !walk.is_complete(ahead.front()) && !is_at_the_end {
            return Ok(if walk.scan.is_finished() {
                Progress::Exhausted
            } else {
                Progress::Unfinished
            });
        }
        if walk.is_by_a_metric {
            let unplaced = self.untallied.iter().filter(|run| self.is_candidate(run));
            self.read(unplaced.cloned().collect::<Vec<_>>()).await?;
        }
        Ok(Progress::Done)
    }

    fn is_candidate(&self, run: &RunId) -> bool {
        self.candidates.as_ref().is_none_or(|candidates| candidates.contains(run))
    }

    /// Judges those of `runs` that have not been, and returns how many are hits.
    async fn read(&mut self, runs: impl IntoIterator<Item = RunId>) -> Result<usize> {
        let mut unseen: Vec<_> =
            runs.into_iter().filter(|run| self.seen.insert(run.clone())).collect();
        if unseen.is_empty() {
            return Ok(0);
        }
        unseen.sort_unstable();
        let (runs, search) = (self.reader.some(&unseen).await?, self.search.clone());
        let Judged { hits, damaged } = compute(runs.len(), move || search.judge_all(runs)).await?;
        let count = hits.len();
        self.judged.hits.extend(hits);
        self.judged.damaged.extend(damaged);
        Ok(count)
    }
}

/// A [`Probe`] under way.
struct Probing {
    scans: Vec<IndexScan>,
    found: HashSet<RunId>,
}

impl Probing {
    fn new(Probe { ranges, runs }: Probe, index: &RunIndex, untallied: &HashSet<RunId>) -> Self {
        let mut found: HashSet<_> = runs.into_iter().collect();
        if ranges.iter().any(|(facet, _)| matches!(facet, Facet::Metric(..))) {
            found.extend(untallied.iter().cloned());
        }
        let scans = ranges.iter().map(|(facet, ranges)| index.within(facet, ranges));
        Self { scans: scans.collect(), found }
    }

    async fn advance(&mut self, mut entries: usize) -> Result<()> {
        while entries > 0
            && let Some(scan) = self.scans.last_mut()
        {
            let next = scan.next(entries).await?;
            entries = entries.saturating_sub(next.len());
            self.found.extend(next.into_iter().map(|(_, run)| run));
            self.scans.pop_if(|scan| scan.is_finished());
        }
        Ok(())
    }
}

enum Progress {
    Done,
    Unfinished,
    /// The page goes on among the runs that have no value to be sorted by.
    Exhausted,
}

/// The way through the runs by the first sort key, from the cursor on.
struct Walk {
    scan: IndexScan,
    is_by_a_metric: bool,
    passes_every_run: bool,
    /// Whether the search, like the index, breaks ties by id.
    has_one_key: bool,
    /// How many more hits make the page and one beyond it.
    lacking: usize,
    /// Once there are enough hits, the key that they reach to.
    reached: Option<SortKey>,
}

impl Walk {
    fn new(search: &Search, index: &RunIndex) -> Option<Self> {
        let (order, has_one_key) = (search.order.first()?, search.order.len() == 1);
        let (facet, lacking) = (order.field.facet()?, search.limit?.saturating_add(1));
        let start = match &search.after {
            None => None,
            Some(cursor) => Some((index_key(cursor.0.keys.first()?.as_ref()?), &cursor.0.run)),
        };
        let start =
            start.as_ref().map(|(key, run)| (key, (has_one_key && key.is_exact()).then_some(*run)));
        Some(Self {
            scan: index.ordered(&facet, order.descending, start),
            is_by_a_metric: matches!(facet, Facet::Metric(..)),
            passes_every_run: matches!(facet, Facet::Created | Facet::Status),
            has_one_key,
            lacking,
            reached: None,
        })
    }

    /// Notes that there were so many `hits` among the runs of `batch`.
    fn count(&mut self, hits: usize, mut batch: Vec<(SortKey, RunId)>) {
        self.lacking = self.lacking.saturating_sub(hits);
        if self.lacking == 0 && self.reached.is_none() {
            self.reached = batch.pop().map(|(key, _)| key);
        }
    }

    /// Whether no run from the `next` on can come before a hit that the page needs.
    fn is_complete(&self, next: Option<&(SortKey, RunId)>) -> bool {
        self.reached.as_ref().is_some_and(|reached| {
            (self.has_one_key && reached.is_exact()) || next.is_some_and(|(key, _)| key != reached)
        })
    }
}

fn index_key(sorted_by: &Datum<'_>) -> SortKey {
    sorted_by.as_f64().map_or_else(|| SortKey::text(&sorted_by.text()), SortKey::number)
}
