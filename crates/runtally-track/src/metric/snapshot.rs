//! Reading a slot's metrics as they stood at one moment.

use runtally_store::{Range, compute, record};

use super::band::Band;
use super::gathered::Gathered;
use super::journal::{Journal, Record};
use super::sheet::Sheet;
use super::{Content, Detail};
use crate::slot::Slot;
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
    pub(super) bands: Vec<Band>,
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
        self.sheets.iter().try_for_each(|(key, bytes)| {
            Sheet::decode((key, bytes), &is_wanted, into).map_err(|error| error.at(place()))
        })
    }

    pub(super) fn bytes(&self) -> usize {
        self.sheets.iter().map(|(_, bytes)| bytes.len()).sum()
    }
}

/// Deals `columns`, which are in order, to the bands whose ranges they are in.
pub(super) fn deal(
    bands: Vec<Band>,
    mut columns: Vec<(Series, Points)>,
) -> Vec<(Band, Vec<(Series, Points)>)> {
    let with_share = |band: Band| {
        let start = columns.partition_point(|(series, _)| series.name() < band.from.as_str());
        (band, columns.split_off(start))
    };
    let mut dealt: Vec<_> = bands.into_iter().rev().map(with_share).collect();
    dealt.reverse();
    dealt
}

impl Slot {
    pub(super) async fn snapshot(&self, wanted: &Wanted) -> Result<Snapshot> {
        let whole = |table| {
            Range::prefix(self.prefix(table)).with_max_rows(u32::MAX).with_max_bytes(u32::MAX)
        };
        let bands = match wanted {
            Wanted::All => whole(Table::Band),
            Wanted::Named(name) => {
                let up_to = Range::between(self.band_key(""), self.band_key(name).prefix_end());
                up_to.descending().with_max_rows(1)
            }
        };
        let ranges = [bands, whole(Table::Journal)];
        loop {
            let mut pages = self.db().read(&ranges).await?;
            let mut next_page = || pages.pop().unwrap_or_default().into_entries();
            let (journal, rows) = (Journal::parse(self, next_page())?, next_page());
            let expected = journal.root.as_ref().map_or(0, |root| root.bands);
            if rows.len() != if *wanted == Wanted::All { expected } else { expected.min(1) } {
                return Err(Error::corrupt("a list of its metrics, or their root, is missing"));
            }
            if expected > 0 {
                let prefix = self.prefix(Table::Band);
                let size = rows.iter().map(|(_, bytes)| bytes.len() / 8).sum();
                let decode = move |(key, bytes): runtally_store::Entry| {
                    let from = key.parts_after(&prefix).text()?;
                    Ok(Band { from, ..record::decode(&key, &bytes)? })
                };
                let bands = compute(size, || rows.into_iter().map(decode).collect::<Result<_>>());
                return Ok(Snapshot { journal, bands: bands.await?? });
            }
            if let Some(band) = self.format_1_band(wanted).await? {
                return Ok(Snapshot { journal, bands: vec![band] });
            }
        }
    }

    /// The `wanted` series, in order. Call it [`despite_folds`].
    pub(crate) async fn contents(&self, wanted: &Wanted, detail: Detail) -> Result<Vec<Content>> {
        let Snapshot { journal, bands } = self.snapshot(wanted).await?;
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
        for (band, fresh) in deal(bands, compute(size, unfolded).await??) {
            contents.extend(self.contents_of(&band, fresh, wanted, detail).await?);
        }
        Ok(contents)
    }
}
