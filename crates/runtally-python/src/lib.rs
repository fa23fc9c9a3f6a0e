//! `runtally._native`, which the Python package is a shell over.
//!
//! Its classes take and give only plain data, so that a forked process can call them in another.
#![cfg(feature = "extension")]
#![expect(clippy::needless_pass_by_value, reason = "Python hands over its arguments by value")]

mod arrow;
mod error;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod exit;
mod items;
mod recorder;
mod session;
mod store;
mod value;

#[pyo3::pymodule]
mod _native {
    use std::ffi::OsString;
    use std::path::PathBuf;

    use pyo3::prelude::*;
    use runtally::record::{Histogram, Snapshot};

    #[pymodule_export]
    use crate::arrow::{arrow_columns, arrow_shape, arrow_stream};
    use crate::error::Raise;
    #[pymodule_export]
    use crate::items::flatten;
    #[pymodule_export]
    use crate::recorder::Recorder;
    #[pymodule_export]
    use crate::store::Store;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn run_program(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        py.detach(|| runtally_cli::run(&arguments))
    }

    #[pyfunction]
    fn snapshot(py: Python<'_>, path: PathBuf) -> PyResult<OsString> {
        py.detach(|| Snapshot::of(&path)?.keep()).map(Into::into).or_raise()
    }

    #[pyfunction]
    fn files_under(py: Python<'_>, folder: PathBuf) -> Vec<(String, OsString)> {
        let files = py.detach(|| runtally::track::files_under(&folder));
        files.into_iter().map(|(name, path)| (name, path.into())).collect()
    }

    #[pyfunction]
    fn histogram(values: Vec<f64>, bins: usize) -> PyResult<(Vec<u64>, Vec<f64>)> {
        let Histogram { counts, edges, .. } = Histogram::of(&values, bins).or_raise()?;
        Ok((counts, edges))
    }
}
