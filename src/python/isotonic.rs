//! Isotonic recalibration of flat, complete cases that a score has already checked.

use numpy::{PyArrayDyn, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use super::{job, threads};
use crate::error::require;
use crate::isotonic::{self, Functional, Sample};

type Vector<'py> = PyReadonlyArray1<'py, f64>;

/// Cases, from which the work is worth releasing the GIL for.
const LARGE: usize = 1 << 12;

#[pyfunction]
pub fn recalibrate<'py>(
    functional: (f64, Option<(f64, f64)>),
    fcst: Vector<'py>,
    obs: Vector<'py>,
    weights: Option<Vector<'py>>,
    starts: PyReadonlyArray1<'py, usize>,
) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
    let (py, (level, caps), starts) = (obs.py(), functional, starts.as_slice()?);
    let sample = Sample {
        fcst: fcst.as_slice()?,
        obs: obs.as_slice()?,
        weights: weights.as_ref().map(Vector::as_slice).transpose()?,
    };
    let n = sample.obs.len();
    require(
        sample.fcst.len() == n && sample.weights.is_none_or(|weights| weights.len() == n),
        "there must be a forecast and a weight for each observation",
    )?;
    require(
        starts.is_sorted() && starts.first() == Some(&0) && starts.last() == Some(&n),
        "the groups must cover the cases in order",
    )?;
    let array = job::empty(py, &[n])?;
    let mut borrowed = array.try_readwrite()?;
    let out = borrowed.as_slice_mut()?;
    threads::run(py, n >= LARGE, starts.len() > 2, |control| {
        isotonic::recalibrate(Functional { level, caps }, sample, starts, out, control)
    })?;
    Ok(array)
}
