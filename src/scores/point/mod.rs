//! Scores for point forecasts.

pub(super) mod families;
mod measure;
mod sifted;
mod summed;
pub(super) mod uniform;

pub use measure::Measure;

use crate::array::Rule;
use crate::drivers::{Block, Kernel, Operand, Output, Scored};
use crate::error::{Result, require};
use families::{Expectile, Family, Huber, Quantile, Sided};
use measure::Mixed;
use summed::Summed;
use uniform::Uniform;

/// The elementary score is k without caps, and k·min(|θ − y|, cap) with them.
#[derive(Debug, Clone)]
pub struct Point {
    k: Sided,
    caps: Option<Sided>,
    measure: Measure,
    probabilities: bool,
}

/// Runs the body with `$family` bound to the family of a [`Point`].
macro_rules! with_family {
    ($point:expr, $family:ident, $body:expr) => {
        match $point.caps {
            None => {
                let $family = Quantile;
                $body
            }
            Some(caps) if caps == Point::UNCAPPED => {
                let $family = Expectile;
                $body
            }
            Some(caps) => {
                let $family = Huber(caps);
                $body
            }
        }
    };
}

impl Point {
    const UNCAPPED: Sided = Sided::both(f64::INFINITY);

    /// `caps` are for under- and over-forecasts. `probabilities` confines the data to [0, 1].
    pub fn new(
        alpha: f64,
        caps: Option<(f64, f64)>,
        measure: Measure,
        probabilities: bool,
    ) -> Result<Self> {
        require(
            alpha > 0.0 && alpha < 1.0,
            "alpha must lie strictly between 0 and 1",
        )?;
        let caps = caps.map(|(under, over)| Sided { under, over });
        let positive = caps.is_none_or(|caps| caps.under > 0.0 && caps.over > 0.0);
        require(positive, "a cap must be positive")?;
        // The quadrature's panels narrow as the power grows.
        let modest = !matches!(measure, Measure::Power(power) if power.abs() > 100.0);
        require(modest, "power must lie between -100 and 100")?;
        let singular = matches!(measure, Measure::Power(_) | Measure::Logit);
        let uncapped = caps == Some(Self::UNCAPPED);
        require(uncapped || !singular, "a deviance takes no caps")?;
        let k = Sided {
            under: alpha,
            over: 1.0 - alpha,
        };
        Ok(Self {
            k,
            caps,
            measure,
            probabilities,
        })
    }

    /// A score for the median, or with `by_distance` for the mean.
    pub fn symmetric(by_distance: bool, measure: Measure, probabilities: bool) -> Self {
        Self {
            k: Sided::both(0.5),
            caps: by_distance.then_some(Self::UNCAPPED),
            measure,
            probabilities,
        }
    }

    pub fn fcst_rule(&self) -> Rule {
        match self.measure {
            _ if self.probabilities => Rule::PROBABILITY,
            Measure::Power(_) => Rule::NON_NEGATIVE,
            _ => Rule::FINITE,
        }
    }

    pub fn elementary(&self, x: f64, y: f64, theta: f64) -> f64 {
        if x.min(y) <= theta && theta < x.max(y) {
            let distance = (theta - y).abs();
            self.k.pick(x, y) * with_family!(self, family, family.at(distance, x, y))
        } else {
            0.0
        }
    }

    pub fn integrate(&self, x: &[f64], y: &[f64], block: &Block, out: &mut Output) {
        let (cases, measure, k) = (0..block.len, &self.measure, self.k);
        with_family!(self, family, {
            if let Measure::Uniform(density) = *measure {
                let integrand = Uniform::new(family, k.scaled(density), x, y, block);
                out.integrate(block, cases, &integrand);
            } else {
                let mixed = Mixed {
                    family,
                    measure,
                    k,
                    x,
                    y,
                };
                out.integrate(block, cases, &mixed);
            }
        });
    }
}

impl Kernel for Point {
    fn operands(&self, domain: (f64, f64)) -> Vec<Operand> {
        vec![Operand::Single(self.fcst_rule().within(domain))]
    }

    fn obs_rule(&self) -> Rule {
        match self.measure {
            Measure::Power(power) if power >= 2.0 => Rule::POSITIVE,
            Measure::Power(power) if power < 0.0 => Rule::FINITE,
            _ => self.fcst_rule(),
        }
    }

    fn cost(&self, _items: usize, interval: usize) -> usize {
        match self.measure {
            Measure::Uniform(_) => interval,
            _ => 200 + 20 * interval,
        }
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored {
        self.integrate(block.operand(0), block.obs(), block, out);
        Ok(())
    }

    fn sum(&self, block: &Block, factors: Option<&[f64]>, sums: &mut [f64]) -> bool {
        let Measure::Uniform(density) = self.measure else {
            return false;
        };
        let (k, x, y) = (self.k.scaled(density), block.operand(0), block.obs());
        with_family!(self, family, {
            let integrand = Uniform::new(family, k, x, y, block);
            Summed { integrand, factors }.add_to(block, sums)
        })
    }
}
