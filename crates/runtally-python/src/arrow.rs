//! Arrow IPC files as Python takes them.

use std::io::Cursor;

use arrow_array::cast::AsArray;
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::types::{Float64Type, Int64Type, TimestampMillisecondType, UInt64Type};
use arrow_array::{Array, RecordBatch, RecordBatchIterator};
use arrow_ipc::reader::FileReader;
use arrow_schema::{ArrowError, DataType, SchemaRef};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyDateTime, PyDelta, PyList, PyTzInfo};

const MILLIS_A_DAY: i64 = 86_400_000;

fn read(py: Python<'_>, file: &[u8]) -> PyResult<(SchemaRef, Vec<RecordBatch>)> {
    let read = || {
        let reader = FileReader::try_new(Cursor::new(file), None)?;
        Ok((reader.schema(), reader.collect::<Result<_, _>>()?))
    };
    py.detach(read).map_err(|why: ArrowError| PyValueError::new_err(why.to_string()))
}

/// For Arrow's `PyCapsule` interface.
#[pyfunction]
pub(crate) fn arrow_stream<'py>(py: Python<'py>, file: &[u8]) -> PyResult<Bound<'py, PyCapsule>> {
    let (schema, batches) = read(py, file)?;
    let reader = RecordBatchIterator::new(batches.into_iter().map(Ok), schema);
    PyCapsule::new_with_value(
        py,
        FFI_ArrowArrayStream::new(Box::new(reader)),
        c"arrow_array_stream",
    )
}

/// The number of rows, and the names of the columns.
#[pyfunction]
pub(crate) fn arrow_shape(py: Python<'_>, file: &[u8]) -> PyResult<(usize, Vec<String>)> {
    let (schema, batches) = read(py, file)?;
    let names = schema.fields().iter().map(|field| field.name().clone()).collect();
    Ok((batches.iter().map(RecordBatch::num_rows).sum(), names))
}

/// The first `rows` of each column.
#[pyfunction]
pub(crate) fn arrow_columns<'py>(
    py: Python<'py>,
    file: &[u8],
    mut rows: usize,
) -> PyResult<Vec<Bound<'py, PyList>>> {
    let (schema, batches) = read(py, file)?;
    let lists: Vec<_> = schema.fields().iter().map(|_| PyList::empty(py)).collect();
    for batch in batches {
        let batch = batch.slice(0, batch.num_rows().min(rows));
        rows -= batch.num_rows();
        lists.iter().zip(batch.columns()).try_for_each(|(list, cells)| append(list, cells))?;
    }
    Ok(lists)
}

fn append(list: &Bound<'_, PyList>, cells: &dyn Array) -> PyResult<()> {
    match cells.data_type() {
        DataType::Boolean => cells.as_boolean().iter().try_for_each(|it| list.append(it)),
        DataType::Utf8 => cells.as_string::<i32>().iter().try_for_each(|it| list.append(it)),
        DataType::Int64 => {
            cells.as_primitive::<Int64Type>().iter().try_for_each(|it| list.append(it))
        }
        DataType::UInt64 => {
            cells.as_primitive::<UInt64Type>().iter().try_for_each(|it| list.append(it))
        }
        DataType::Float64 => {
            cells.as_primitive::<Float64Type>().iter().try_for_each(|it| list.append(it))
        }
        DataType::Timestamp(..) => {
            let utc = PyTzInfo::utc(list.py())?;
            let epoch = PyDateTime::new(list.py(), 1970, 1, 1, 0, 0, 0, 0, Some(&utc))?;
            let times = cells.as_primitive::<TimestampMillisecondType>().iter();
            times
                .map(|millis| millis.map(|it| after(&epoch, it)).transpose())
                .try_for_each(|it| list.append(it?))
        }
        other => Err(PyValueError::new_err(format!("no table has a column of {other}"))),
    }
}

fn after<'py>(epoch: &Bound<'py, PyDateTime>, millis: i64) -> PyResult<Bound<'py, PyAny>> {
    let (days, rest) = (millis / MILLIS_A_DAY, millis % MILLIS_A_DAY);
    let [days, seconds, micros] = [days, rest / 1000, rest % 1000 * 1000].map(i32::try_from);
    epoch.add(PyDelta::new(epoch.py(), days?, seconds?, micros?, true)?)
}
