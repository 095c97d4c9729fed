//! Murphy curves of flat, complete cases that a score has already checked.

use numpy::{PyArrayDyn, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use super::{job, threads};
use crate::error::require;
use crate::murphy::{self, Form, Sample};

type Vector<'py> = PyReadonlyArray1<'py, f64>;
type Output<'py> = Bound<'py, PyArrayDyn<f64>>;

/// Forecast values and thresholds, from which the work is worth releasing the GIL for.
const LARGE: usize = 1 << 14;

#[pyclass(name = "Form", module = "tailscore._core", frozen)]
pub struct PyForm(Form);

#[pymethods]
impl PyForm {
    #[staticmethod]
    fn quantiles(levels: Vec<f64>, factor: f64) -> Self {
        Self(Form::Quantiles { levels, factor })
    }

    #[staticmethod]
    fn expectile(alpha: f64, caps: (f64, f64)) -> Self {
        Self(Form::Expectile { alpha, caps })
    }

    #[staticmethod]
    fn ensemble(weights: Vec<f64>, fair: bool) -> Self {
        Self(Form::Ensemble { weights, fair })
    }

    #[staticmethod]
    fn cdf(knots: Vec<f64>, step: bool) -> Self {
        Self(Form::Cdf { knots, step })
    }

    fn curves<'py>(
        &self,
        forecast: Vector<'py>,
        obs: Vector<'py>,
        weights: Option<Vector<'py>>,
        thresholds: Vector<'py>,
        from_left: bool,
        threaded: bool,
    ) -> PyResult<Output<'py>> {
        let py = obs.py();
        let sample = self.sample(&forecast, &obs, weights.as_ref())?;
        let thresholds = thresholds.as_slice()?;
        let large = sample.forecast.len() + thresholds.len() >= LARGE;
        let array = job::empty(py, &[2, thresholds.len()])?;
        let mut borrowed = array.try_readwrite()?;
        let out = borrowed.as_slice_mut()?.split_at_mut(thresholds.len());
        threads::run_with(py, large, threaded, |control| {
            murphy::curves(sample, thresholds, from_left, out, control)
        })?;
        Ok(array)
    }

    #[staticmethod]
    fn window_moments<'py>(
        systems: [(Bound<'py, Self>, Vector<'py>); 2],
        obs: Vector<'py>,
        weights: Vector<'py>,
        starts: PyReadonlyArray1<'py, usize>,
        lag: usize,
        thresholds: Vector<'py>,
    ) -> PyResult<(Output<'py>, f64)> {
        let py = obs.py();
        let [first, second] = systems
            .each_ref()
            .map(|(form, forecast)| form.get().sample(forecast, &obs, Some(&weights)));
        let samples = [first?, second?];
        let (starts, thresholds) = (starts.as_slice()?, thresholds.as_slice()?);
        require(
            starts.is_sorted()
                && starts.last() == Some(&samples[0].obs.len())
                && lag < starts.len(),
            "the times must cover the cases in order, and outnumber the lag",
        )?;
        let array = job::empty(py, &[2, thresholds.len()])?;
        let mut borrowed = array.try_readwrite()?;
        let out = borrowed.as_slice_mut()?;
        out.fill(0.0);
        let out = out.split_at_mut(thresholds.len());
        let squared_weights = threads::run(py, true, |control| {
            murphy::add_window_moments(samples, starts, lag, thresholds, out, control)
        })?;
        Ok((array, squared_weights))
    }
}

impl PyForm {
    fn sample<'a>(
        &'a self,
        forecast: &'a Vector,
        obs: &'a Vector,
        weights: Option<&'a Vector>,
    ) -> PyResult<Sample<'a>> {
        let (forecast, obs) = (forecast.as_slice()?, obs.as_slice()?);
        let weights = weights.map(Vector::as_slice).transpose()?;
        let width = self.0.width();
        require(
            width > 0
                && obs.len().checked_mul(width) == Some(forecast.len())
                && weights.is_none_or(|weights| weights.len() == obs.len()),
            "there must be a forecast and a weight for each observation",
        )?;
        Ok(Sample {
            form: &self.0,
            forecast,
            obs,
            weights,
        })
    }
}
