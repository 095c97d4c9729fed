//! What a fused kernel is given: one row of cases, and the sums to add it to.
//!
//! A fused kernel scores all regions in one pass, and stores no case's score. It takes a row in
//! *steps* of 16 cases. The `Chain` lists the knots (thresholds) of all the regions' weights in
//! order. Between two knots lies a flat cell, which has one *side*, or a ramp, which has a falling
//! and a rising side. The kernel keeps a sum for each side, and the regions are made from those.

use crate::array::Data;
use crate::drivers::{Ahead, Kernel};
use crate::regions::Chain;

/// The cases in a step. It is the same on every instruction set, so that all round their sums
/// alike.
pub const STEP: usize = 16;

/// A value for each of [`STEP`] neighbouring cases.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Step(pub [f64; STEP]);

impl Step {
    pub const ZERO: Self = Self([0.0; STEP]);
}

/// A score that can sum cases in all regions in one pass. Its forecasts are single values.
pub trait Fused: Sync {
    /// Whether another system's kernel is the same score.
    fn serves(&self, other: &dyn Kernel) -> bool;

    /// Adds the row's weighted scores to its sums. It need not guard against overflow.
    fn sum(&self, row: &mut Row);
}

/// The forecasts and observations that are to be scored next.
///
/// Checking a row takes about a quarter of its time, and prefetches the first quarter of the next
/// row. The kernel prefetches the rest, so the memory is never idle.
#[derive(Clone, Copy)]
pub struct NextRow(pub(super) [Ahead; 2]);

impl NextRow {
    /// The kernel's part, for the step that starts `at` a case of a row of `len` values of `T`.
    #[inline(always)]
    pub fn prefetch<T>(self, at: usize, len: usize) {
        let offset = len * size_of::<T>() / 4 + at * (3 * size_of::<T>() / 4);
        for ahead in self.0 {
            for byte in (0..STEP * size_of::<T>()).step_by(64) {
                ahead.prefetch_byte(offset + byte);
            }
        }
    }
}

/// One system's forecasts of some cases, all of which obey their rules.
pub struct Row<'a> {
    /// A forecast may be NaN, and its case must then add 0.
    pub fcst: Data<'a>,
    /// They have the type and the length of the forecasts, and none is NaN.
    pub obs: Data<'a>,
    pub ahead: NextRow,
    pub chain: &'a Chain,
    /// A record for each step of the row. It holds the cases' weights and then each knot of the
    /// chain. A knot that ends a ramp is followed by that ramp's slope.
    pub table: &'a [Step],
    /// The distance from one record of the table to the next, or 0 if one record serves all steps.
    pub stride: usize,
    /// Records with a sum for each side of the chain. Each step of the row adds to the next record,
    /// and starts again with the first after the last.
    pub sums: &'a mut [Step],
}
