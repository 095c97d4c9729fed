//! Numbering the labels of a table's column, such as its stations, from their hashes.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use numpy::{PyArray1, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;

use crate::error::require;

/// The keys of the map are hashes already, so this hasher passes them on as they are.
#[derive(Default)]
struct Unchanged(u64);

impl Hasher for Unchanged {
    fn write(&mut self, _: &[u8]) {
        unreachable!("the keys are u64");
    }

    fn write_u64(&mut self, hash: u64) {
        self.0 = hash;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// Numbers the distinct `hashes` 0, 1, 2, ... in order of first appearance.
///
/// Writes each row's number to `numbers`, and returns the first row that has each number.
#[pyfunction]
pub fn number_hashes<'py>(
    hashes: PyReadonlyArray1<'py, u64>,
    mut numbers: PyReadwriteArray1<'py, usize>,
) -> PyResult<Bound<'py, PyArray1<usize>>> {
    let (py, hashes, numbers) = (hashes.py(), hashes.as_slice()?, numbers.as_slice_mut()?);
    require(hashes.len() == numbers.len(), "each hash needs a number")?;
    let first_rows = py.detach(|| {
        let mut seen = HashMap::<u64, usize, BuildHasherDefault<Unchanged>>::default();
        let mut first_rows = Vec::new();
        for (row, (&hash, number)) in hashes.iter().zip(numbers).enumerate() {
            *number = *seen.entry(hash).or_insert_with(|| {
                first_rows.push(row);
                first_rows.len() - 1
            });
        }
        first_rows
    });
    Ok(PyArray1::from_vec(py, first_rows))
}
