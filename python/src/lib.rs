//! The native half of the Python package: raphson's public interface, with arrays as bytes.
//! `raphson/_native.pyi` describes it, and the Python half makes it pleasant.

mod model;
mod running;
mod solved;

use std::ffi::OsString;

use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use raphson::Error;

pyo3::import_exception!(raphson._errors, ModelError);

fn raised(error: Error) -> PyErr {
    match error {
        Error::File { path, cause, .. } => {
            std::io::Error::new(cause.kind(), format!("{}: {cause}", path.display())).into()
        }
        Error::Model(own) => {
            ModelError::new_err((own.to_string(), own.message, own.hint, own.file, own.line, own.column))
        }
        other => ModelError::new_err((other.to_string(),)),
    }
}

/// From the bytes of a NumPy array of `float64`.
fn numbers(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|&own| f64::from_ne_bytes(own)).collect()
}

fn bytes(py: Python<'_>, numbers: impl IntoIterator<Item = f64>) -> Bound<'_, PyByteArray> {
    PyByteArray::new(py, &numbers.into_iter().flat_map(f64::to_ne_bytes).collect::<Vec<_>>())
}

#[pyfunction]
fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| raphson::run_command(arguments))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<model::Table>()?;
    module.add_class::<model::Builder>()?;
    module.add_class::<model::Model>()?;
    module.add_class::<solved::Solved>()?;
    module.add_class::<solved::Runs>()?;
    module.add_function(wrap_pyfunction!(run_command, module)?)
}
