//! Python's entry point for scoring: it runs a [`Job`] on numpy arrays that broadcast together.

use numpy::{PyArrayDyn, PyArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;
use pyo3::sync::PyOnceLock;

use super::specs::{PyKernel, PyRegions};
use super::{arrays, threads};
use crate::array::View;
use crate::drivers::{Arguments, Job, Summary};

/// An array and its name for error messages: the first two items of a tuple, such as an `Operand`.
#[derive(FromPyObject)]
pub struct Named {
    #[pyo3(item(0))]
    name: PyBackedStr,
    #[pyo3(item(1))]
    array: Py<PyAny>,
}

impl Named {
    fn view<'a>(&'a self, py: Python<'a>) -> PyResult<View<'a>> {
        arrays::view(&self.name, self.array.bind(py))
    }
}

fn views<'a>(py: Python<'a>, all: &'a [Named]) -> PyResult<Vec<View<'a>>> {
    all.iter().map(|named| named.view(py)).collect()
}

/// Scores each system, which is a kernel with its forecast arrays, in each region.
///
/// The result's first axis lists each system's regions in turn, and for `"totals"` then the weights
/// and the counts. The axes in `keep` follow, and then one for each of `groups`, which are arrays
/// of group numbers with the number of groups. `knots` are thresholds that vary by case.
#[pyfunction]
#[expect(clippy::too_many_arguments, reason = "they are the parts of a job")]
pub fn run_job<'py>(
    summary: &str,
    regions: &Bound<'py, PyRegions>,
    systems: Vec<(Py<PyKernel>, Vec<Named>)>,
    obs: Named,
    knots: Vec<Named>,
    weights: Option<Named>,
    groups: Vec<(Named, usize)>,
    keep: Vec<usize>,
    threaded: bool,
) -> PyResult<Bound<'py, PyAny>> {
    let py = regions.py();
    let summary = match summary {
        "per_case" => Summary::PerCase,
        "means" => Summary::Means { skip_missing: true },
        "strict_means" => Summary::Means {
            skip_missing: false,
        },
        "totals" => Summary::Totals,
        _ => return Err(PyValueError::new_err(format!("unknown summary {summary}"))),
    };
    let (systems, groups) = (systems.iter(), groups.iter());
    let job = Job::new(Arguments {
        regions: &regions.get().0,
        systems: systems
            .map(|(kernel, operands)| Ok((&*kernel.get().0.kernel, views(py, operands)?)))
            .collect::<PyResult<_>>()?,
        obs: obs.view(py)?,
        knots: views(py, &knots)?,
        weights: weights.as_ref().map(|named| named.view(py)).transpose()?,
        groups: groups
            .map(|(numbers, count)| Ok((numbers.view(py)?, *count)))
            .collect::<PyResult<_>>()?,
    })?;
    let keep = if summary == Summary::PerCase {
        (0..job.ndim()).collect()
    } else {
        keep
    };
    let shape = job.output_shape(summary, &keep);
    let array = empty(py, &shape)?;
    {
        let mut borrowed = array.try_readwrite()?;
        let out = borrowed.as_slice_mut()?;
        threads::run(py, job.is_large(), threaded, |control| {
            job.run(summary, &keep, out, control)
        })?;
    }
    // The job writes the kept axes in the inputs' memory order. Put them back in rising order.
    let axes = job.output_axes(&keep);
    if axes.is_sorted() {
        return Ok(array.into_any());
    }
    let mut order: Vec<_> = (0..shape.len()).collect();
    order[1..=axes.len()].sort_by_key(|&position| axes[position - 1]);
    array.call_method1("transpose", (order,))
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
