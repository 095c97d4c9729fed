//! Which outcomes the regions cover, so that kernels can skip cases or take a quicker path.
//!
//! A *cell* is a piece of a weight between two *knots*, which are thresholds that may vary by case.
//! `Knot::BOTTOM` and `Knot::TOP` are −∞ and ∞. Where a weight is 0 it has no cell.

use std::ops::Range;

use super::{Cell, Knot, Knots, Regions};
use crate::simd::{Real, lanewise, max, min};

impl Regions {
    /// The ends of each cell. A sigmoid or a fitted table covers the whole line.
    fn supports(&self) -> impl Iterator<Item = (Knot, Knot)> {
        self.cells.iter().map(|(cell, _)| match *cell {
            Cell::Flat(a, b) | Cell::Ramp(a, b) => (a, b),
            Cell::Sigmoid(..) | Cell::Table(_) => (Knot::BOTTOM, Knot::TOP),
        })
    }

    /// The cut points, if each region has weight 1 from one cut to the next and 0 elsewhere. The
    /// unweighted score has an empty list.
    pub(crate) fn cuts(&self) -> Option<Vec<Knot>> {
        let mut ends = vec![Knot::BOTTOM];
        for (region, (cell, shares)) in self.cells.iter().enumerate() {
            let (&Cell::Flat(start, end), [share]) = (cell, &shares[..]) else {
                return None;
            };
            if start != ends[region] || share.region != region || share.heights.rising != 1.0 {
                return None;
            }
            ends.push(end);
        }
        let covered = self.cells.len() == self.count && ends.pop() == Some(Knot::TOP);
        covered.then(|| ends.split_off(1))
    }

    /// Whether there may be outcomes that no region covers.
    pub(crate) fn have_gaps(&self) -> bool {
        // Cells in another order only cost a needless search.
        let reached = |reached, (start, end)| if start == reached { end } else { reached };
        self.supports().fold(Knot::BOTTOM, reached) != Knot::TOP
    }

    /// For each of `L` cases, the longest overlap of any cell with its interval from `low` to
    /// `high`. Where that is 0, every weight is 0 throughout the interval.
    pub(crate) fn reach<const L: usize>(
        &self,
        knots: &dyn Knots,
        cases: &Range<usize>,
        (low, high): (&[f64; L], &[f64; L]),
    ) -> [f64; L] {
        let mut overlaps = [0.0; L];
        for (a, b) in self.supports() {
            let (a, b) = (a.values(knots, cases), b.values(knots, cases));
            let longest = &mut overlaps;
            lanewise!(L, |zero, at| {
                let from = max(a.load_padded(zero, at), zero.load(low, at));
                let to = min(b.load_padded(zero, at), zero.load(high, at));
                max(to - from, zero.load(longest, at)).store(longest, at);
            });
        }
        overlaps
    }
}
