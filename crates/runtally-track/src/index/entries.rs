//! The entries that a run has.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use runtally_canon::{Map, Value};
use runtally_store::{Key, Txn, record};

use super::key::{MAX_PATH_BYTES, Section};
use super::{Facet, SortKey};
use crate::model::rollup::Rollup;
use crate::model::row::RunRow;
use crate::{Origin, Reduction, Result, Tracker};

/// Of parameters, and again of tags. It keeps a run's entries within one commit.
const MAX_PATHS: usize = 1024;

/// Keys with their stored bytes.
pub(super) type Entries = BTreeMap<Key, Vec<u8>>;

impl Tracker {
    /// Turns the entries of a run as it was `before` into those of what it is `after`.
    pub(crate) fn reindex_row(
        &self,
        txn: &Txn,
        before: Option<&RunRow>,
        after: Option<&RunRow>,
    ) -> Result<()> {
        let entries = |row: Option<_>| row.map_or(Ok(Entries::new()), |row| self.entries(row));
        let mut stale = entries(before)?;
        for (key, bytes) in entries(after)? {
            if stale.remove(&key).is_none() {
                txn.put_bytes(key, bytes)?;
            }
        }
        Ok(stale.into_keys().try_for_each(|key| txn.delete(key))?)
    }

    /// Its entries in the index, and in the table of names.
    pub(super) fn entries(&self, row: &RunRow) -> Result<Entries> {
        let mut entries = self.name_entry(row)?;
        entries.extend(self.index_keys(row).into_iter().map(|key| (key, Vec::new())));
        Ok(entries)
    }

    pub(super) fn name_entry(&self, row: &RunRow) -> Result<Entries> {
        let Some(name) = row.name().filter(|_| !row.is_deleted()) else {
            return Ok(Entries::new());
        };
        let key = self.name_prefix(name).with(row.id().as_str());
        Ok([(key.clone(), record::encode(&key, row.id())?)].into())
    }

    pub(super) fn index_keys(&self, row: &RunRow) -> BTreeSet<Key> {
        let mut keys = BTreeSet::new();
        let mut add = |section: Section<'_>, value: SortKey| {
            keys.insert(self.entry_key(section, &value, row.id()));
        };
        for (facet, value) in attributes(row) {
            if let Some(value) = value {
                add(facet.section(), value);
            }
        }
        let (params, tags) = (paths(row.params()), paths(row.tags()));
        if params.is_none() || tags.is_none() {
            add(Section::UNINDEXED, SortKey::NONE);
        }
        params.into_iter().flatten().for_each(|(path, value)| add(Section::param(&path), value));
        tags.into_iter().flatten().for_each(|(path, value)| add(Section::tag(&path), value));

        let rollup = row.rollup.as_ref();
        let series = rollup.and_then(Rollup::series).map(Vec::from_iter);
        if row.last().seal.is_none() || series.is_none() {
            add(Section::WITHOUT_ROLLUP, SortKey::NONE);
        }
        for named in series.unwrap_or_default().chunk_by(|a, b| a.series.name() == b.series.name())
        {
            let value = rollup.is_some_and(|it| !it.is_outdated()).then_some(Reduction::Value);
            for reduction in
                [Reduction::Last, Reduction::Min, Reduction::Max].into_iter().chain(value)
            {
                if let Some(figure) = named[0].figure(reduction) {
                    add(
                        Section::metric(named[0].series.name(), reduction),
                        SortKey::number(figure),
                    );
                }
            }
        }
        if row.has_open_addendum() {
            add(Section::ADDENDA, SortKey::NONE);
        }
        for segment in &row.later {
            add(Section::segment(segment.run_id.as_str()), SortKey::NONE);
        }
        if let Some(origin) = Origin::of(&row.first.manifest) {
            add(Section::forks_of(&origin.run_id), SortKey::NONE);
        }
        keys
    }
}

fn attributes(row: &RunRow) -> [(Facet, Option<SortKey>); 7] {
    let (first, last) = (&row.first, row.last());
    [
        (Facet::Name, row.name().map(SortKey::text)),
        (Facet::GivenName, first.manifest.name().map(SortKey::text)),
        (Facet::Project, row.project().map(SortKey::text)),
        (Facet::Status, Some(SortKey::text(last.status().as_str()))),
        (Facet::Created, Some(SortKey::time(first.created_at))),
        (Facet::Started, first.start.as_ref().map(|start| SortKey::time(start.at))),
        (Facet::Ended, last.ended_at().map(SortKey::time)),
    ]
}

/// Every entry of `map` and of the maps in it, under the dotted path that finds it. The result is
/// `None` if there are too many, or if two have one path.
fn paths(map: &Map) -> Option<Vec<(String, SortKey)>> {
    let (mut found, mut seen) = (Vec::new(), HashSet::new());
    let mut unseen = vec![(String::new(), map)];
    while let Some((prefix, map)) = unseen.pop() {
        for (key, value) in map.iter().filter(|(key, _)| prefix.len() + key.len() <= MAX_PATH_BYTES)
        {
            let path = format!("{prefix}{key}");
            if !seen.insert(path.clone()) || seen.len() > MAX_PATHS {
                return None;
            }
            if let Value::Map(inner) = value {
                unseen.push((format!("{path}."), inner));
            }
            found.extend(SortKey::of(value).map(|value| (path, value)));
        }
    }
    Some(found)
}
