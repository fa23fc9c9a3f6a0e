//! Reading a slot's metrics as they stood at one moment.

use runtally_store::{Range, compute, record};

use super::gathered::Gathered;
use super::journal::{Journal, Record};
use super::partition::Partition;
use super::row_group::RowGroup;
use super::{Content, Detail};
use crate::run::slot::Slot;
use crate::table::Table;
use crate::{Error, Points, Result, Series};

/// Which series to read.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Wanted {
    All,
    Named(String),
}

impl Wanted {
    pub(crate) fn named(name: &str) -> Self {
        Self::Named(name.into())
    }

    pub(super) fn includes(&self, name: &str) -> bool {
        match self {
            Self::All => true,
            Self::Named(wanted) => wanted == name,
        }
    }
}

pub(super) struct Snapshot {
    pub(super) journal: Journal,
    /// In order, and at least one: a slot that has none yet gets one that is not stored.
    pub(super) partitions: Vec<Partition>,
}

/// Repeats `read` while it misses rows that a fold has replaced since its snapshot. A row that two
/// snapshots in a row ask for in vain is lost.
pub(crate) async fn despite_folds<T, F>(read: impl Fn() -> F) -> Result<T>
where
    F: Future<Output = Result<T>>,
{
    let mut complaint = String::new();
    loop {
        match read().await {
            Err(error) if error.is_corrupt() && error.to_string() != complaint => {
                complaint = error.to_string();
            }
            result => return result,
        }
    }
}

impl Record {
    pub(super) fn decode(
        &self,
        is_wanted: impl Fn(&str) -> bool,
        into: &mut Gathered,
    ) -> Result<()> {
        let place = || format!("record {} of its metrics' journal", self.receipt.total.records);
        self.row_groups.iter().try_for_each(|(key, bytes)| {
            RowGroup::decode((key, bytes), &is_wanted, into).map_err(|error| error.at(place()))
        })
    }

    pub(super) fn bytes(&self) -> usize {
        self.row_groups.iter().map(|(_, bytes)| bytes.len()).sum()
    }
}

/// Deals `columns`, which are in order, to the partitions whose ranges they are in.
pub(super) fn deal(
    partitions: Vec<Partition>,
    mut columns: Vec<(Series, Points)>,
) -> Vec<(Partition, Vec<(Series, Points)>)> {
    let with_share = |partition: Partition| {
        let start = columns.partition_point(|(series, _)| series.name() < partition.from.as_str());
        (partition, columns.split_off(start))
    };
    let mut dealt: Vec<_> = partitions.into_iter().rev().map(with_share).collect();
    dealt.reverse();
    dealt
}

impl Slot {
    pub(super) async fn snapshot(&self, wanted: &Wanted) -> Result<Snapshot> {
        let whole = |table| {
            Range::prefix(self.prefix(table)).with_max_rows(u32::MAX).with_max_bytes(u32::MAX)
        };
        let partitions = match wanted {
            Wanted::All => whole(Table::Partition),
            Wanted::Named(name) => {
                let up_to =
                    Range::between(self.partition_key(""), self.partition_key(name).prefix_end());
                up_to.descending().with_max_rows(1)
            }
        };
        let ranges = [partitions, whole(Table::Journal)];
        loop {
            let mut pages = self.db().read(&ranges).await?;
            let mut next_page = || pages.pop().unwrap_or_default().into_entries();
            let (journal, rows) = (Journal::parse(self, next_page())?, next_page());
            let expected = journal.root.as_ref().map_or(0, |root| root.partitions);
            if rows.len() != if *wanted == Wanted::All { expected } else { expected.min(1) } {
                return Err(Error::corrupt("a list of its metrics, or their root, is missing"));
            }
            if expected > 0 {
                let prefix = self.prefix(Table::Partition);
                let size = rows.iter().map(|(_, bytes)| bytes.len() / 8).sum();
                let decode = move |(key, bytes): runtally_store::Entry| {
                    let from = key.parts_after(&prefix).text()?;
                    Ok(Partition { from, ..record::decode(&key, &bytes)? })
                };
                let partitions =
                    compute(size, || rows.into_iter().map(decode).collect::<Result<_>>());
                return Ok(Snapshot { journal, partitions: partitions.await?? });
            }
            if let Some(partition) = self.format_1_partition(wanted).await? {
                return Ok(Snapshot { journal, partitions: vec![partition] });
            }
        }
    }

    /// The `wanted` series, in order. Call it [`despite_folds`].
    pub(crate) async fn contents(&self, wanted: &Wanted, detail: Detail) -> Result<Vec<Content>> {
        let Snapshot { journal, partitions } = self.snapshot(wanted).await?;
        let (size, names) = (journal.records.iter().map(|it| it.bytes() / 8).sum(), wanted.clone());
        let unfolded = move || {
            let mut gathered = Gathered::default();
            for record in &journal.records {
                let Some(from) = journal.unfolded_from(record) else { continue };
                record.decode(|name| name >= from && names.includes(name), &mut gathered)?;
            }
            Ok::<_, Error>(gathered.into_sorted())
        };
        let mut contents = Vec::new();
        for (partition, fresh) in deal(partitions, compute(size, unfolded).await??) {
            contents.extend(self.contents_of(&partition, fresh, wanted, detail).await?);
        }
        Ok(contents)
    }
}
