//! Isotonic recalibration: the best forecasts that keep the order of the given ones.
//!
//! Sort the cases by their forecasts, and take any threshold θ. The fitted values never decrease,
//! so the cases that are fitted above θ are all those after some cut. Up to a constant, the fit's
//! elementary score at θ is the sum over those cases of the identification function V(θ, y). That
//! sum is least when the sum over the cases before the cut is greatest, so the best cut is where
//! the running sum of V peaks. The best cut never moves back as θ grows. One fit is therefore the
//! best at every θ, and so for every consistent score (Jordan, Mühlemann and Ziegel 2022,
//! doi:10.1007/s10463-021-00808-0).
//!
//! The fit is found by splitting. A block is a run of the sorted cases, and its bracket is an
//! interval known to hold all their fitted values. We try a θ in the bracket, and find the best cut
//! in one pass over the block. A cut inside the block splits it in two, and a cut at either end
//! narrows the bracket. For a quantile, bisection goes on until the bracket holds one observation.
//! For an expectile or a Huber mean V is continuous, and Newton's method finds the value.
//!
//! For a quantile at level α, V(θ, y) = 1{y ≤ θ} − α. For a Huber mean that caps errors at a below
//! and b above, V(θ, y) = |1{y ≤ θ} − α| · clamp(θ − y, −a, b). An expectile has infinite caps.
//!
//! The module `potential` makes a different isotonic fit, of whole distributions, for the CRPS.

#[cfg(any(test, feature = "python"))]
pub(crate) mod potential;
#[cfg(test)]
mod tests;

use std::ops::Range;

use crate::drivers::Control;
use crate::error::{Result, reserve};
use crate::simd::{max, min};

/// Newton's steps in one block, after which it is only bisected.
const NEWTON_STEPS: usize = 8;
/// Work on up to this many cases is too brief to share among threads, or to check for Ctrl-C.
const BATCH: usize = 1 << 14;
const LANES: usize = 8;

/// What is fitted. It is a quantile if there are no `caps`. Otherwise they limit the errors of
/// under- and over-forecasts, and are finite for a Huber mean and infinite for an expectile.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Functional {
    pub level: f64,
    pub caps: Option<(f64, f64)>,
}

/// Cases with nothing missing. The slices have the same length.
#[derive(Clone, Copy)]
pub(crate) struct Sample<'a> {
    pub fcst: &'a [f64],
    pub obs: &'a [f64],
    pub weights: Option<&'a [f64]>,
}

/// A group's cases in order of their forecasts.
#[derive(Default)]
struct Sorted {
    /// Each forecast as an integer of the same order, and its place in the group.
    keys: Vec<(i64, usize)>,
    obs: Vec<f64>,
    weights: Vec<f64>,
    /// Whether a case's forecast exceeds the one before. Equal forecasts are never parted.
    rises: Vec<bool>,
}

/// What one pass over a block finds.
struct Pass {
    /// How many of the cases are best fitted at or below θ.
    cut: usize,
    /// The sums of V, of |V| and of V's derivative in θ.
    total: f64,
    absolute: f64,
    slope: f64,
}

/// What becomes of a block: one fitted value for all its cases, or a cut in two.
enum Outcome {
    Constant(f64),
    /// The number of cases in the lower part, and the brackets of both.
    Cut(usize, [(f64, f64); 2]),
}

/// Fits each group separately. Group `i` has the cases `starts[i]..starts[i + 1]`.
pub(crate) fn recalibrate(
    functional: Functional,
    sample: Sample,
    starts: &[usize],
    out: &mut [f64],
    control: &Control,
) -> Result<()> {
    if starts.len() > 2 && out.len() > BATCH {
        let middle = starts.len() / 2;
        let (early, late) = out.split_at_mut(starts[middle] - starts[0]);
        control.join(
            || recalibrate(functional, sample, &starts[..=middle], early, control),
            || recalibrate(functional, sample, &starts[middle..], late, control),
        )?;
        return Ok(());
    }
    let mut cases = Sorted::default();
    for group in starts.windows(2) {
        cases.fill(sample, group[0]..group[1])?;
        let fitted = &mut out[group[0] - starts[0]..group[1] - starts[0]];
        functional.fit(&cases, fitted, control)?;
    }
    Ok(())
}

impl Sorted {
    fn fill(&mut self, sample: Sample, group: Range<usize>) -> Result<()> {
        let (fcst, obs) = (&sample.fcst[group.clone()], &sample.obs[group.clone()]);
        let keys = fcst.iter().map(|&x| order_key(x));
        refill(&mut self.keys, keys.zip(0..fcst.len()))?;
        self.keys.sort_unstable_by_key(|&(key, _)| key);
        let keys = &self.keys;
        refill(&mut self.obs, keys.iter().map(|&(_, at)| obs[at]))?;
        let rises = (0..keys.len()).map(|at| keys[at].0 > keys[at.saturating_sub(1)].0);
        refill(&mut self.rises, rises)?;
        let Some(weights) = sample.weights.map(|weights| &weights[group]) else {
            return refill(&mut self.weights, keys.iter().map(|_| 1.0));
        };
        let heaviest = heaviest(weights);
        let relative = keys.iter().map(|&(_, at)| weights[at] / heaviest);
        refill(&mut self.weights, relative)
    }

    /// Sums V along a block, and finds where the running sum peaks. `v_at` takes an observation,
    /// and gives V and its derivative in θ.
    #[inline(always)]
    fn peak(&self, block: Range<usize>, v_at: impl Fn(f64) -> (f64, f64)) -> Pass {
        let (mut total, mut absolute, mut slope, mut highest, mut cut) = (0.0, 0.0, 0.0, 0.0, 0);
        let (obs, rises) = (&self.obs[block.clone()], &self.rises[block.clone()]);
        let cases = obs.iter().zip(&self.weights[block]).zip(rises);
        for (index, ((&y, weight), &rises)) in cases.enumerate() {
            if rises && total >= highest {
                (highest, cut) = (total, index);
            }
            let (value, derivative) = v_at(y);
            total += weight * value;
            absolute += weight * value.abs();
            slope += weight * derivative;
        }
        Pass {
            cut: if total >= highest { obs.len() } else { cut },
            total,
            absolute,
            slope,
        }
    }
}

/// An integer that sorts as the float does, and is the same for both zeros.
fn order_key(x: f64) -> i64 {
    let magnitude = x.abs().to_bits().cast_signed();
    if x < 0.0 { -magnitude } else { magnitude }
}

/// Weights are divided by this, so that they can neither overflow nor all underflow.
fn heaviest(weights: &[f64]) -> f64 {
    weights.iter().fold(f64::MIN_POSITIVE, |a, &b| max(a, b))
}

fn refill<T>(vector: &mut Vec<T>, values: impl ExactSizeIterator<Item = T>) -> Result<()> {
    vector.clear();
    reserve(vector, values.len())?;
    vector.extend(values);
    Ok(())
}

impl Functional {
    /// Cuts the cases into blocks until each is constant, and writes the fit in their original
    /// order.
    fn fit(self, cases: &Sorted, out: &mut [f64], control: &Control) -> Result<()> {
        let mut blocks = vec![(0..out.len(), (f64::MIN, f64::MAX))];
        while let Some((block, bracket)) = blocks.pop() {
            if block.len() > BATCH {
                control.check()?;
            }
            match self.cut_or_fit(cases, &block, bracket) {
                Outcome::Constant(value) => {
                    for &(_, at) in &cases.keys[block] {
                        out[at] = value;
                    }
                }
                Outcome::Cut(cut, brackets) => {
                    let halves = [block.start..block.start + cut, block.start + cut..block.end];
                    blocks.extend(halves.into_iter().zip(brackets));
                }
            }
        }
        Ok(())
    }

    /// Tries thresholds in the bracket until one cuts the block, or its constant value is found.
    fn cut_or_fit(self, cases: &Sorted, block: &Range<usize>, bracket: (f64, f64)) -> Outcome {
        let obs = &cases.obs[block.clone()];
        let (mut low, mut high) = self.narrowed(obs, bracket);
        let (mut root, mut steps) = (f64::NAN, 0..NEWTON_STEPS);
        while low < high {
            let newton = low <= root && root <= high && steps.next().is_some();
            let halfway = min(low.midpoint(high), high.next_down());
            let theta = if newton { root } else { halfway };
            let pass = self.pass(cases, block.clone(), theta);
            let above = min(theta.next_up(), high);
            if 0 < pass.cut && pass.cut < block.len() {
                return Outcome::Cut(pass.cut, [(low, theta), (above, high)]);
            }
            (low, high) = if pass.cut == 0 {
                (above, high)
            } else {
                (low, theta)
            };
            if self.caps.is_none() {
                (low, high) = self.narrowed(obs, (low, high));
                continue;
            }
            root = theta - pass.total / pass.slope;
            let balanced =
                pass.total.abs() <= f64::EPSILON * pass.absolute && pass.absolute.is_finite();
            if balanced || root == theta {
                return Outcome::Constant(theta);
            }
        }
        Outcome::Constant(high)
    }

    /// The bracket, shrunk to the range of the observations, which no fit leaves. A quantile is one
    /// of the observations, so its bracket shrinks to those that lie inside it.
    fn narrowed(self, obs: &[f64], (low, high): (f64, f64)) -> (f64, f64) {
        // Observations below `floor` or above `ceiling` are ignored. Each lane keeps the least and
        // the greatest of the others that it has seen.
        let (floor, ceiling) = self.caps.map_or((low, high), |_| (f64::MIN, f64::MAX));
        let (mut least, mut most) = ([high; LANES], [low; LANES]);
        let mut include = |values: &[f64]| {
            for ((least, most), &y) in least.iter_mut().zip(&mut most).zip(values) {
                *least = min(if y >= floor { y } else { high }, *least);
                *most = max(if y <= ceiling { y } else { low }, *most);
            }
        };
        let (runs, rest) = obs.as_chunks::<LANES>();
        for run in runs {
            include(run);
        }
        include(rest);
        let least = max(least.into_iter().fold(high, min), low);
        (least, min(most.into_iter().fold(least, max), high))
    }

    fn pass(self, cases: &Sorted, block: Range<usize>, theta: f64) -> Pass {
        let quantile_v = |y: f64| f64::from(y <= theta) - self.level;
        match self.caps {
            None => cases.peak(block, |y| (quantile_v(y), 0.0)),
            Some((under, over)) => cases.peak(block, |y| {
                let (asymmetry, error) = (quantile_v(y).abs(), theta - y);
                let capped = min(max(error, -under), over);
                (asymmetry * capped, asymmetry * f64::from(capped == error))
            }),
        }
    }
}
