//! What `log` is given, as names and items.

use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyComplex, PyDict, PyFloat, PyInt, PyList, PyMapping, PyString, PyTuple};
use runtally::record::{Item, Media};

use crate::value::text;

/// Deeper than any real dictionary, so one that holds itself.
const MAX_DEPTH: usize = 32;

pub(crate) fn items(data: &Bound<'_, PyAny>) -> PyResult<Vec<(String, Item)>> {
    let mut items = Vec::with_capacity(data.len().unwrap_or(0));
    walk(data, None, 0, &mut |name, item, _| {
        items.push((name, item));
        Ok(())
    })?;
    Ok(items)
}

/// The same without nesting, and with floats for all numbers, for `log` in another process.
#[pyfunction]
pub(crate) fn flatten<'py>(data: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyDict>> {
    let flat = PyDict::new(data.py());
    walk(data, None, 0, &mut |name, item, given| match item {
        Item::Number(number) => flat.set_item(name, number),
        _ => flat.set_item(name, given),
    })?;
    Ok(flat)
}

fn walk<'py>(
    data: &Bound<'py, PyAny>,
    outer: Option<&str>,
    depth: usize,
    found: &mut impl FnMut(String, Item, &Bound<'py, PyAny>) -> PyResult<()>,
) -> PyResult<()> {
    if depth > MAX_DEPTH {
        let key = outer.unwrap_or_default();
        return Err(PyValueError::new_err(format!("{key:.80?} is nested over {MAX_DEPTH} deep")));
    }
    // A copy, since converting a value can let another thread change the dictionary.
    let entries: Vec<(Bound<'py, PyAny>, Bound<'py, PyAny>)> = match data.cast::<PyDict>() {
        Ok(dict) => dict.iter().collect(),
        Err(_) if data.cast::<PyMapping>().is_ok() => {
            data.cast::<PyMapping>()?.items()?.extract()?
        }
        Err(_) => {
            let given = data.get_type().name()?;
            return Err(PyTypeError::new_err(format!("log takes a dict, not a {given}")));
        }
    };
    for (key, value) in entries {
        let key = text(&key)?;
        let name = outer.map(|outer| format!("{outer}/{key}")).unwrap_or(key);
        if let Ok(float) = value.cast::<PyFloat>() {
            found(name, float.value().into(), &value)?;
        } else if !value.is_instance_of::<PyInt>() && value.cast::<PyMapping>().is_ok() {
            walk(&value, Some(&name), depth + 1, found)?;
        } else if !value.is_none() {
            let item = item(&value).map_err(|cause| refusal(&name, &value, cause))?;
            found(name, item, &value)?;
        }
    }
    Ok(())
}

fn item(value: &Bound<'_, PyAny>) -> PyResult<Item> {
    let py = value.py();
    if value.is_instance_of::<PyInt>() {
        value.extract().map(Item::Number)
    } else if value.is_instance_of::<PyList>() || value.is_instance_of::<PyTuple>() {
        let all = value.try_iter()?.collect::<PyResult<Vec<_>>>()?;
        let is_media = |it: &Bound<'_, PyAny>| {
            it.is_instance_of::<PyString>() || it.hasattr(intern!(py, "_as_file")).unwrap_or(false)
        };
        if all.iter().all(is_media) {
            all.iter().map(media).collect::<PyResult<_>>().map(Item::Media)
        } else {
            list(value)
        }
    } else if value.is_instance_of::<PyString>() || value.hasattr(intern!(py, "_as_file"))? {
        Ok(Item::Media(vec![media(value)?]))
    } else {
        // An array of one element has `item`, even where `float` refuses it or warns.
        let scalar = match value.getattr_opt(intern!(py, "item"))? {
            Some(item) => match item.call0() {
                Err(_) if value.hasattr(intern!(py, "tolist"))? => return list(value),
                only => only?,
            },
            None => value.clone(),
        };
        if scalar.is_instance_of::<PyComplex>() {
            return Err(PyTypeError::new_err("a complex number is not real"));
        }
        scalar.extract().map(Item::Number)
    }
}

/// Numbers in a list or an array, as one file.
fn list(value: &Bound<'_, PyAny>) -> PyResult<Item> {
    let numbers = value.py().import("runtally._media")?.call_method1("Numbers", (value,))?;
    Ok(Item::Media(vec![media(&numbers)?]))
}

fn media(value: &Bound<'_, PyAny>) -> PyResult<Media> {
    if value.is_instance_of::<PyString>() {
        return text(value).map(Media::text);
    }
    let file = value.call_method0(intern!(value.py(), "_as_file"))?;
    let (kind, extension, content, caption): (String, String, Vec<u8>, Option<String>) =
        file.extract()?;
    Ok(Media::new(kind, extension, content).captioned(caption))
}

fn refusal(name: &str, value: &Bound<'_, PyAny>, cause: PyErr) -> PyErr {
    let py = value.py();
    if !cause.is_instance_of::<pyo3::exceptions::PyException>(py) {
        return cause;
    }
    let given = value.get_type().name().map(|it| it.to_string()).unwrap_or_default();
    let error = PyTypeError::new_err(format!(
        "cannot log {name:?}: this {given} is not a number, a list of numbers, text, an Image, a Table or a Histogram"
    ));
    error.set_cause(py, Some(cause));
    error
}
