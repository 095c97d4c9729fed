//! The potential CRPS: the CRPS of point forecasts after isotonic distributional regression
//! (Gneiting and others 2025, arXiv:2506.03744).
//!
//! At each threshold θ, the event y > θ is regressed isotonically on the forecasts. A case scores
//! its squared residual, integrated over θ against each region's weight. The fit changes only where
//! θ passes an observation, and `sweep` lists it for all thresholds at once as rectangles: a range
//! of cases, over a range of thresholds, with one fitted probability.
//!
//! This file adds up the rectangles. One that ends at or below a case's observation costs that case
//! (1 − p)² times the weight of its thresholds, and one that starts there or above costs it p²
//! times that weight. So the cases are visited twice, in rising and then in falling order of their
//! observations. Each visit adds the rectangles that it has passed to a segment tree over the
//! cases, and reads one case's sum. Only positive terms are added, so nothing cancels.

mod sweep;
#[cfg(test)]
mod tests;

use std::ops::Range;

use super::{BATCH, refill};
use crate::drivers::Control;
use crate::error::Result;
pub(crate) use sweep::{Rectangle, Sweep};

/// How many regions are summed side by side.
const WIDTH: usize = 4;
type Sums = [f64; WIDTH];

/// Series that lie end to end, each in rising order of its observations. Nothing is missing.
#[derive(Clone, Copy)]
pub(crate) struct Series<'a> {
    pub fcst: &'a [f64],
    pub weights: Option<&'a [f64]>,
    /// A row for each region: its weight, integrated from each observation to the next.
    pub masses: &'a [f64],
    pub regions: usize,
}

/// Writes a row of regions for each case. `starts` has each series' first case, and then the end.
pub(crate) fn potential_crps(
    series: Series,
    starts: &[usize],
    out: &mut [f64],
    control: &Control,
) -> Result<()> {
    let offset = |case: usize| (case - starts[0]) * series.regions;
    if starts.len() > 2 && out.len() > BATCH {
        let middle = starts.len() / 2;
        let (early, late) = out.split_at_mut(offset(starts[middle]));
        control.join(
            || potential_crps(series, &starts[..=middle], early, control),
            || potential_crps(series, &starts[middle..], late, control),
        )?;
        return Ok(());
    }
    let (mut sweep, mut scorer) = (Sweep::default(), Scorer::default());
    for ends in starts.windows(2) {
        let cases = ends[0]..ends[1];
        let weights = series.weights.map(|weights| &weights[cases.clone()]);
        sweep.run(&series.fcst[cases.clone()], weights, control)?;
        let rows = &mut out[offset(cases.start)..offset(cases.end)];
        rows.fill(0.0);
        for first in (0..series.regions).step_by(WIDTH) {
            let regions = first..series.regions.min(first + WIDTH);
            scorer.accumulate_masses(series, cases.clone(), regions.clone())?;
            scorer.score(&sweep, |case, sums| {
                let row = &mut rows[case * series.regions..][regions.clone()];
                for (score, sum) in row.iter_mut().zip(sums) {
                    *score += sum;
                }
            })?;
        }
    }
    Ok(())
}

/// Buffers for scoring one series at a time.
#[derive(Default)]
struct Scorer {
    /// The masses below each observation, and the rounding errors of those sums. With both, the
    /// mass between two close observations keeps its digits however far off the lowest one lies.
    below: Vec<(Sums, Sums)>,
    /// Node i has the children 2i and 2i + 1, and the second half are the cases in order of their
    /// forecasts. A case's sum is that of the nodes from it up to the root.
    tree: Vec<Sums>,
}

impl Scorer {
    /// Fills `below` with the running sums of the masses, for up to `WIDTH` regions.
    fn accumulate_masses(
        &mut self,
        series: Series,
        cases: Range<usize>,
        regions: Range<usize>,
    ) -> Result<()> {
        let (mut sums, mut errors) = ([0.0; WIDTH], [0.0; WIDTH]);
        let below = cases.map(|case| {
            let before = (sums, errors);
            for (lane, region) in regions.clone().enumerate() {
                let mass = series.masses[region * series.fcst.len() + case];
                let sum = sums[lane] + mass;
                let added = sum - sums[lane];
                errors[lane] += (sums[lane] - (sum - added)) + (mass - added);
                sums[lane] = sum;
            }
            before
        });
        refill(&mut self.below, below)
    }

    /// Calls `add` twice for each case, with the two parts of its scores.
    fn score(&mut self, sweep: &Sweep, mut add: impl FnMut(usize, Sums)) -> Result<()> {
        let (ranks, rectangles) = (sweep.ranks(), sweep.rectangles());
        refill(&mut self.tree, (0..2 * ranks.len()).map(|_| [0.0; WIDTH]))?;
        let mut rising = rectangles.iter().peekable();
        for (case, &rank) in ranks.iter().enumerate() {
            while let Some(passed) = rising.next_if(|next| next.thresholds.end <= case) {
                self.add(passed, passed.below);
            }
            add(case, self.read(rank));
        }
        self.tree.fill([0.0; WIDTH]);
        let mut falling = rectangles.iter().rev().peekable();
        for (case, &rank) in ranks.iter().enumerate().rev() {
            while let Some(passed) = falling.next_if(|next| next.thresholds.end > case) {
                self.add(passed, passed.above);
            }
            add(case, self.read(rank));
        }
        Ok(())
    }

    /// Adds a rectangle's cost, `residual`² times its mass, to the nodes that cover its cases.
    fn add(&mut self, rectangle: &Rectangle, residual: f64) {
        let (low, high) = (rectangle.thresholds.start, rectangle.thresholds.end);
        let (low, high) = (&self.below[low], &self.below[high]);
        let costs: Sums = std::array::from_fn(|lane| {
            let mass = (high.0[lane] - low.0[lane]) + (high.1[lane] - low.1[lane]);
            residual * residual * crate::simd::max(mass, 0.0)
        });
        if costs == [0.0; WIDTH] {
            return;
        }
        let leaves = self.tree.len() / 2;
        let (mut start, mut end) = (leaves + rectangle.ranks.start, leaves + rectangle.ranks.end);
        while start < end {
            // Node 0 is never read, and adding to it costs less than a mispredicted branch.
            add_to(&mut self.tree[start * (start & 1)], &costs);
            add_to(&mut self.tree[(end - 1) * (end & 1)], &costs);
            (start, end) = (start.div_ceil(2), end / 2);
        }
    }

    fn read(&self, rank: usize) -> Sums {
        let (mut node, mut sums) = (self.tree.len() / 2 + rank, [0.0; WIDTH]);
        while node > 0 {
            add_to(&mut sums, &self.tree[node]);
            node /= 2;
        }
        sums
    }
}

fn add_to(sums: &mut Sums, terms: &Sums) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum += term;
    }
}
