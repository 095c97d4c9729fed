//! The CRPS of a normal or a logistic distribution, censored or not.
//!
//! Both are symmetric, so (1 − F)² above the observation is F² below it, mirrored.

use std::f64::consts::FRAC_2_SQRT_PI;

use crate::array::Rule;
use crate::drivers::{Block, Kernel, Operand, Output, Scored};
use crate::error::{Result, require};
use crate::quadrature::{Density, Nodes, Position, integrate, nodes_from};
use crate::regions::{Curve, Integrand, Sigmoid, Split, Tail, Values};
use crate::scores::point::families::{Quantile, Sided};
use crate::scores::point::uniform::Uniform;
use crate::simd::{clamp, max, min};

/// The operands are loc and scale, then lower and upper if censored.
#[derive(Clone, Copy)]
pub struct Distribution {
    kind: Sigmoid,
    censored: bool,
}

impl Distribution {
    pub fn new(kind: Sigmoid, censored: bool) -> Result<Self> {
        require(
            kind != Sigmoid::Arctan,
            "the distribution must be normal or logistic",
        )?;
        Ok(Self { kind, censored })
    }

    fn is_normal(self) -> bool {
        self.kind == Sigmoid::Normal
    }

    /// Half the mean distance between two draws.
    fn half_spread(self) -> f64 {
        if self.is_normal() {
            0.5 * FRAC_2_SQRT_PI
        } else {
            1.0
        }
    }
}

impl Kernel for Distribution {
    fn operands(&self, domain: (f64, f64)) -> Vec<Operand> {
        let mut rules = vec![Rule::FINITE, Rule::POSITIVE];
        if self.censored {
            rules.push(Rule::new(f64::NEG_INFINITY, f64::MAX, "must be below inf").within(domain));
            rules.push(Rule::new(f64::MIN, f64::INFINITY, "must be above -inf").within(domain));
        }
        rules.into_iter().map(Operand::Single).collect()
    }

    fn cost(&self, _items: usize, interval: usize) -> usize {
        if interval == 1 { 20 } else { 100 * interval }
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored {
        let (y, cases) = (block.obs(), 0..block.len);
        let mut bounds = [f64::NEG_INFINITY, f64::INFINITY].map(Values::Same);
        if self.censored {
            let (lower, upper) = (block.operand(2), block.operand(3));
            if let Some(case) = cases.clone().find(|&case| lower[case] > upper[case]) {
                let rule = format!("must not be below lower ({})", lower[case]);
                return Err(block.fault(3, case, None, &rule));
            }
            // Between a bound and an observation beyond it, the integrand is 1.
            let x: Vec<_> = cases
                .clone()
                .map(|i| clamp(y[i], lower[i], upper[i]))
                .collect();
            let beyond = Uniform::new(Quantile, Sided::both(1.0), &x, y, block);
            out.integrate(block, cases.clone(), &beyond);
            bounds = [lower, upper].map(Values::Each);
        }
        let forecasts = Forecasts {
            distribution: *self,
            tail: self.kind.tail(),
            loc: block.operand(0),
            scale: block.operand(1),
            bounds,
            y,
        };
        out.integrate(block, cases, &forecasts);
        Ok(())
    }
}

struct Forecasts<'a> {
    distribution: Distribution,
    tail: &'static Tail,
    loc: &'a [f64],
    scale: &'a [f64],
    bounds: [Values<'a>; 2],
    y: &'a [f64],
}

impl Integrand for Forecasts<'_> {
    fn against(&self, case: usize, curve: &Curve) -> Split {
        let (loc, scale) = (self.loc[case], self.scale[case]);
        let [lower, upper] = self.bounds.map(|bound| bound.at(case));
        if loc.is_nan() || scale.is_nan() || self.y[case].is_nan() {
            return Split::default();
        }
        let (a, b) = curve.support();
        let (low, high) = (max(lower, a), min(upper, b));
        let y = clamp(self.y[case], low, high);
        // Where the bounds leave the bulk in, the whole score is never small beside the scale.
        let bulky = lower < loc + scale && upper > loc - scale && upper - lower > scale;
        let side = |direction: f64, low: f64, high: f64| {
            let side = Side {
                distribution: self.distribution,
                tail: self.tail,
                bulky,
                loc,
                scale,
                direction,
            };
            if low < high {
                side.against(curve, low, high)
            } else {
                Split::default()
            }
        };
        side(1.0, low, y) + side(-1.0, y, high)
    }

    fn flat(&self, a: Values, b: Values, height: f64, out: &mut [f64]) {
        let everywhere = matches!(
            (a, b),
            (Values::Same(f64::NEG_INFINITY), Values::Same(f64::INFINITY))
        );
        let (tail, half_spread) = (self.tail, self.distribution.half_spread());
        for (case, out) in out.iter_mut().enumerate() {
            let integral = if everywhere && !self.distribution.censored {
                let (distance, scale) = ((self.y[case] - self.loc[case]).abs(), self.scale[case]);
                distance + scale * (2.0 * tail.integral(distance / scale) - half_spread)
            } else {
                self.against(case, &Curve::Flat(a.at(case), b.at(case)))
                    .rising
            };
            *out += height * integral;
        }
    }
}

/// F(z)² with z = direction · (θ − loc)/scale: the integrand below y (+1) or above it (−1).
struct Side {
    distribution: Distribution,
    tail: &'static Tail,
    /// Whether errors that are small beside the scale are small beside the whole score.
    bulky: bool,
    loc: f64,
    scale: f64,
    direction: f64,
}

impl Side {
    fn z(&self, from_loc: f64) -> f64 {
        self.direction * from_loc / self.scale
    }

    fn position(&self, z: f64) -> Position {
        Position::from(self.loc).plus(self.direction * z * self.scale)
    }

    /// The integral of F² up to `z`, less max(z, 0).
    fn excess(&self, z: f64) -> f64 {
        let in_tail = self.tail.integral_of_square(z.abs());
        if z <= 0.0 {
            return in_tail;
        }
        2.0 * self.tail.integral(z) - in_tail - self.distribution.half_spread()
    }

    /// The table is quick, but keeps few digits deep in the tail.
    fn cdf(&self, z: f64) -> f64 {
        if self.bulky || z > -2.0 {
            self.tail.sides(z).rising
        } else {
            self.distribution.kind.cdf(z)
        }
    }

    fn against(&self, curve: &Curve, low: f64, high: f64) -> Split {
        let (z_low, z_high) = (self.z(low - self.loc), self.z(high - self.loc));
        let (bottom, top) = (min(z_low, z_high), max(z_low, z_high));
        // The closed form cancels on a short interval and deep in the tail.
        let accurate = self.bulky || (32.0 * (high - low) > self.scale && top > -2.0);
        if accurate && matches!(curve, Curve::Flat(..)) {
            let split = clamp(self.loc, low, high);
            let past_loc = if self.direction > 0.0 {
                high - split
            } else {
                split - low
            };
            let excess = self.excess(top) - self.excess(bottom);
            let rising = max(past_loc + self.scale * excess, 0.0);
            return Split {
                falling: 0.0,
                rising,
            };
        }
        // Leave out the tail where F² is below e⁻³⁶ of its greatest value.
        let peak = min(top, 0.0);
        if self.cdf(peak).powi(2) == 0.0 {
            return Split::default();
        }
        let negligible = if self.distribution.is_normal() {
            -peak.hypot(6.0)
        } else {
            peak - 18.0
        };
        let (low, high, end) = (
            Position::from(low),
            Position::from(high),
            self.position(negligible),
        );
        let (from, to) = if self.direction > 0.0 {
            (low.max(end), high)
        } else {
            (low, high.min(end))
        };
        integrate(
            curve,
            from.max(f64::MIN.into()),
            to.min(f64::MAX.into()),
            self,
        )
    }
}

impl Density for Side {
    fn panel_end(&self, at: Position) -> Position {
        let z = self.z(at.minus(self.loc));
        let (certain, step) = if self.distribution.is_normal() {
            (8.5, 1.0 / (1.0 + 0.5 * max(-z, 0.0)))
        } else {
            (37.0, 1.5 + 0.25 * max(z, 0.0))
        };
        if z < certain + 1.0 {
            at.after(step * self.scale)
        } else if self.direction > 0.0 {
            Position::END
        } else {
            self.position(certain)
        }
    }

    fn masses(&self, at: Position, width: f64) -> Nodes {
        nodes_from(self.loc, at, width).map(|t| width * self.cdf(self.z(t)).powi(2))
    }
}
