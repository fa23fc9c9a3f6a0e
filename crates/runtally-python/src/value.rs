//! Plain Python data and the libraries' values.

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDict, PyFloat, PyInt, PyList, PyString};
use runtally::canon::{Map, Value};
use serde::Serialize;

/// A dictionary of `None`, truth values, numbers, text, and lists and dictionaries of those.
#[derive(Debug)]
pub(crate) struct Plain(pub(crate) Map);

impl<'py> FromPyObject<'_, 'py> for Plain {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let entry = |(key, value): (Bound<'_, PyAny>, _)| Ok((text(&key)?, value_of(&value)?));
        object.cast::<PyDict>()?.iter().map(entry).collect::<PyResult<_>>().map(Self)
    }
}

/// A file's name can hold half a surrogate pair, which is no reason to stop a job.
pub(crate) fn text(object: &Bound<'_, PyAny>) -> PyResult<String> {
    match object.cast::<PyString>() {
        Ok(text) => Ok(text.to_string_lossy().into()),
        Err(_) => Ok(object.str()?.to_string_lossy().into()),
    }
}

fn value_of(object: &Bound<'_, PyAny>) -> PyResult<Value> {
    Ok(if object.is_none() {
        Value::Null
    } else if let Ok(flag) = object.cast::<PyBool>() {
        flag.is_true().into()
    } else if object.is_instance_of::<PyInt>() {
        let fitting = object.extract::<i64>().map(Value::from);
        let fitting = fitting.or_else(|_| object.extract::<u64>().map(Value::from));
        fitting.or_else(|_| text(object).map(Value::from))?
    } else if let Ok(float) = object.cast::<PyFloat>() {
        float.value().into()
    } else if let Ok(items) = object.cast::<PyList>() {
        Value::Array(items.iter().map(|item| value_of(&item)).collect::<PyResult<_>>()?)
    } else if object.is_instance_of::<PyDict>() {
        Value::Map(object.extract::<Plain>()?.0)
    } else {
        text(object)?.into()
    })
}

pub(crate) fn dict_of<'py>(py: Python<'py>, map: &Map) -> PyResult<Bound<'py, PyDict>> {
    let dict = PyDict::new(py);
    map.iter().try_for_each(|(key, value)| dict.set_item(key, object_of(py, value)?))?;
    Ok(dict)
}

fn object_of<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Bool(flag) => flag.into_bound_py_any(py),
        Value::Integer(whole) => whole.into_bound_py_any(py),
        Value::Float(float) => float.into_bound_py_any(py),
        Value::Text(text) => text.into_bound_py_any(py),
        Value::Bytes(bytes) => Ok(PyBytes::new(py, bytes).into_any()),
        Value::Array(items) => {
            let items = items.iter().map(|item| object_of(py, item));
            items.collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
        }
        Value::Map(entries) => Ok(dict_of(py, entries)?.into_any()),
        Value::Null => Ok(py.None().into_bound(py)),
    }
}

/// What the program prints of a view under `--json`.
pub(crate) fn json_of(view: &impl Serialize) -> PyResult<String> {
    serde_json::to_string(view).map_err(|why| PyValueError::new_err(why.to_string()))
}
