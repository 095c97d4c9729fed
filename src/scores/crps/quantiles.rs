//! The CRPS of a set of quantiles: twice their mean pinball loss.
//!
//! A quantile x at level α adds a constant k to the integrand at every threshold between x and the
//! observation y. For n levels of equal weight, k is 2α/n if x is too low and 2(1 − α)/n if it is
//! too high. `Atoms` integrates these against the regions' weights. Its `x` and `k` have a row for
//! each level and a lane (a column) for each of 16 cases.

use std::ops::Range;

use super::LANES;
use super::atoms::Atoms;
use crate::array::Rule;
use crate::drivers::{Block, Kernel, Operand, Output, Scored};
use crate::error::{Result, require};
use crate::murphy::{Case, Degree, Piecewise, Side, Spans};
use crate::regions::{Regions, Values};
use crate::scores::expect_items;
use crate::scores::point::families::{Sided, if_parted};
use crate::simd::{Real, lanewise};

pub struct Quantiles {
    /// Each level's k for an under-forecast and for an over-forecast.
    k: Vec<Sided>,
    /// How much each level counts, as a share of the heaviest.
    weights: Vec<f64>,
    /// Whether a case that lacks some quantiles is scored on the rest. If not, it is missing.
    ragged: bool,
}

impl Quantiles {
    /// Without `weights`, all levels count equally.
    pub fn new(levels: &[f64], weights: Option<&[f64]>, ragged: bool) -> Result<Self> {
        let valid = !levels.is_empty() && levels.iter().all(|level| (0.0..=1.0).contains(level));
        require(valid, "there must be levels, all from 0 to 1")?;
        let mut weights = weights.map_or_else(|| vec![1.0; levels.len()], <[f64]>::to_vec);
        let heaviest = weights.iter().copied().fold(0.0, f64::max);
        let valid = weights.iter().all(|w| (0.0..f64::INFINITY).contains(w)) && heaviest > 0.0;
        require(
            valid && weights.len() == levels.len(),
            "each level needs a finite weight that is not negative, and one must be positive",
        )?;
        for weight in &mut weights {
            *weight /= heaviest;
        }
        let total: f64 = weights.iter().sum();
        let k = |(&under, weight): (&f64, &f64)| {
            let over = 1.0 - under;
            Sided { under, over }.scaled(2.0 * weight / total)
        };
        let k = levels.iter().zip(&weights).map(k).collect();
        Ok(Self { k, weights, ragged })
    }

    /// Hands `score` each run of the block's cases.
    fn each_run(
        &self,
        block: &Block,
        out: &mut Output,
        score: impl Fn(&mut Output, Range<usize>, &Atoms<LANES>),
    ) -> Scored {
        out.with_rows::<LANES>(2 * self.k.len(), |out, rows| {
            let (x, k) = rows.split_at_mut(self.k.len());
            for cases in block.runs(LANES) {
                let gappy = block.load(cases.start, x)?;
                if gappy && !self.ragged {
                    out.mark_incomplete(cases.clone(), x);
                }
                let y = Values::Each(&block.obs()[cases.clone()]).lanes();
                let (quantiles, factors) = (&*x, &mut *k);
                lanewise!(LANES, |zero, at| {
                    let y = zero.load(&y, at);
                    for ((x, k), sided) in quantiles.iter().zip(factors.iter_mut()).zip(&self.k) {
                        sided.pick(zero.load(x, at), y).store(k, at);
                    }
                });
                if gappy && self.ragged {
                    let empty = cases.clone().zip(self.close_gaps(x, k, y));
                    for (case, _) in empty.filter(|&(_, empty)| empty) {
                        out.mark_missing(case);
                    }
                }
                score(out, cases, &Atoms { x, k, y });
            }
            Ok(())
        })
    }

    /// The factor that turns a mean over all levels into a mean over the levels that are present.
    /// It is infinite if those have no weight.
    fn stretch(&self, quantiles: impl Iterator<Item = f64>) -> f64 {
        let present = quantiles.zip(&self.weights).filter(|(x, _)| !x.is_nan());
        // An empty `sum` is −0, which would make this −∞.
        let present = present.fold(0.0, |sum, (_, weight)| sum + weight);
        self.weights.iter().sum::<f64>() / present
    }

    /// Takes the missing quantiles out of each lane's score, and says which lanes have no others.
    fn close_gaps(
        &self,
        x: &mut [[f64; LANES]],
        k: &mut [[f64; LANES]],
        y: [f64; LANES],
    ) -> [bool; LANES] {
        std::array::from_fn(|lane| {
            let stretch = self.stretch(x.iter().map(|row| row[lane]));
            for (x, k) in x.iter_mut().zip(k.iter_mut()) {
                (x[lane], k[lane]) = if x[lane].is_nan() {
                    (y[lane], 0.0)
                } else {
                    (x[lane], k[lane] * stretch)
                };
            }
            stretch.is_infinite()
        })
    }
}

impl Piecewise for Quantiles {
    fn width(&self) -> usize {
        self.k.len()
    }

    fn degree(&self) -> Degree {
        Degree::Constant
    }

    #[inline]
    fn spans<const N: usize>(&self, side: Side, (forecast, y, weight): Case, out: &mut Spans<N>) {
        let mut weight = weight;
        if self.ragged {
            weight *= self.stretch(forecast.iter().copied());
        }
        for (&x, k) in forecast.iter().zip(&self.k) {
            out.push_step(side, x, y, weight * k.on(side));
        }
    }
}

impl Kernel for Quantiles {
    fn operands(&self, domain: (f64, f64)) -> Vec<Operand> {
        vec![Operand::Several(Rule::FINITE.within(domain))]
    }

    fn check_items(&self, name: &str, items: usize, _regions: &Regions) -> Result<()> {
        expect_items(name, items, self.k.len())
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored {
        self.each_run(block, out, |out, cases, atoms| {
            out.integrate(block, cases, atoms);
        })
    }

    fn score_at_thresholds(&self, block: &Block, out: &mut Output) -> Scored {
        self.each_run(block, out, |out, cases, Atoms { x, k, y }| {
            out.weigh(block, cases, |threshold, terms| {
                let (cut, mut scores) = (&threshold.cut.lanes::<LANES>(), [0.0; LANES]);
                let totals = &mut scores;
                lanewise!(LANES, |zero, at| {
                    let (y, cut, mut total) = (zero.load(y, at), zero.load(cut, at), zero);
                    for (x, k) in x.iter().zip(k.iter()) {
                        total += if_parted(zero.load(x, at), y, cut, zero.load(k, at));
                    }
                    total.store(totals, at);
                });
                terms.copy_from_slice(&scores[..terms.len()]);
            });
        })
    }
}
