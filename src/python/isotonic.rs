//! Python's entry points to isotonic recalibration and the potential CRPS.
//!
//! The arrays are flat, have no missing values, and are already checked. Groups of cases lie end to
//! end, and `starts` has the first case of each and then the number of cases.

use numpy::{
    PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use super::{job, threads};
use crate::error::{Result, require};
use crate::isotonic::potential::{self, Rectangle, Series, Sweep};
use crate::isotonic::{self, Functional, Sample};

type Vector<'py> = PyReadonlyArray1<'py, f64>;

/// From this many cases, it is worth releasing the GIL.
const LARGE: usize = 1 << 12;

/// The isotonic regression of `obs` on `fcst` in each group. `functional` is a level with no caps
/// for a quantile, or with caps for an expectile or a Huber mean.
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

/// Each case's CRPS after isotonic distributional regression, with a column for each region.
///
/// Each group must be in rising order of its observations. `masses` has a row for each region: its
/// weight, integrated from each observation to the next.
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

/// The fit behind the potential CRPS of one series: the rank of each forecast, and a row for each
/// rectangle of cases and thresholds that shares one fitted probability.
///
/// A row holds the range of ranks, the two cases whose observations bound the thresholds, and the
/// probabilities above and at or below those thresholds.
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
