//! Parquet files, a batch of rows at a time.

mod column;
mod guard;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use parquet::file::reader::{FileReader, SerializedFileReader};
use runtally_text::Json;
use runtally_track::Manifest;

use self::column::Column;
use self::guard::Guarded;
use super::{INDEX, Place, Records, Visitor, records};
use crate::sink::Sink;
use crate::source::SourceFile;
use crate::{Error, Result, unpack, words};

/// How many cells are decoded at a time.
const CELLS_A_BATCH: usize = 1 << 16;
/// What pandas calls an index that has no name.
const PANDAS_INDEX: &str = "__index_level_0__";

struct Rows(SerializedFileReader<Guarded>);

fn damaged(why: impl std::fmt::Display) -> Error {
    guard::excess(&why.to_string())
        .unwrap_or_else(|| Error::malformed(format!("the Parquet file cannot be read: {why}")))
}

/// The decoder asserts what a sound file ensures, so a damaged one can make it panic.
fn decoding<T>(work: impl FnOnce() -> parquet::errors::Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|_| damaged("it is damaged"))?.map_err(damaged)
}

impl Rows {
    fn open(path: &Path) -> Result<Self> {
        let file = Guarded::open(path)?;
        decoding(|| SerializedFileReader::new(file)).map(Self)
    }

    /// Each column's name, and whether it has one value a row rather than a list.
    fn columns(&self) -> Vec<(String, bool)> {
        let columns = self.0.metadata().file_metadata().schema_descr().columns().iter();
        let described = columns.map(|it| match it.max_rep_level() {
            0 => (it.path().parts().join("/"), true),
            _ => (it.path().parts().first().cloned().unwrap_or_default(), false),
        });
        described.collect()
    }
}

pub(super) fn column_names(path: &Path) -> Result<Vec<String>> {
    Ok(Rows::open(path)?.columns().into_iter().map(|(name, _)| name).collect())
}

pub(super) fn read(file: &SourceFile, sink: &mut Sink) -> Result<()> {
    let rows = Rows::open(&file.path)?;
    // Runs of one value take no room, so a few bytes can stand for any number of rows.
    let groups = rows.0.metadata().row_groups().iter();
    let count = groups.fold(0_u64, |sum, it| sum.saturating_add(it.num_rows().unsigned_abs()));
    let cell_bytes = (rows.columns().len().max(1) * size_of::<f64>()) as u64;
    unpack::require_in_proportion(count.saturating_mul(cell_bytes), file.len)?;

    let lists = rows.columns().into_iter().filter(|(_, is_flat)| !is_flat);
    lists.for_each(|(name, _)| sink.notes.not_a_number(&name));
    records::read(&rows, Manifest::default(), sink)?;
    sink.progress.add(file.len);
    Ok(())
}

impl Records for Rows {
    fn visit(&self, visitor: &mut dyn Visitor) -> Result<()> {
        let mut names: Vec<_> = self
            .columns()
            .into_iter()
            .enumerate()
            .filter(|(_, it)| it.1)
            .map(|(place, it)| (place, it.0))
            .collect();
        if names.iter().any(|(_, name)| words::counter_rank(name).is_some()) {
            names.retain(|(_, name)| name != PANDAS_INDEX);
        }
        names.sort_by_key(|(_, name)| name != PANDAS_INDEX);
        names
            .iter_mut()
            .filter(|(_, name)| name == PANDAS_INDEX)
            .for_each(|(_, name)| *name = INDEX.into());

        let (batch, mut number) = ((CELLS_A_BATCH / names.len().max(1)).max(1), 0);
        for index in 0..self.0.num_row_groups() {
            let group = decoding(|| self.0.get_row_group(index))?;
            let open = |(place, _): &(usize, String)| decoding(|| Column::open(&*group, *place));
            let mut columns = names.iter().map(open).collect::<Result<Vec<_>>>()?;
            let mut left = usize::try_from(group.metadata().num_rows()).map_err(damaged)?;
            while left > 0 && !columns.is_empty() {
                let count = left.min(batch);
                let mut rows = vec![Vec::with_capacity(names.len()); count];
                for (column, (_, name)) in columns.iter_mut().zip(&names) {
                    let cells = rows.iter_mut().zip(decoding(|| column.read(count))?);
                    cells
                        .filter(|(_, cell)| *cell != Json::Null)
                        .for_each(|(row, cell)| row.push((name.clone(), cell)));
                }
                for row in rows {
                    number += 1;
                    if visitor.record(Place::Record(number), Json::Object(row))?.is_break() {
                        return Ok(());
                    }
                }
                left -= count;
            }
        }
        Ok(())
    }
}
