//! Isotonic recalibration and the potential CRPS, of flat, complete cases that are already checked.

use numpy::{
    PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use super::{job, threads};
use crate::error::{Result, require};
use crate::isotonic::potential::{self, Rectangle, Series, Sweep};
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
    check_lengths(n, sample.fcst, sample.weights, starts)?;
    let array = job::empty(py, &[n])?;
    let mut borrowed = array.try_readwrite()?;
    let out = borrowed.as_slice_mut()?;
    threads::run(py, n >= LARGE, starts.len() > 2, |control| {
        isotonic::recalibrate(Functional { level, caps }, sample, starts, out, control)
    })?;
    Ok(array)
}

#[pyfunction]
pub fn potential_crps<'py>(
    fcst: Vector<'py>,
    weights: Option<Vector<'py>>,
    masses: PyReadonlyArray2<'py, f64>,
    starts: PyReadonlyArray1<'py, usize>,
    threaded: bool,
) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
    let (py, starts) = (fcst.py(), starts.as_slice()?);
    let (regions, n) = (masses.shape()[0], masses.shape()[1]);
    require(masses.is_c_contiguous(), "the masses must be in C order")?;
    let series = Series {
        fcst: fcst.as_slice()?,
        weights: weights.as_ref().map(Vector::as_slice).transpose()?,
        masses: masses.as_slice()?,
        regions,
    };
    check_lengths(n, series.fcst, series.weights, starts)?;
    let array = job::empty(py, &[n, regions])?;
    let mut borrowed = array.try_readwrite()?;
    let out = borrowed.as_slice_mut()?;
    threads::run(
        py,
        n >= LARGE / 8,
        threaded && starts.len() > 2,
        |control| potential::potential_crps(series, starts, out, control),
    )?;
    Ok(array)
}

/// The fit behind the potential CRPS of one series: each case's rank, and a row for each rectangle.
#[pyfunction]
pub fn potential_fit<'py>(
    fcst: Vector<'py>,
    weights: Option<Vector<'py>>,
) -> PyResult<(Vec<usize>, Bound<'py, PyArrayDyn<f64>>)> {
    let (py, fcst) = (fcst.py(), fcst.as_slice()?);
    let weights = weights.as_ref().map(Vector::as_slice).transpose()?;
    check_lengths(fcst.len(), fcst, weights, &[0, fcst.len()])?;
    let mut sweep = Sweep::default();
    threads::run(py, fcst.len() >= LARGE / 8, false, |control| {
        sweep.run(fcst, weights, control)
    })?;
    let array = job::empty(py, &[sweep.rectangles().len(), 6])?;
    let mut borrowed = array.try_readwrite()?;
    let (rows, _) = borrowed.as_slice_mut()?.as_chunks_mut();
    for (row, rectangle) in rows.iter_mut().zip(sweep.rectangles()) {
        let Rectangle {
            ranks, thresholds, ..
        } = rectangle;
        let ends = [ranks.start, ranks.end, thresholds.start, thresholds.end];
        let [a, b, c, d] = ends.map(|end| end as f64);
        *row = [a, b, c, d, rectangle.above, rectangle.below];
    }
    Ok((sweep.ranks().to_vec(), array))
}

fn check_lengths(n: usize, fcst: &[f64], weights: Option<&[f64]>, starts: &[usize]) -> Result<()> {
    require(
        fcst.len() == n && weights.is_none_or(|weights| weights.len() == n),
        "there must be a forecast and a weight for each observation",
    )?;
    require(
        starts.is_sorted() && starts.first() == Some(&0) && starts.last() == Some(&n),
        "the groups must cover the cases in order",
    )
}
