//! Scores for point forecasts: of quantiles, expectiles (such as the mean) and Huber means.
//!
//! Each is a mixture of elementary scores over the thresholds θ between the forecast x and the
//! observation y, and [`Point`] describes them all. The `Measure` says how much each θ counts: it
//! is uniform for the pinball loss and the squared error, and not for a deviance.
//!
//! `Point` is a `Kernel` for scoring blocks of cases, `Piecewise` for Murphy curves, and `Fused`
//! for quick sums.

mod deviance;
pub(super) mod families;
mod fused;
mod measure;
pub(super) mod uniform;

pub use measure::Measure;

use std::any::Any;

use crate::array::Rule;
use crate::drivers::{Block, Fused, Kernel, Operand, Output, Row, Scored};
use crate::error::{Result, require};
use crate::murphy::{Case, Degree, Piecewise, Side, Spans};
use crate::regions::Threshold;
use crate::simd::{Real, lanewise, max, min};
use deviance::Deviance;
use families::{Expectile, Huber, Quantile, Sided, if_parted};
use measure::Mixed;
use uniform::Uniform;

/// A point score. Its elementary score is k without caps (a quantile), and k·min(|θ − y|, cap) with
/// them (a Huber mean, or an expectile if the caps are infinite).
#[derive(Debug, Clone)]
pub struct Point {
    /// The level α for an under-forecast, and 1 − α for an over-forecast.
    k: Sided,
    caps: Option<Sided>,
    pub measure: Measure,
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

    /// `caps` are for under- and over-forecasts.
    pub fn new(alpha: f64, caps: Option<(f64, f64)>, measure: Measure) -> Result<Self> {
        require(
            alpha > 0.0 && alpha < 1.0,
            "alpha must lie strictly between 0 and 1",
        )?;
        let caps = caps.map(|(under, over)| Sided { under, over });
        let positive = caps.is_none_or(|caps| caps.under > 0.0 && caps.over > 0.0);
        require(positive, "a cap must be positive")?;
        let k = Sided {
            under: alpha,
            over: 1.0 - alpha,
        };
        Ok(Self {
            k,
            caps,
            measure,
            probabilities: false,
        })
    }

    /// A score for the median, or with `by_distance` for the mean. `probabilities` confines the
    /// data to [0, 1]. Only this form may have a measure with a pole.
    pub fn symmetric(by_distance: bool, measure: Measure, probabilities: bool) -> Self {
        Self {
            k: Sided::both(0.5),
            caps: by_distance.then_some(Self::UNCAPPED),
            measure,
            probabilities,
        }
    }

    /// The level and the caps of the functional that the score is consistent for.
    pub fn functional(&self) -> (f64, Option<(f64, f64)>) {
        (self.k.under, self.caps.map(|caps| (caps.under, caps.over)))
    }

    pub fn fcst_rule(&self) -> Rule {
        match self.measure {
            _ if self.probabilities => Rule::PROBABILITY,
            Measure::Power(_) => Rule::NON_NEGATIVE,
            _ => Rule::FINITE,
        }
    }

    #[cfg(feature = "python")]
    pub fn elementary(&self, x: f64, y: f64, theta: f64) -> f64 {
        if x.min(y) <= theta && theta < x.max(y) {
            use families::Family;
            let distance = (theta - y).abs();
            self.k.pick(x, y) * with_family!(self, family, family.at(distance, x, y))
        } else {
            0.0
        }
    }

    /// Adds each region's score to `out`, through the integrand that suits the measure.
    pub fn integrate(&self, x: &[f64], y: &[f64], block: &Block, out: &mut Output) {
        let (cases, measure, k) = (0..block.len, &self.measure, self.k);
        let for_the_mean = self.caps == Some(Self::UNCAPPED);
        if let Some(deviance) = Deviance::new(measure, k, x, y).filter(|_| for_the_mean) {
            return out.integrate(block, cases, &deviance);
        }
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

impl Piecewise for Point {
    fn width(&self) -> usize {
        1
    }

    fn degree(&self) -> Degree {
        self.caps.map_or(Degree::Constant, |_| Degree::Linear)
    }

    fn most_spans(&self) -> usize {
        1 + usize::from(self.caps.is_some_and(|caps| caps != Self::UNCAPPED))
    }

    fn single_span(&self) -> Option<[f64; 2]> {
        (self.most_spans() == 1).then_some([self.k.under, self.k.over])
    }

    fn falls(&self, side: Side) -> bool {
        self.caps.is_some() && side == Side::Under
    }

    /// The elementary score as polynomial pieces: `push` takes the two ends, an origin, and the
    /// coefficients about it. With caps, an under-forecast's pieces are polynomials of −θ.
    #[inline]
    fn spans<const N: usize>(&self, side: Side, (forecast, y, weight): Case, out: &mut Spans<N>) {
        let (x, slope) = (forecast[0], weight * self.k.on(side));
        match (side, self.caps.map(|caps| caps.on(side))) {
            (_, None) => out.push_step(side, x, y, slope),
            (Side::Under, Some(f64::INFINITY)) => out.push(x, y, -y, &[0.0, slope]),
            (Side::Over, Some(f64::INFINITY)) => out.push(y, x, y, &[0.0, slope]),
            (Side::Under, Some(cap)) => {
                let kink = first_at_or_past(y, -cap);
                out.push(x, kink, -kink, &[slope * cap]);
                out.push(x.max(kink), y, -y, &[0.0, slope]);
            }
            (Side::Over, Some(cap)) => {
                let kink = first_at_or_past(y, cap);
                out.push(y, x.min(kink), y, &[0.0, slope]);
                out.push(kink, x, kink, &[slope * cap]);
            }
        }
    }
}

/// `y + offset`, rounded up: far from 0, rounding down would put a threshold on the wrong side.
fn first_at_or_past(y: f64, offset: f64) -> f64 {
    let sum = y + offset;
    if sum - y < offset { sum.next_up() } else { sum }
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
            Measure::Power(_) | Measure::Logit => 8 * interval,
            Measure::Table(_) => 200 + 20 * interval,
        }
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored {
        self.integrate(block.operand(0), block.obs(), block, out);
        Ok(())
    }

    fn score_at_thresholds(&self, block: &Block, out: &mut Output) -> Scored {
        let (x, y, k) = (block.operand(0), block.obs(), self.k);
        // Without caps, the distance from the observation does not count.
        let (caps, least) = self
            .caps
            .map_or((Sided::both(1.0), 1.0), |caps| (caps, 0.0));
        out.weigh(
            block,
            0..block.len,
            |Threshold { at: theta, cut }, terms| {
                lanewise!(terms.len(), |zero, at| {
                    let (x, y, cut) = (zero.load(x, at), zero.load(y, at), cut.load(zero, at));
                    let distance = max((theta.load(zero, at) - y).abs(), zero.splat(least));
                    let loss = k.pick(x, y) * min(distance, caps.pick(x, y));
                    if_parted(x, y, cut, loss).store(terms, at);
                });
            },
        );
        Ok(())
    }

    fn fused(&self) -> Option<&dyn Fused> {
        matches!(self.measure, Measure::Uniform(_)).then_some(self)
    }
}

impl Fused for Point {
    fn serves(&self, other: &dyn Kernel) -> bool {
        let terms = |point: &Self| match point.measure {
            Measure::Uniform(density) => Some((point.k.scaled(density), point.caps)),
            _ => None,
        };
        (other as &dyn Any).downcast_ref().map(terms) == Some(terms(self))
    }

    fn sum(&self, row: &mut Row) {
        let Measure::Uniform(density) = self.measure else {
            unreachable!("only a uniform measure is fused")
        };
        with_family!(
            self,
            family,
            fused::sum(family, self.k.scaled(density), row)
        );
    }
}
