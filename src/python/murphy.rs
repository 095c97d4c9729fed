//! Python's entry points to Murphy curves, of flat, complete cases that a score has already
//! checked.

use numpy::{PyArrayDyn, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use super::specs::PyKernel;
use super::{job, threads};
use crate::error::require;
use crate::murphy::{self, Sample};

type Vector<'py> = PyReadonlyArray1<'py, f64>;
/// A score's kernel, and the forecasts' values, one case after another.
type System<'py> = (Bound<'py, PyKernel>, Vector<'py>);
type Output<'py> = Bound<'py, PyArrayDyn<f64>>;

/// From this many forecast values and thresholds, it is worth releasing the GIL.
const LARGE: usize = 1 << 14;

/// The weighted sum of the elementary scores at each threshold, in a row for under-forecasts and a
/// row for over-forecasts. `from_left` asks for the limits from the left.
#[pyfunction]
pub fn murphy_curves<'py>(
    system: System<'py>,
    obs: Vector<'py>,
    weights: Option<Vector<'py>>,
    thresholds: Vector<'py>,
    from_left: bool,
    threaded: bool,
) -> PyResult<Output<'py>> {
    let py = obs.py();
    let sample = sample(&system, &obs, weights.as_ref())?;
    let thresholds = thresholds.as_slice()?;
    let large = sample.forecast.len() + thresholds.len() >= LARGE;
    let array = job::empty(py, &[2, thresholds.len()])?;
    let mut borrowed = array.try_readwrite()?;
    let out = borrowed.as_slice_mut()?;
    threads::run(py, large, threaded, |control| {
        murphy::curves(sample, thresholds, from_left, out, control)
    })?;
    Ok(array)
}

/// The sums behind a confidence band for the difference between two systems' curves.
///
/// For each window of `lag + 1` times, D is the weighted difference and W the weight. This returns
/// rows of Σ D² and Σ D·W at each threshold, and Σ W². Time t's cases begin at `starts[t]`.
#[pyfunction]
pub fn window_moments<'py>(
    systems: [System<'py>; 2],
    obs: Vector<'py>,
    weights: Vector<'py>,
    starts: PyReadonlyArray1<'py, usize>,
    lag: usize,
    thresholds: Vector<'py>,
) -> PyResult<(Output<'py>, f64)> {
    let py = obs.py();
    let [first, second] = systems
        .each_ref()
        .map(|system| sample(system, &obs, Some(&weights)));
    let samples = [first?, second?];
    let (starts, thresholds) = (starts.as_slice()?, thresholds.as_slice()?);
    require(
        starts.is_sorted() && starts.last() == Some(&samples[0].obs.len()) && lag < starts.len(),
        "the times must cover the cases in order, and outnumber the lag",
    )?;
    let array = job::empty(py, &[2, thresholds.len()])?;
    let mut borrowed = array.try_readwrite()?;
    let out = borrowed.as_slice_mut()?;
    out.fill(0.0);
    let out = out.split_at_mut(thresholds.len());
    let squared_weights = threads::run(py, true, true, |control| {
        murphy::add_window_moments(samples, starts, lag, thresholds, out, control)
    })?;
    Ok((array, squared_weights))
}

fn sample<'a>(
    (kernel, forecast): &'a System,
    obs: &'a Vector,
    weights: Option<&'a Vector>,
) -> PyResult<Sample<'a>> {
    let (forecast, obs) = (forecast.as_slice()?, obs.as_slice()?);
    let weights = weights.map(Vector::as_slice).transpose()?;
    let kernel = kernel.get().piecewise()?;
    require(
        obs.len().checked_mul(kernel.width()) == Some(forecast.len())
            && weights.is_none_or(|weights| weights.len() == obs.len()),
        "there must be a forecast and a weight for each observation",
    )?;
    Ok(Sample {
        kernel,
        forecast,
        obs,
        weights,
    })
}
