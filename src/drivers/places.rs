//! Where in a tile's totals each case of a block, or each column of a row, belongs.
//!
//! A tile is a box of cases, and a block is a run of consecutive cases in it. The totals of one
//! score form a *plane*. A case's position in the plane is its position along the axes that are
//! kept in the output, times the number of groups, plus its group. [`Places::find`] works out the
//! positions for a block, and [`Places::deposit`] then adds values at them, plane after plane.

use std::ops::Range;

use super::reader::Reader;
use super::strided::{Patch, SHORT_ROW, Strided};
use super::tile::Tile;
use crate::array::Rule;
use crate::simd::{add, max, sum, vectorized, with_vectors};

/// Shorter runs, on average, are not worth summing one by one.
const LONG_RUN: usize = 128;

/// The positions of a block's cases, as either `patches` or `bins`. The other is empty.
pub struct Places {
    /// The position of each of the tile's cases along the kept axes.
    of_cases: Strided,
    /// Evenly spaced positions for runs of cases, which can be added with vector instructions.
    patches: Vec<Patch>,
    /// A position for each case, where the groups change too often for that.
    bins: Vec<usize>,
    /// The block's position along the kept axes, if it has but one.
    kept: Option<usize>,
}

impl Places {
    pub fn new(tile: &Tile) -> Self {
        Self {
            of_cases: tile.place_of_each_case(),
            patches: Vec::new(),
            bins: Vec::new(),
            kept: None,
        }
    }

    /// Works out the positions of `cases`. Each of `groups` has read their group numbers, and
    /// `sizes` says how many groups each has.
    pub fn find(&mut self, cases: &Range<usize>, groups: &[Reader], sizes: &[usize]) {
        let first = self.of_cases.patch(cases.start, cases.len());
        let kept = (first.stride == 0 && first.columns == cases.len()).then_some(first.position);
        let before = std::mem::replace(&mut self.kept, kept);
        let same_groups = !groups.is_empty() && groups.iter().all(|group| group.repeats);
        // The groups are those of the last block, so its positions need only be shifted.
        if same_groups && let Some((before, now)) = before.zip(kept) {
            let bins: usize = sizes.iter().product();
            let starts = self.patches.iter_mut().map(|patch| &mut patch.position);
            for position in starts.chain(&mut self.bins) {
                *position = *position - before * bins + now * bins;
            }
            return;
        }
        self.bins.clear();
        self.patches.clear();
        self.patches
            .extend(self.of_cases.patches(cases.start, cases.len()));
        if groups.is_empty() {
            return;
        }
        // The whole block belongs at one position.
        if kept.is_some() && groups.iter().all(|group| is_constant(group.values())) {
            let position = &mut self.patches[0].position;
            for (group, size) in groups.iter().zip(sizes) {
                *position = *position * size + group_number(group.values()[0]);
            }
            return;
        }
        // In general, each case's position is worked out by itself.
        self.bins.resize(cases.len(), kept.unwrap_or(0));
        if kept.is_none() {
            self.of_cases.positions(cases.start, &mut self.bins);
        }
        self.patches.clear();
        for (group, &size) in groups.iter().zip(sizes) {
            let pairs = self.bins.iter_mut().zip(group.values());
            vectorized!(for (bin, &value) in pairs {
                *bin = *bin * size + group_number(value);
            });
        }
        self.join_runs();
    }

    /// Turns the bins into patches, if neighbours mostly share one.
    fn join_runs(&mut self) {
        let pairs = self.bins.iter().zip(&self.bins[1..]);
        let changes: usize = vectorized!(pairs.map(|(a, b)| usize::from(a != b)).sum());
        if changes > self.bins.len() / SHORT_ROW {
            return;
        }
        let mut first = 0;
        for run in self.bins.chunk_by(|a, b| a == b) {
            self.patches.push(Patch {
                first,
                position: run[0],
                rows: 1,
                row_stride: 0,
                columns: run.len(),
                stride: 0,
            });
            first += run.len();
        }
        self.bins.clear();
    }

    /// Whether the block is a few long runs of cases, each with one position.
    pub fn is_in_runs(&self, len: usize) -> bool {
        let runs: usize = self.patches.iter().map(|patch| patch.rows).sum();
        (1..=len.div_ceil(LONG_RUN)).contains(&runs)
            && self.patches.iter().all(|patch| patch.stride == 0)
    }

    /// The cases and the position of each run, if [`Places::is_in_runs`].
    pub fn runs(&self) -> impl Iterator<Item = (Range<usize>, usize)> {
        self.patches.iter().flat_map(|patch| {
            (0..patch.rows).map(move |row| {
                let first = patch.first + row * patch.columns;
                (first..first + patch.columns, patch.row_start(row))
            })
        })
    }

    /// Adds each case's value to the total at its position.
    pub fn deposit(&self, values: &[f64], plane: &mut [f64]) {
        add_patches(&self.patches, values, plane);
        for (&bin, value) in self.bins.iter().zip(values) {
            plane[bin] += value;
        }
    }
}

fn is_constant(values: &[f64]) -> bool {
    values[0] == values[values.len() - 1] && Rule::new(values[0], values[0], "").all_clean(values)
}

/// A group number that has already been checked, as an integer. NaN becomes 0, which is harmless
/// because its case is missing and adds nothing.
#[inline(always)]
#[allow(clippy::cast_possible_truncation)]
pub fn group_number(value: f64) -> usize {
    // Adding 2^52 leaves the integer in the low bits. Unlike a cast, that vectorises.
    const SHIFT: f64 = (1u64 << 52) as f64;
    ((max(value, 0.0) + SHIFT).to_bits() - SHIFT.to_bits()) as usize
}

/// Adds values to the kept positions that `patches` give them. Their stride is 0 or 1.
fn add_patches(patches: &[Patch], values: &[f64], totals: &mut [f64]) {
    with_vectors!(|zero| for patch in patches {
        let (values, columns) = (&values[patch.cases()], patch.columns);
        let rows = values.chunks_exact(columns).enumerate();
        match (patch.stride, columns < SHORT_ROW) {
            (0, false) => {
                for (row, values) in rows {
                    totals[patch.row_start(row)] += sum(zero, values);
                }
            }
            (0, true) => {
                for (row, values) in rows {
                    totals[patch.row_start(row)] += values.iter().sum::<f64>();
                }
            }
            (_, true) if patch.row_stride == 0 && patch.rows > 16 => {
                // Sixteen short rows side by side fill whole vectors.
                let mut wide = [0.0; 16 * SHORT_ROW];
                let wide = &mut wide[..16 * columns];
                for values in values.chunks(wide.len()) {
                    add(wide, values);
                }
                for (column, total) in totals[patch.position..][..columns].iter_mut().enumerate() {
                    *total += (0..16).map(|row| wide[row * columns + column]).sum::<f64>();
                }
            }
            _ => {
                for (row, values) in rows {
                    add(&mut totals[patch.row_start(row)..], values);
                }
            }
        }
    });
}
