//! Running a job on numpy arrays.

use numpy::{PyArrayDyn, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

use super::specs::{PyKernel, PyRegions};
use super::{arrays, threads};
use crate::array::View;
use crate::drivers::{Arguments, Job, Summary};

/// The first two items of a tuple, such as an `Operand`.
#[derive(FromPyObject)]
struct Named {
    #[pyo3(item(0))]
    name: String,
    #[pyo3(item(1))]
    array: Py<PyAny>,
}

#[pyclass(name = "Job", module = "tailscore._core", frozen)]
pub struct PyJob {
    regions: Py<PyRegions>,
    systems: Vec<(Py<PyKernel>, Vec<Named>)>,
    obs: Named,
    knots: Vec<Named>,
    weights: Option<Named>,
    groups: Vec<(Named, usize)>,
    threaded: bool,
}

#[pymethods]
impl PyJob {
    #[new]
    fn new(
        regions: Py<PyRegions>,
        systems: Vec<(Py<PyKernel>, Vec<Named>)>,
        obs: Named,
        knots: Vec<Named>,
        weights: Option<Named>,
        groups: Vec<(Named, usize)>,
        threaded: bool,
    ) -> Self {
        Self {
            regions,
            systems,
            obs,
            knots,
            weights,
            groups,
            threaded,
        }
    }

    fn per_case<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.run(py, Summary::PerCase, None)
    }

    fn means<'py>(
        &self,
        py: Python<'py>,
        keep: Vec<usize>,
        skipna: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        self.run(
            py,
            Summary::Means {
                skip_missing: skipna,
            },
            Some(keep),
        )
    }

    fn totals<'py>(&self, py: Python<'py>, keep: Vec<usize>) -> PyResult<Bound<'py, PyAny>> {
        self.run(py, Summary::Totals, Some(keep))
    }
}

impl PyJob {
    fn arguments<'a>(&'a self, py: Python<'a>) -> PyResult<Arguments<'a>> {
        let view = |Named { name, array }: &'a Named| arrays::view(name, array.bind(py));
        let views = |named: &'a [Named]| named.iter().map(view).collect::<PyResult<Vec<View>>>();
        let systems = self.systems.iter();
        let groups = self.groups.iter();
        Ok(Arguments {
            regions: &self.regions.get().0,
            systems: systems
                .map(|(kernel, operands)| Ok((&*kernel.get().0.kernel, views(operands)?)))
                .collect::<PyResult<_>>()?,
            obs: view(&self.obs)?,
            knots: views(&self.knots)?,
            weights: self.weights.as_ref().map(view).transpose()?,
            groups: groups
                .map(|(numbers, count)| Ok((view(numbers)?, *count)))
                .collect::<PyResult<_>>()?,
        })
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        summary: Summary,
        keep: Option<Vec<usize>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let job = Job::new(self.arguments(py)?)?;
        let keep = keep.unwrap_or_else(|| (0..job.ndim()).collect());
        let shape = job.output_shape(summary, &keep);
        let array = empty(py, &shape)?;
        {
            let mut borrowed = array.try_readwrite()?;
            let out = borrowed.as_slice_mut()?;
            let (large, threaded) = (job.is_large(), self.threaded);
            threads::run_with(py, large, threaded, |control| {
                job.run(summary, &keep, out, control)
            })?;
        }
        let axes = job.output_axes(&keep);
        if axes.is_sorted() {
            return Ok(array.into_any());
        }
        let mut order: Vec<_> = (0..shape.len()).collect();
        order[1..=axes.len()].sort_by_key(|&position| axes[position - 1]);
        array.call_method1("transpose", (order,))
    }
}

/// numpy allocates outputs: it asks for huge pages, and raises `MemoryError` instead of aborting.
pub fn empty<'py>(py: Python<'py>, shape: &[usize]) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
    static EMPTY: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let bytes = shape.iter().try_fold(8isize, |bytes, &extent| {
        bytes.checked_mul(isize::try_from(extent.max(1)).ok()?)
    });
    bytes.ok_or(crate::Error::OutOfMemory)?;
    Ok(EMPTY
        .import(py, "numpy", "empty")?
        .call1((shape,))?
        .cast_into()?)
}
