//! Python's entry points to `crate::inference`, which tests many time series of scores at once.
//!
//! Each function checks the shapes of its arrays, and fills a new numpy array.

use numpy::{PyArrayDyn, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use super::{arrays, job, threads};
use crate::array::{Data, step};
use crate::error::{Error, Result, require};
use crate::inference::ratio::{self, Fields};
use crate::inference::series::{FIELDS, Series};

type Vector<'py> = PyReadonlyArray1<'py, f64>;
type Array<'py> = Bound<'py, PyArrayDyn<f64>>;

/// From about this many steps of work, it is worth releasing the GIL.
const LARGE: usize = 1 << 14;

/// The statistics for comparing a system's scores (`own`) with a reference's, as a row for each
/// statistic and a column for each series.
///
/// The scores and weights have a row for each time, and `cosines` has a row for each cosine.
/// [`Series`] describes the arguments.
#[pyfunction]
pub fn summarise_series<'py>(
    own: &Bound<'py, PyAny>,
    reference: &Bound<'py, PyAny>,
    weight: &Bound<'py, PyAny>,
    cosines: &Bound<'py, PyAny>,
    slowest: usize,
    run_starts: Vec<usize>,
    rounding: f64,
) -> PyResult<Array<'py>> {
    let series = Series {
        own: rows(own)?,
        reference: rows(reference)?,
        weight: rows(weight)?,
        cosines: rows(cosines)?,
        slowest,
        run_starts: &run_starts,
        rounding,
    };
    let (times, len) = (
        series.weight.len(),
        series.weight.first().map_or(0, |row| row.len()),
    );
    let is_alike = |rows: &[&[f64]]| rows.len() == times && rows.iter().all(|row| row.len() == len);
    let over_times = series.cosines.iter().all(|row| row.len() == times);
    let in_order = run_starts.is_sorted() && run_starts.last() < Some(&times);
    let fits = in_order && over_times && is_alike(&series.own) && is_alike(&series.reference);
    require(fits, "the series must all have one shape")?;
    filled(own.py(), &[FIELDS, len], len * times, |out| {
        series.summarise(len, out);
    })
}

/// Each series' t statistic for the hypothesis that the ratio of mean scores exceeds 1 by `excess`,
/// in the series' own unit. `moments` are the fields of Python's `RatioMoments`.
#[pyfunction]
pub fn ratio_statistics<'py>(
    moments: [Vector<'py>; 12],
    excess: Vector<'py>,
) -> PyResult<Array<'py>> {
    let (py, excess) = (excess.py(), excess.as_slice()?);
    let fields = fields(&moments, excess.len())?;
    filled(py, &[excess.len()], excess.len(), |out| {
        ratio::statistics(&fields, excess, out);
    })
}

/// The distance from each estimated ratio to the upper (`side` 1) or lower (−1) end of its
/// confidence interval, in the series' own unit. `critical` is the critical value of t.
#[pyfunction]
pub fn ratio_distances<'py>(
    moments: [Vector<'py>; 12],
    critical: Vector<'py>,
    side: f64,
    outermost: bool,
) -> PyResult<Array<'py>> {
    let (py, critical) = (critical.py(), critical.as_slice()?);
    let fields = fields(&moments, critical.len())?;
    filled(py, &[critical.len()], 64 * critical.len(), |out| {
        ratio::distances(&fields, critical, side, outermost, out);
    })
}

/// A new array, which takes about so many `steps` to fill.
fn filled<'py>(
    py: Python<'py>,
    shape: &[usize],
    steps: usize,
    fill: impl FnOnce(&mut [f64]) + Send,
) -> PyResult<Array<'py>> {
    let array = job::empty(py, shape)?;
    let mut borrowed = array.try_readwrite()?;
    let out = borrowed.as_slice_mut()?;
    threads::run(py, steps >= LARGE, false, |_| {
        fill(out);
        Ok(())
    })?;
    Ok(array)
}

fn fields<'a>(moments: &'a [Vector; 12], len: usize) -> Result<Fields<'a>> {
    let fields = moments
        .each_ref()
        .map(|field| field.as_slice().unwrap_or_default());
    let alike = fields.iter().all(|field| field.len() == len);
    require(
        alike,
        "the moments must be contiguous, with a value for each series",
    )?;
    Ok(fields)
}

/// The rows of a matrix, each of which must be contiguous.
fn rows<'a>(matrix: &'a Bound<PyAny>) -> PyResult<Vec<&'a [f64]>> {
    let view = arrays::view("the series", matrix)?;
    match (view.data, &view.shape[..], &view.strides[..]) {
        (Data::F64(values), &[rows, len], &[row_stride, stride]) if stride == 1 || len <= 1 => {
            let row = |row| &values[step(view.origin, row, row_stride)..][..len];
            Ok((0..rows).map(row).collect())
        }
        _ => Err(Error::Shape("expected contiguous rows of float64".to_owned()).into()),
    }
}
