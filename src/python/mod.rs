//! The extension module `tailscore._core`. It is private: the Python package is the API.

// PyO3 hands arguments over by value.
#![allow(clippy::needless_pass_by_value)]

mod arrays;
mod inference;
mod isotonic;
mod job;
mod labels;
mod murphy;
mod specs;
pub(crate) mod threads;

use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyValueError};
use pyo3::prelude::*;

use crate::drivers::Strategy;
use crate::error::Error;
use crate::simd;

pyo3::create_exception!(tailscore._core, InvalidValue, PyValueError);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Parameter(message) | Error::Shape(message) => PyValueError::new_err(message),
            Error::Value {
                argument,
                index,
                value,
                rule,
            } => {
                let (rule, hint) = rule.split_once("; ").unwrap_or((&rule, ""));
                InvalidValue::new_err((argument, index, value, rule.to_owned(), hint.to_owned()))
            }
            Error::OutOfMemory => PyMemoryError::new_err(error.to_string()),
            Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        }
    }
}

#[pyfunction]
fn instruction_set() -> &'static str {
    simd::chosen().0
}

#[pyfunction]
fn instruction_sets() -> Vec<&'static str> {
    simd::available()
}

#[pyfunction]
fn use_instruction_set(name: &str) -> PyResult<()> {
    Ok(simd::choose(name)?)
}

#[pyfunction]
fn strategies() -> Vec<&'static str> {
    Strategy::names().to_vec()
}

#[pyfunction]
fn use_strategy(name: &str) -> PyResult<()> {
    Ok(Strategy::choose(name)?)
}

// The pool's lock and the lazy tables are safe across `fork` only while the GIL orders them.
#[pymodule(gil_used = true)]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("InvalidValue", module.py().get_type::<InvalidValue>())?;
    module.add_class::<specs::PyTable>()?;
    module.add_class::<specs::PyWeight>()?;
    module.add_class::<specs::PyRegions>()?;
    module.add_class::<specs::PyKernel>()?;
    module.add_function(wrap_pyfunction!(job::run_job, module)?)?;
    module.add_function(wrap_pyfunction!(inference::summarise_series, module)?)?;
    module.add_function(wrap_pyfunction!(inference::ratio_statistics, module)?)?;
    module.add_function(wrap_pyfunction!(inference::ratio_distances, module)?)?;
    module.add_function(wrap_pyfunction!(isotonic::recalibrate, module)?)?;
    module.add_function(wrap_pyfunction!(isotonic::potential_crps, module)?)?;
    module.add_function(wrap_pyfunction!(isotonic::potential_fit, module)?)?;
    module.add_function(wrap_pyfunction!(labels::number_hashes, module)?)?;
    module.add_function(wrap_pyfunction!(murphy::murphy_curves, module)?)?;
    module.add_function(wrap_pyfunction!(murphy::window_moments, module)?)?;
    module.add_function(wrap_pyfunction!(threads::set_num_threads, module)?)?;
    module.add_function(wrap_pyfunction!(threads::get_num_threads, module)?)?;
    module.add_function(wrap_pyfunction!(instruction_set, module)?)?;
    module.add_function(wrap_pyfunction!(instruction_sets, module)?)?;
    module.add_function(wrap_pyfunction!(use_instruction_set, module)?)?;
    module.add_function(wrap_pyfunction!(strategies, module)?)?;
    module.add_function(wrap_pyfunction!(use_strategy, module)?)?;
    Ok(())
}
