//! The Murphy curves of quantile and expectile forecasts, summed straight from the cases.
//!
//! Such a case has one span, from the forecast to the observation. Building the spans of each side
//! and then sorting them into its [`Table`] takes three passes. Here a vectorised loop finds each
//! case's two slots, in the table of whichever side it is on, and a branch-free loop adds to them.
//! The same terms are added in the same order, so the bits are the same.
//!
//! x is the forecast and y the observation. A value's *position* is the number of thresholds below
//! it. A table cuts each span at a *pivot*, the position in it with the most trailing zeros in
//! binary. It adds each half to a *slot*, whose row is that number of zeros (the `level`) and whose
//! column is the half's outer end. The two *sides* are under- and over-forecasts.

use std::ops::Range;

use super::grid::Grid;
use super::table::{Table, level_and_pivot};
use super::{Sample, Side, split};
use crate::drivers::Control;
use crate::error::{Result, filled};
use crate::simd::{min, vectorized};

/// The cases that are placed among the thresholds at a time.
const RUN: usize = 256;

/// For a run of cases, the two halves of each span: from the observation to the pivot, and from
/// there to the forecast.
struct Halves {
    slots: [[u32; RUN]; 2],
    /// Each half is expanded about its threshold nearest to the observation. These count from 1.
    origins: [[u32; RUN]; 2],
    slopes: [f64; RUN],
}

impl Halves {
    /// `at_x` and `at_y` are the positions of the forecasts and observations among the thresholds.
    #[inline(always)]
    #[allow(clippy::cast_possible_truncation)] // a table has few rows and thresholds
    fn locate(
        &mut self,
        [at_x, at_y]: [&[u32; RUN]; 2],
        weights: &[f64],
        [under, over]: [f64; 2],
        (rows, width): (usize, usize),
    ) {
        let (rows, width) = (rows as u32, width as u32);
        for (case, weight) in (0..RUN).zip(weights) {
            let (x, y) = (at_x[case], at_y[case]);
            let (side, (level, pivot)) = (u32::from(x > y), level_and_pivot(x, y));
            let row = side * rows + if x == y { rows - 1 } else { level };
            (self.slots[0][case], self.slots[1][case]) = (row * width + y, row * width + x);
            (self.origins[0][case], self.origins[1][case]) = (y + side, pivot + side);
            self.slopes[case] = weight * if x > y { over } else { under };
        }
    }

    /// Adds each half's polynomial to its slot: a constant if `N` is 1, and otherwise its value at
    /// the origin and its slope. `padded` is the thresholds, with a dummy at each end.
    #[inline(always)]
    fn add_to<const N: usize>(&self, slots: &mut [[f64; N]], padded: &[f64], obs: &[f64]) {
        for (case, y) in (0..RUN).zip(obs) {
            let slope = self.slopes[case];
            for half in 0..2 {
                let origin = padded[self.origins[half][case] as usize];
                let value = min((origin - y).abs(), f64::MAX) * slope;
                let term = |power| if power + 1 < N { value } else { slope };
                let slot = &mut slots[self.slots[half][case] as usize];
                *slot = std::array::from_fn(|power| slot[power] + term(power));
            }
        }
    }
}

/// Adds the cases' curves to `out`: first that of under-forecasts, then that of over-forecasts.
///
/// `factors` are those of [`Piecewise::single_span`](super::Piecewise::single_span), and `N` is 1
/// for a quantile and 2 for an expectile. There must be from 1 to 2,048 thresholds.
pub(super) fn add_curves<const N: usize>(
    (sample, cases): (Sample, Range<usize>),
    factors: [f64; 2],
    grid: &Grid,
    out: &mut [f64],
    control: &Control,
) -> Result<()> {
    let (thresholds, len) = (grid.thresholds, grid.thresholds.len());
    // Each side has a table's rows, and one more for the cases that cover no threshold.
    let (width, rows) = (len + 1, Table::<N>::rows(len) + 1);
    let mut slots = filled([0.0; N], 2 * rows * width)?;
    // With one more at each end, the threshold on either side of any position can be read.
    let padded = [&[0.0], thresholds, &[0.0]].concat();
    let (mut at_x, mut at_y, ones) = ([0; RUN], [0; RUN], [1.0; RUN]);
    let mut halves = Halves {
        slots: [[0; RUN]; 2],
        origins: [[0; RUN]; 2],
        slopes: [0.0; RUN],
    };
    for run in split(cases, RUN) {
        control.check()?;
        let obs = &sample.obs[run.clone()];
        let weights = sample
            .weights
            .map_or(&ones[..obs.len()], |all| &all[run.clone()]);
        grid.find_positions(&sample.forecast[run], &mut at_x);
        grid.find_positions(obs, &mut at_y);
        let (halves, positions) = (&mut halves, [&at_x, &at_y]);
        let (slots, padded) = (&mut slots[..], &padded[..]);
        vectorized!({
            halves.locate(positions, weights, factors, (rows, width));
            halves.add_to(slots, padded, obs);
        });
    }
    let sides = slots.chunks(rows * width).zip(out.chunks_mut(len));
    for (side, (slots, out)) in Side::BOTH.into_iter().zip(sides) {
        Table::from_slots(slots, len, sample.kernel.falls(side)).add_sums(thresholds, out);
    }
    Ok(())
}
