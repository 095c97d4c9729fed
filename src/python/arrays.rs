//! Borrowing numpy arrays of any strides.

use numpy::{Element, PyArrayDyn, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

use crate::array::{Float, View};

/// Reads a float32 or float64 array in place.
pub fn view<'a>(name: &'a str, array: &'a Bound<'_, PyAny>) -> PyResult<View<'a>> {
    if let Ok(array) = array.cast::<PyArrayDyn<f64>>() {
        return typed_view(name, array);
    }
    if let Ok(array) = array.cast::<PyArrayDyn<f32>>() {
        return typed_view(name, array);
    }
    Err(PyTypeError::new_err(format!(
        "{name} must be an array of native float32 or float64"
    )))
}

/// rust-numpy's own views truncate odd strides and ignore alignment, so this checks both.
fn typed_view<'a, T: Element + Float>(
    name: &'a str,
    array: &'a Bound<'_, PyArrayDyn<T>>,
) -> PyResult<View<'a>> {
    let (shape, size) = (array.shape().to_vec(), size_of::<T>().cast_signed());
    let mut view = View::of_slice::<T>(name, &[]);
    view.strides = vec![0; shape.len()];
    if !shape.contains(&0) {
        let (mut before, mut after, mut aligned) = (0, 0, array.data().is_aligned());
        for ((stride, &bytes), &extent) in view.strides.iter_mut().zip(array.strides()).zip(&shape)
        {
            if extent > 1 {
                aligned &= bytes % size == 0;
                *stride = bytes / size;
                let reach = if bytes < 0 { &mut before } else { &mut after };
                *reach += (extent - 1) * stride.unsigned_abs();
            }
        }
        if !aligned {
            return Err(PyValueError::new_err(format!("{name} must be aligned")));
        }
        // SAFETY: numpy keeps all of an array's elements, and so the span from its lowest to its
        // highest, in one allocation, which `array` keeps alive for 'a. The span is aligned, and
        // any bits are a valid float. Writing to an input from another thread during a call is a
        // data race, as it is for numpy's own functions.
        #[allow(unsafe_code)]
        let span =
            unsafe { std::slice::from_raw_parts(array.data().sub(before), before + after + 1) };
        (view.data, view.origin) = (T::data(span), before);
    }
    view.shape = shape;
    Ok(view)
}
