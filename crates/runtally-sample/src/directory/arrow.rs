//! `embeddings.arrow`: an IPC file with a row for each trial that has a vector.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Int32Type};
use arrow_array::{Array, ArrayRef, FixedSizeListArray, Float32Array, Int32Array, RecordBatch};
use arrow_schema::{ArrowError, DataType, Field};

use super::names::ARROW;
use crate::{Error, Result};

pub(super) fn encode(
    vectors: &[Option<Vec<f32>>],
    dimensions: usize,
) -> Result<Vec<u8>, ArrowError> {
    let ids: Int32Array = (0..)
        .zip(vectors)
        .filter_map(|(id, vector)| vector.as_ref().map(|_| id))
        .collect::<Vec<i32>>()
        .into();
    let values = Float32Array::from_iter_values(vectors.iter().flatten().flatten().copied());
    let item = Arc::new(Field::new("item", DataType::Float32, false));
    let lists = FixedSizeListArray::try_new(
        item,
        dimensions.try_into().unwrap_or(i32::MAX),
        Arc::new(values),
        None,
    )?;
    let batch = RecordBatch::try_from_iter([
        ("trial_id", Arc::new(ids) as ArrayRef),
        ("vector", Arc::new(lists)),
    ])?;
    let mut writer = arrow_ipc::writer::FileWriter::try_new(Vec::new(), &batch.schema())?;
    writer.write(&batch)?;
    writer.into_inner()
}

/// The vectors by trial; none if there is no such file.
pub(super) fn read(folder: &Path) -> Result<BTreeMap<usize, Vec<f32>>> {
    let Ok(file) = std::fs::File::open(folder.join(ARROW)) else { return Ok(BTreeMap::new()) };
    let mut vectors = BTreeMap::new();
    for batch in arrow_ipc::reader::FileReader::try_new(file, None)
        .map_err(|error| Error::damaged(ARROW, error))?
    {
        let rows = rows(&batch.map_err(|error| Error::damaged(ARROW, error))?);
        vectors.extend(rows.ok_or_else(|| {
            Error::damaged(ARROW, "it does not have the columns trial_id and vector")
        })?);
    }
    Ok(vectors)
}

fn rows(batch: &RecordBatch) -> Option<Vec<(usize, Vec<f32>)>> {
    let ids = batch.column_by_name("trial_id")?.as_primitive_opt::<Int32Type>()?;
    let lists = batch.column_by_name("vector")?.as_fixed_size_list_opt()?;
    let row = |row| {
        Some((
            ids.value(row).try_into().ok()?,
            lists.value(row).as_primitive_opt::<Float32Type>()?.values().to_vec(),
        ))
    };
    (0..ids.len().min(lists.len())).map(row).collect()
}
