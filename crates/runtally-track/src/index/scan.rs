//! Reading the index.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use runtally_store::{Db, Direction, Key, Range, boxed};

use super::key::{CLASS_NAMES, Having, Section, read_entry};
use super::{Facet, SortKey};
use crate::remote::Operation;
use crate::remote::operations::FindRuns;
use crate::{Result, RunId, Tracker};

/// A tenant's index of runs, from [`Tracker::index`].
///
/// Its entries propose runs, deleted ones too, which are then to be read and judged. Two kinds of
/// run have to be judged whether they are proposed or not: the [`unindexed`](Self::unindexed), and
/// where metrics matter the [`without_rollup`](Self::without_rollup). Ask for those first, and no run is missed
/// that is sealed or resumed meanwhile.
#[derive(Debug, Clone)]
pub struct RunIndex(Tracker);

/// A walk through some entries of a [`RunIndex`]. Those with equal keys come by their runs' ids.
#[derive(Debug)]
pub struct IndexScan {
    db: Db,
    section: Key,
    unread: VecDeque<Range>,
}

impl Tracker {
    /// The index of this tenant's runs; `None` if it has not been [upgraded](Self::upgrade), or is
    /// behind a server.
    #[boxed]
    pub async fn index(&self) -> Result<Option<RunIndex>> {
        if self.server().is_some() {
            return Ok(None);
        }
        match self.is_upgraded().await {
            Err(error) if error.is_corrupt() => Ok(None),
            is_upgraded => Ok(is_upgraded?.then(|| RunIndex(self.clone()))),
        }
    }

    pub(crate) async fn runs_on(&self, section: Section<'_>) -> Result<Vec<RunId>> {
        self.scan(section, |section| vec![Range::prefix(section.clone())]).runs().await
    }

    pub(crate) async fn runs_with(&self, facet: &Facet, value: &SortKey) -> Result<Vec<RunId>> {
        FindRuns { having: Having::of(facet, value) }.on(self).await
    }

    pub(super) async fn runs_at(
        &self,
        section: Section<'_>,
        value: &SortKey,
    ) -> Result<Vec<RunId>> {
        self.scan(section, |section| vec![Range::prefix(section.clone().with(value))]).runs().await
    }

    pub(crate) async fn runs_having(
        &self,
        Having(kind, name, value): Having,
    ) -> Result<Vec<RunId>> {
        self.runs_at(Section(&kind, &name), &SortKey(value)).await
    }

    fn scan(&self, section: Section<'_>, ranges: impl FnOnce(&Key) -> Vec<Range>) -> IndexScan {
        let section = self.section_key(section);
        IndexScan { db: self.db.clone(), unread: ranges(&section).into(), section }
    }
}

impl RunIndex {
    /// The runs that may lack any entry: damaged ones, and those with over 1,024 parameters or tags.
    #[boxed]
    pub async fn unindexed(&self) -> Result<Vec<RunId>> {
        self.0.runs_on(Section::UNINDEXED).await
    }

    /// The runs whose metrics have no entries, or outdated ones: those that are open, and those
    /// with over 100 series.
    #[boxed]
    pub async fn without_rollup(&self) -> Result<Vec<RunId>> {
        self.0.runs_on(Section::WITHOUT_ROLLUP).await
    }

    /// The entries whose keys are in one of `ranges`.
    pub fn within(&self, facet: &Facet, ranges: &[RangeInclusive<SortKey>]) -> IndexScan {
        self.0.scan(facet.section(), |section| {
            let range = |keys: &RangeInclusive<SortKey>| {
                let end = section.clone().with(keys.end()).prefix_end();
                Range::between(section.clone().with(keys.start()), end)
            };
            ranges.iter().map(range).collect()
        })
    }

    /// The entries in order, from the key `start` on, or from after one run with that key.
    /// `descending` reverses the numbers and the texts, but not the order of the three classes.
    pub fn ordered(
        &self,
        facet: &Facet,
        descending: bool,
        start: Option<(&SortKey, Option<&RunId>)>,
    ) -> IndexScan {
        self.0.scan(facet.section(), |section| {
            let directed = |range: Range| if descending { range.descending() } else { range };
            let class = |name: &str| directed(Range::prefix(section.clone().with(name)));
            let Some((value, run)) = start else { return CLASS_NAMES.map(class).into() };
            let tie = Range::prefix(section.clone().with(value));
            let rest = beyond(&class(value.class_name()), &tie);
            let after = run.map(|run| tie.start().clone().with(run.as_str()));
            let later = CLASS_NAMES.into_iter().filter(|name| *name > value.class_name());
            [after.iter().fold(tie, Range::after), rest]
                .into_iter()
                .chain(later.map(class))
                .collect()
        })
    }
}

/// The part of `range` that is read after all of `tie`.
fn beyond(range: &Range, tie: &Range) -> Range {
    match range.direction() {
        Direction::Ascending => Range::between(tie.end().clone(), range.end().clone()),
        Direction::Descending => range.clone().after(tie.start()),
    }
}

impl IndexScan {
    /// Whether there are no more entries.
    pub fn is_finished(&self) -> bool {
        self.unread.is_empty()
    }

    /// The next entries, of which there are `count` or somewhat more unless that finishes it.
    #[boxed]
    pub async fn next(&mut self, count: usize) -> Result<Vec<(SortKey, RunId)>> {
        let mut entries = Vec::new();
        while entries.len() < count
            && let Some(range) = self.unread.pop_front()
        {
            let rows = u32::try_from(count - entries.len()).unwrap_or(u32::MAX).clamp(64, 4096);
            entries.extend(self.page(range.with_max_rows(rows).keys_only()).await?);
        }
        Ok(entries)
    }

    async fn runs(mut self) -> Result<Vec<RunId>> {
        Ok(self.next(usize::MAX).await?.into_iter().map(|(_, run)| run).collect())
    }

    async fn page(&mut self, range: Range) -> Result<Vec<(SortKey, RunId)>> {
        let page = self.db.read(std::slice::from_ref(&range)).await?.pop().unwrap_or_default();
        let entries =
            page.entries().iter().map(|(key, _)| read_entry(key.parts_after(&self.section)));
        let mut entries = entries.collect::<Result<Vec<_>>>()?;
        let last =
            page.entries().last().zip(entries.last().cloned()).filter(|_| range.is_full(&page));
        if range.direction() == Direction::Ascending {
            if let Some(((key, _), _)) = last {
                self.unread.push_front(range.after(key));
            }
            return Ok(entries);
        }
        // The page may end inside a tie, whose least ids are then still to come.
        if let Some((_, (value, _))) = last {
            entries.retain(|(other, _)| *other != value);
            let tie = Range::prefix(self.section.clone().with(&value));
            self.unread.push_front(beyond(&range, &tie));
            self.unread.push_front(tie);
        }
        entries.chunk_by_mut(|(a, _), (b, _)| a == b).for_each(<[_]>::reverse);
        Ok(entries)
    }
}
