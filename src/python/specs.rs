//! Regions and kernels, as Python builds them.

use std::sync::Arc;

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyFloat;

use crate::drivers::Kernel;
use crate::regions::{Knot, Regions, Sigmoid, Table, Weight};
use crate::scores::auxiliary::{Elementary, Given, Panels, Primitive};
use crate::scores::crps::{Cdf, Distribution, Ensemble, Quantiles};
use crate::scores::point::{Measure, Point};

/// A float is a fixed knot, and an int the position of an array of knots.
fn knot(value: &Bound<'_, PyAny>) -> PyResult<Knot> {
    if value.is_instance_of::<PyFloat>() {
        value.extract().map(Knot::Fixed)
    } else {
        value.extract().map(Knot::PerCase)
    }
}

/// The kind's table is built here, under the GIL, so that no `fork` can catch it half built.
fn sigmoid(kind: &str) -> PyResult<Sigmoid> {
    let kind = match kind {
        "arctan" => Sigmoid::Arctan,
        "normal" => Sigmoid::Normal,
        "logistic" => Sigmoid::Logistic,
        _ => return Err(PyValueError::new_err(format!("unknown kind {kind}"))),
    };
    Ok(kind.tail().kind)
}

#[pyclass(name = "Table", module = "tailscore._core", frozen)]
pub struct PyTable(Arc<Table>);

#[pymethods]
impl PyTable {
    #[new]
    fn new(edges: PyReadonlyArray1<f64>, coefficients: PyReadonlyArray2<f64>) -> PyResult<Self> {
        let terms: Vec<f64> = coefficients.as_array().iter().copied().collect();
        let table = Table::new(edges.as_array().to_vec(), terms.as_chunks().0)?;
        Ok(Self(Arc::new(table)))
    }
}

#[pyclass(name = "Weight", module = "tailscore._core", frozen)]
pub struct PyWeight(Weight);

#[pymethods]
impl PyWeight {
    #[staticmethod]
    fn linear(knots: Vec<Bound<'_, PyAny>>, values: Vec<f64>) -> PyResult<Self> {
        let knots: Vec<_> = knots.iter().map(knot).collect::<PyResult<_>>()?;
        Ok(Self(Weight::linear(&knots, &values)?))
    }

    #[staticmethod]
    fn sigmoid(kind: &str, centre: &Bound<'_, PyAny>, scale: &Bound<'_, PyAny>) -> PyResult<Self> {
        Ok(Self(Weight::sigmoid(
            sigmoid(kind)?,
            knot(centre)?,
            knot(scale)?,
        )?))
    }

    #[staticmethod]
    fn table(table: &PyTable) -> Self {
        Self(Weight::table(table.0.clone()))
    }

    fn complement(&self) -> Self {
        Self(self.0.complement())
    }
}

#[pyclass(name = "Regions", module = "tailscore._core", frozen)]
pub struct PyRegions(pub Regions);

#[pymethods]
impl PyRegions {
    #[new]
    fn new(weights: Vec<Py<PyWeight>>, domain: (f64, f64)) -> Self {
        let weights: Vec<_> = weights
            .iter()
            .map(|weight| weight.get().0.clone())
            .collect();
        let mut regions = Regions::new(&weights);
        regions.domain = domain;
        Self(regions)
    }
}

#[pyclass(name = "Measure", module = "tailscore._core", frozen)]
pub struct PyMeasure(Measure);

#[pymethods]
impl PyMeasure {
    #[staticmethod]
    fn uniform(density: f64) -> Self {
        Self(Measure::Uniform(density))
    }

    #[staticmethod]
    fn power(power: f64) -> Self {
        Self(Measure::Power(power))
    }

    #[staticmethod]
    fn logit() -> Self {
        Self(Measure::Logit)
    }

    #[staticmethod]
    fn table(table: &PyTable) -> Self {
        Self(Measure::Table(Arc::new(table.0.derivative())))
    }
}

#[pyclass(name = "Kernel", module = "tailscore._core", frozen)]
pub struct PyKernel {
    pub kernel: Box<dyn Kernel>,
    point: Option<Point>,
}

impl PyKernel {
    fn of(kernel: impl Kernel + 'static) -> Self {
        Self {
            kernel: Box::new(kernel),
            point: None,
        }
    }
}

#[pymethods]
impl PyKernel {
    #[staticmethod]
    fn point(
        alpha: f64,
        caps: Option<(f64, f64)>,
        measure: &PyMeasure,
        probabilities: bool,
    ) -> PyResult<Self> {
        let point = Point::new(alpha, caps, measure.0.clone(), probabilities)?;
        Ok(Self {
            kernel: Box::new(point.clone()),
            point: Some(point),
        })
    }

    fn elementary(&self) -> PyResult<Self> {
        let point = self.point.clone();
        let point = point.ok_or_else(|| PyValueError::new_err("not a point score"))?;
        Ok(Self::of(Elementary(point)))
    }

    #[staticmethod]
    fn ensemble(members: usize, fair: bool, member_weights: Option<Vec<f64>>) -> PyResult<Self> {
        Ok(Self::of(Ensemble::new(members, fair, member_weights)?))
    }

    #[staticmethod]
    fn quantiles(levels: Vec<f64>) -> PyResult<Self> {
        Ok(Self::of(Quantiles::new(&levels)?))
    }

    #[staticmethod]
    fn cdf(thresholds: Vec<f64>, step: bool) -> PyResult<Self> {
        Ok(Self::of(Cdf::new(thresholds, step)?))
    }

    #[staticmethod]
    fn distribution(kind: &str, censored: bool) -> PyResult<Self> {
        Ok(Self::of(Distribution::new(sigmoid(kind)?, censored)?))
    }

    #[staticmethod]
    fn panels() -> Self {
        Self::of(Panels)
    }

    #[staticmethod]
    fn given() -> Self {
        Self::of(Given)
    }

    #[staticmethod]
    fn primitive(order: u8) -> Self {
        Self::of(match order {
            0 => Primitive::Weight,
            1 => Primitive::G,
            _ => Primitive::Phi,
        })
    }
}
