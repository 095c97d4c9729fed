//! Summing polynomials over runs of positions, without subtraction.
//!
//! A running sum that adds a piece where it starts and subtracts it where it ends keeps the
//! rounding error of pieces long gone, so one outlier or one heavy weight spoils the whole curve.
//! Instead, each run is cut at its *pivot*: the position inside it whose binary form has the most
//! trailing zeros. Runs with the same pivot are then summed from their ends in towards it, and none
//! ends on the way.
//!
//! All the runs that start, or end, at one position and share a pivot also share the thresholds
//! between the two. They are expanded about the first of these that they rise from, so that adding
//! a run only adds its terms.
//!
//! A *position* is an index into the sorted thresholds, and a *run* is a range of positions. For
//! example, the run from 5 up to 11 has the pivot 8, whose `level` is 3.

use std::ops::Range;

use super::grid::Grid;
use super::poly::Poly;
use super::spans::Span;
use crate::error::{Result, filled};

pub(super) struct Table<const N: usize> {
    /// Whether the polynomials are of −θ.
    mirrored: bool,
    /// A row for each count of trailing zeros in a pivot, with the terms of the runs that start or
    /// end at each position.
    slots: Vec<[f64; N]>,
    is_pivot: Vec<bool>,
}

impl<const N: usize> Table<N> {
    /// For up to `len` thresholds, which must stay the same until the table is drained.
    pub fn new(len: usize, mirrored: bool) -> Result<Self> {
        Ok(Self {
            mirrored,
            slots: filled([0.0; N], Self::rows(len) * (len + 1))?,
            is_pivot: filled(false, len + 1)?,
        })
    }

    /// The number of rows for `len` thresholds. Each has `len + 1` slots.
    pub fn rows(len: usize) -> usize {
        (len | 1).ilog2() as usize + 1
    }

    /// A table whose slots were summed elsewhere, in the way that [`Table::add`] does.
    pub fn from_slots(slots: &[[f64; N]], len: usize, mirrored: bool) -> Self {
        Self {
            mirrored,
            slots: slots.to_vec(),
            is_pivot: vec![true; len + 1],
        }
    }

    /// Adds each polynomial from its start up to its end, if that is any position at all.
    #[inline]
    pub fn add(&mut self, thresholds: &[f64], runs: impl Iterator<Item = ([u32; 2], Poly<N>)>) {
        let (slots, is_pivot) = (&mut self.slots[..], &mut self.is_pivot[..]);
        let (mirrored, width) = (self.mirrored, is_pivot.len());
        for ([start, end], poly) in runs {
            if start >= end {
                continue;
            }
            let (level, pivot) = level_and_pivot(start, end);
            let [start, end, level, pivot] = [start, end, level, pivot].map(|at| at as usize);
            is_pivot[pivot] = true;
            // A run that ends at its pivot has no upper half, and `drain` ignores that slot.
            let halves = [(start, start..pivot), (end, pivot.min(end - 1)..end)];
            for (position, half) in halves {
                // A constant has no use for its origin.
                let terms = match N {
                    1 => poly.terms,
                    _ => poly.about(origin(thresholds, half, mirrored)).terms,
                };
                let slot = &mut slots[level * width + position];
                *slot = std::array::from_fn(|i| slot[i] + terms[i]);
            }
        }
    }

    pub fn add_spans(&mut self, grid: &Grid, spans: &[Span<N>]) {
        grid.locate_runs(spans, Span::ends, |spans, ends| {
            let polys = spans.iter().map(|span| span.poly);
            self.add(grid.thresholds, ends.iter().copied().zip(polys));
        });
    }

    /// Empties the table, and adds its sum at each threshold to `out`.
    pub fn add_sums(&mut self, thresholds: &[f64], out: &mut [f64]) {
        let sign = if self.mirrored { -1.0 } else { 1.0 };
        self.drain(thresholds, |i, poly| {
            out[i] += poly.at(sign * thresholds[i]);
        });
    }

    /// Empties the table. The polynomials that `visit` gets for a position add up to its sum.
    #[inline]
    pub fn drain(&mut self, thresholds: &[f64], mut visit: impl FnMut(usize, Poly<N>)) {
        let (mirrored, width) = (self.mirrored, self.is_pivot.len());
        for pivot in 1..=thresholds.len() {
            if !std::mem::take(&mut self.is_pivot[pivot]) {
                continue;
            }
            let level = pivot.trailing_zeros() as usize;
            let row = &mut self.slots[level * width..][..width];
            let mut take = |sum: Poly<N>, position: usize, half| {
                let terms = std::mem::replace(&mut row[position], [0.0; N]);
                let origin = origin(thresholds, half, mirrored);
                // Moving the sum's origin for nothing would only add rounding errors.
                if N > 1 && terms == [0.0; N] {
                    return sum;
                }
                sum.plus(Poly { origin, terms })
            };
            let mut sum = Poly::ZERO;
            for start in pivot - (1 << level)..pivot {
                sum = take(sum, start, start..pivot);
                visit(start, sum);
            }
            sum = Poly::ZERO;
            for end in (pivot + 1..(pivot + (1 << level)).min(thresholds.len() + 1)).rev() {
                sum = take(sum, end, pivot..end);
                visit(end - 1, sum);
            }
            row[pivot] = [0.0; N];
        }
    }
}

/// For the run between two different positions, in either order: its pivot's count of trailing
/// zeros, and the pivot.
#[inline(always)]
pub(super) fn level_and_pivot(one: u32, other: u32) -> (u32, u32) {
    let level = ((one ^ other) | 1).ilog2();
    (level, (one | other) >> level << level)
}

/// The least θ, or −θ, among some thresholds.
#[inline]
fn origin(thresholds: &[f64], positions: Range<usize>, mirrored: bool) -> f64 {
    if mirrored {
        -thresholds[positions.end - 1]
    } else {
        thresholds[positions.start]
    }
}
