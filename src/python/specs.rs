//! The Python classes that wrap the core's weights, regions and kernels.
//!
//! A `Table` is a piecewise polynomial fitted to a user's function. A `Weight` is one region's
//! weight, and `Regions` is a list of them. A `Kernel` is a score. A *knot* is a threshold in a
//! weight's definition, which may be fixed or vary by case.

use std::sync::Arc;

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyFloat;

use crate::Score;
use crate::drivers::Kernel;
use crate::murphy::AnyPiecewise;
use crate::regions::{Knot, Regions, Sigmoid, Table, Weight};
use crate::scores::auxiliary::Elementary;
use crate::scores::point::Point;

/// A float is a fixed knot, and an int the position of an array of knots.
fn knot(value: &Bound<'_, PyAny>) -> PyResult<Knot> {
    if value.is_instance_of::<PyFloat>() {
        value.extract().map(Knot::Fixed)
    } else {
        value.extract().map(Knot::PerCase)
    }
}

/// The sigmoid of this name. Calling `tail` builds its lookup table now, under the GIL, so that no
/// `fork` can catch it half built.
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

    /// Point masses at single thresholds, in place of a weight function.
    #[staticmethod]
    fn masses(knots: Vec<Bound<'_, PyAny>>, weights: Vec<f64>, inclusive: bool) -> PyResult<Self> {
        let knots: Vec<_> = knots.iter().map(knot).collect::<PyResult<_>>()?;
        Ok(Self(Weight::masses(&knots, &weights, inclusive)?))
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

#[pyclass(name = "Kernel", module = "tailscore._core", frozen)]
pub struct PyKernel(pub Score);

impl PyKernel {
    pub(super) fn piecewise(&self) -> PyResult<&(dyn AnyPiecewise + 'static)> {
        let kernel = self.0.piecewise.as_deref();
        kernel.ok_or_else(|| PyValueError::new_err(format!("{:?} has no spans", self.0)))
    }

    fn point(&self) -> PyResult<Point> {
        Ok(self.0.point()?.clone())
    }
}

#[pymethods]
impl PyKernel {
    #[new]
    #[pyo3(signature = (name, parameters = Vec::new(), items = 1))]
    fn new(name: &str, parameters: Vec<f64>, items: usize) -> PyResult<Self> {
        Ok(Self(Score::named(name, &parameters, items)?))
    }

    /// The degree of the elementary score, as a piecewise polynomial of the threshold.
    fn degree(&self) -> PyResult<usize> {
        Ok(self.piecewise()?.degree() as usize)
    }

    /// For a point score: its level, and its caps unless it is for a quantile.
    fn functional(&self) -> Option<(f64, Option<(f64, f64)>)> {
        self.0.point().ok().map(Point::functional)
    }

    /// The lowest forecast and the lowest observation that a point score accepts.
    fn lowest(&self) -> PyResult<(f64, f64)> {
        let point = self.point()?;
        Ok((point.fcst_rule().low, point.obs_rule().low))
    }

    /// This point score with the user's g or φ′, which `table` holds.
    fn with_measure(&self, table: &PyTable) -> PyResult<Self> {
        Ok(Self(self.0.with_slopes(table.0.derivative())?))
    }

    /// The score for the median or the mean that has this point score's mixing measure.
    fn symmetric(&self) -> PyResult<Self> {
        let point = self.point()?;
        let plain = Point::symmetric(point.functional().1.is_some(), point.measure, false);
        Ok(Self(Score::new("symmetric", plain)))
    }

    /// A kernel that gives this point score's elementary score at given thresholds.
    fn elementary(&self) -> PyResult<Self> {
        let kernel = Elementary(self.point()?);
        Ok(Self(Score::without_curves("elementary", kernel)))
    }
}
