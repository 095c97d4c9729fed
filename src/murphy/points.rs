//! The Murphy curves of quantile and expectile forecasts, summed straight from the cases.
//!
//! Such a case has one span, from the forecast to the observation. Building the spans of each side
//! and then sorting them into its [`Table`] takes three passes. Here one branch-free loop adds each
//! case to the table of whichever side it is on. It adds the same terms in the same order, and so
//! gives the same bits.

use std::ops::Range;

use super::grid::Grid;
use super::table::{Table, level_and_pivot};
use super::{Sample, Side, split};
use crate::drivers::Control;
use crate::error::{Result, filled};
use crate::simd::{min, vectorized};

/// The cases that are placed among the thresholds at a time.
const RUN: usize = 256;

/// Adds the cases' curves to `out`: first that of under-forecasts, then that of over-forecasts.
///
/// `factors` are those of [`Piecewise::single_span`](super::Piecewise::single_span), and `N` is 1
/// for a quantile and 2 for an expectile. There must be at least one threshold.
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
    let (mut values, mut positions, ones) = ([0.0; 2 * RUN], [0; 2 * RUN], [1.0; RUN]);
    for run in split(cases, RUN) {
        control.check()?;
        let (count, obs) = (run.len(), &sample.obs[run.clone()]);
        let weights = sample.weights.map_or(&ones[..], |all| &all[run.clone()]);
        values[..count].copy_from_slice(&sample.forecast[run]);
        values[count..2 * count].copy_from_slice(obs);
        grid.find_positions(&mut values[..2 * count], &mut positions);
        let (of_forecasts, of_obs) = positions.split_at(count);
        let cases = of_forecasts.iter().zip(of_obs).zip(obs.iter().zip(weights));
        let (slots, padded) = (&mut slots[..], &padded[..]);
        vectorized!(for ((&at_x, &at_y), (&y, &weight)) in cases {
            let (at_x, at_y) = (at_x as usize, at_y as usize);
            let side = usize::from(at_x > at_y);
            let (level, pivot) = level_and_pivot(at_x, at_y);
            let row = std::hint::select_unpredictable(at_x == at_y, rows - 1, level);
            let (first, slope) = ((side * rows + row) * width, weight * factors[side]);
            // Each half of the span is expanded about its threshold nearest to the observation.
            for (position, nearest) in [(at_y, at_y), (at_x, pivot)] {
                let distance = min((padded[nearest + side] - y).abs(), f64::MAX);
                let slot = &mut slots[first + position];
                let term = |power| {
                    if power + 1 < N {
                        distance * slope
                    } else {
                        slope
                    }
                };
                *slot = std::array::from_fn(|power| slot[power] + term(power));
            }
        });
    }
    let sides = slots.chunks(rows * width).zip(out.chunks_mut(len));
    for (side, (slots, out)) in Side::BOTH.into_iter().zip(sides) {
        Table::from_slots(slots, len, sample.kernel.falls(side)).add_sums(thresholds, out);
    }
    Ok(())
}
