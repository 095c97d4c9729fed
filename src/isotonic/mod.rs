//! Isotonic recalibration: the best forecasts that keep the order of the given ones.
//!
//! With the cases in order of their forecasts, a fit exceeds θ from some case on. Its elementary
//! score at θ is, but for a constant, the sum of the identification function V(θ, y) over those
//! cases, so the best place to start is where the running sum of V peaks. The best places move
//! upwards with θ, so one fit is the best at every θ, and for every consistent score (Jordan,
//! Mühlemann and Ziegel 2022, doi:10.1007/s10463-021-00808-0).
//!
//! A block of cases has a bracket that holds all its fitted values. One pass at a θ in the bracket
//! either cuts the block in two or narrows the bracket. Only V depends on the functional. Where V
//! is a step the bracket closes on the observations, and elsewhere Newton's method finishes.
//!
//! For a quantile at level α, V(θ, y) is 1{y ≤ θ} − α. For an expectile or a Huber mean it is the
//! size of that, times θ − y clamped to the caps.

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
/// Cases that are not worth sharing among threads.
const BATCH: usize = 1 << 14;
const LANES: usize = 8;

/// A quantile, or with caps for under- and over-forecasts a Huber mean or an expectile.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Functional {
    pub level: f64,
    pub caps: Option<(f64, f64)>,
}

/// Cases with nothing missing. There is a forecast and any weight for each observation.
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
    /// The sums of V, of its size and of its derivative.
    total: f64,
    size: f64,
    slope: f64,
}

/// What becomes of a block: one fitted value for all its cases, or a cut in two.
enum Outcome {
    Constant(f64),
    /// The number of cases in the lower part, and the brackets of both.
    Cut(usize, [(f64, f64); 2]),
}

/// Fits each group apart. `starts` has each group's first case, and then the number of cases.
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

    /// Sums V along a block, and finds where the running sum peaks. `identify` gives V and its
    /// derivative in θ, for an observation.
    #[inline(always)]
    fn peak(&self, block: Range<usize>, identify: impl Fn(f64) -> (f64, f64)) -> Pass {
        let (mut total, mut size, mut slope, mut highest, mut cut) = (0.0, 0.0, 0.0, 0.0, 0);
        let (obs, rises) = (&self.obs[block.clone()], &self.rises[block.clone()]);
        let cases = obs.iter().zip(&self.weights[block]).zip(rises);
        for (before, ((&y, weight), &rises)) in cases.enumerate() {
            if rises && total >= highest {
                (highest, cut) = (total, before);
            }
            let (value, derivative) = identify(y);
            total += weight * value;
            size += weight * value.abs();
            slope += weight * derivative;
        }
        Pass {
            cut: if total >= highest { obs.len() } else { cut },
            total,
            size,
            slope,
        }
    }
}

/// An integer that sorts as the float does, and is the same for both zeros.
fn order_key(x: f64) -> i64 {
    let size = x.abs().to_bits().cast_signed();
    if x < 0.0 { -size } else { size }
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
            match self.settle(cases, &block, bracket) {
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
    fn settle(self, cases: &Sorted, block: &Range<usize>, bracket: (f64, f64)) -> Outcome {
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
            let balanced = pass.total.abs() <= f64::EPSILON * pass.size && pass.size.is_finite();
            if balanced || root == theta {
                return Outcome::Constant(theta);
            }
        }
        Outcome::Constant(high)
    }

    /// The bracket, shrunk to the range of the observations, which no fit leaves. A quantile is one
    /// of the observations, so its bracket shrinks to those that lie inside it.
    fn narrowed(self, obs: &[f64], (low, high): (f64, f64)) -> (f64, f64) {
        let (floor, ceiling) = self.caps.map_or((low, high), |_| (f64::MIN, f64::MAX));
        let (mut least, mut most) = ([high; LANES], [low; LANES]);
        let mut meet = |values: &[f64]| {
            for ((least, most), &y) in least.iter_mut().zip(&mut most).zip(values) {
                *least = min(if y >= floor { y } else { high }, *least);
                *most = max(if y <= ceiling { y } else { low }, *most);
            }
        };
        let (runs, rest) = obs.as_chunks::<LANES>();
        for run in runs {
            meet(run);
        }
        meet(rest);
        let least = max(least.into_iter().fold(high, min), low);
        (least, min(most.into_iter().fold(least, max), high))
    }

    fn pass(self, cases: &Sorted, block: Range<usize>, theta: f64) -> Pass {
        let side = |y: f64| f64::from(y <= theta) - self.level;
        match self.caps {
            None => cases.peak(block, |y| (side(y), 0.0)),
            Some((under, over)) => cases.peak(block, |y| {
                let (k, error) = (side(y).abs(), theta - y);
                let capped = min(max(error, -under), over);
                (k * capped, k * f64::from(capped == error))
            }),
        }
    }
}
