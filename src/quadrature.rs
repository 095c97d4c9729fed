//! Gauss–Legendre quadrature of a score's integrand against a piece of a region's weight.
//!
//! The integrand is a [`Density`], and the piece of weight is a `Curve`. The range is cut into
//! *panels*, each as long as both of them allow, and each panel gets the 8-point rule. The result
//! is a `Split`: the integral against the curve (`rising`), and against 1 minus it (`falling`).
//!
//! It serves every pairing that has no closed form. Panels depend on the case alone, so one case
//! never changes another's score.

use crate::regions::{Curve, Split};
use crate::simd::{max, times};

pub const ORDER: usize = 8;
pub type Nodes = [f64; ORDER];

/// The 8-point rule on [0, 1].
pub const NODES: Nodes = [
    0.019_855_071_751_231_884,
    0.101_666_761_293_186_64,
    0.237_233_795_041_835_5,
    0.408_282_678_752_175_1,
    0.591_717_321_247_825,
    0.762_766_204_958_164_5,
    0.898_333_238_706_813_4,
    0.980_144_928_248_768_1,
];
pub const WEIGHTS: Nodes = [
    0.050_614_268_145_188_13,
    0.111_190_517_226_687_24,
    0.156_853_322_938_943_63,
    0.181_341_891_689_181,
    0.181_341_891_689_181,
    0.156_853_322_938_943_63,
    0.111_190_517_226_687_24,
    0.050_614_268_145_188_13,
];

/// An outcome as an unrounded sum of two floats, so that nodes keep their digits at any offset.
#[derive(Clone, Copy, PartialEq, PartialOrd, Debug)]
pub struct Position {
    rounded: f64,
    rest: f64,
}

impl From<f64> for Position {
    #[inline]
    fn from(rounded: f64) -> Self {
        Self { rounded, rest: 0.0 }
    }
}

impl Position {
    pub const END: Self = Self {
        rounded: f64::INFINITY,
        rest: 0.0,
    };

    #[inline]
    pub fn plus(self, step: f64) -> Self {
        let (sum, error) = two_sum(self.rounded, step);
        if !sum.is_finite() {
            return sum.into();
        }
        let (rounded, rest) = two_sum(sum, error + self.rest);
        Self { rounded, rest }
    }

    /// A step that always advances, unless it is NaN.
    #[inline]
    pub fn after(self, step: f64) -> Self {
        self.plus(max(0f64.next_up(), step))
    }

    #[inline]
    pub fn minus(self, origin: impl Into<Self>) -> f64 {
        let origin = origin.into();
        (self.rounded - origin.rounded) + (self.rest - origin.rest)
    }

    #[inline]
    pub fn min(self, other: Self) -> Self {
        if other < self { other } else { self }
    }

    #[inline]
    pub fn max(self, other: Self) -> Self {
        if other > self { other } else { self }
    }
}

#[inline]
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let from_b = sum - a;
    (sum, (a - (sum - from_b)) + (b - from_b))
}

/// What a weight is integrated against.
pub trait Density {
    /// How far a panel that starts `at` may reach.
    fn panel_end(&self, _at: Position) -> Position {
        Position::END
    }

    /// The density at the nodes of a panel, times the panel's width.
    fn masses(&self, at: Position, width: f64) -> Nodes;
}

/// A closure is a density that one panel resolves, such as a polynomial.
impl<F: Fn(Position, f64) -> Nodes> Density for F {
    fn masses(&self, at: Position, width: f64) -> Nodes {
        self(at, width)
    }
}

/// The nodes of a panel, measured from `origin`.
#[inline]
pub fn nodes_from(origin: impl Into<Position>, at: Position, width: f64) -> Nodes {
    let start = at.minus(origin);
    NODES.map(|node| start + node * width)
}

/// The integrals of `density` against the falling and the rising side of `curve`.
pub fn integrate(curve: &Curve, from: Position, to: Position, density: &impl Density) -> Split {
    let (low, high) = curve.support();
    let (mut at, to) = (from.max(low.into()), to.min(high.into()));
    let mut total = Split::default();
    while at < to {
        let end = to.min(curve.panel_end(at)).min(density.panel_end(at));
        // Only a missing case, whose score is discarded, can fail to advance.
        let end = if end > at { end } else { to };
        let width = end.minus(at);
        let (falling, rising) = curve.sides(at, width);
        let masses = density.masses(at, width);
        total.falling += weighted_sum(&WEIGHTS, &falling, &masses);
        total.rising += weighted_sum(&WEIGHTS, &rising, &masses);
        at = end;
    }
    total.non_negative()
}

#[inline]
pub fn weighted_sum(weights: &Nodes, heights: &Nodes, masses: &Nodes) -> f64 {
    let terms: Nodes = std::array::from_fn(|i| weights[i] * times(heights[i], masses[i]));
    let [a, b, c, d, e, f, g, h] = terms;
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}

/// Weights at [`NODES`] for an integrand that is `u^power` times a smooth function; `power > −1`.
///
/// The smooth factor is expanded in Legendre polynomials, whose moments against `u^power` are
/// known.
pub fn singular_weights(power: f64) -> Nodes {
    std::array::from_fn(|i| {
        let t = 2.0 * NODES[i] - 1.0;
        let (mut previous, mut legendre) = (0.0, 1.0);
        let mut moment = 1.0 / (power + 1.0);
        let mut total = 0.0;
        for degree in 0..ORDER {
            let k = degree as f64;
            total += (2.0 * k + 1.0) * legendre * moment;
            moment *= (power - k) / (power + k + 2.0);
            let next = ((2.0 * k + 1.0) * t * legendre - k * previous) / (k + 1.0);
            (previous, legendre) = (legendre, next);
        }
        WEIGHTS[i] * total / libm::pow(NODES[i], power)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rule(weights: &Nodes, power: f64) -> f64 {
        weighted_sum(weights, &[1.0; ORDER], &NODES.map(|u| u.powf(power)))
    }

    #[test]
    fn the_rule_is_exact_to_degree_15() {
        for degree in (0..16).map(f64::from) {
            assert!((rule(&WEIGHTS, degree) * (degree + 1.0) - 1.0).abs() < 2e-15);
        }
    }

    #[test]
    fn the_singular_rule_is_exact_to_degree_7() {
        for power in [-0.99, -0.5, 0.0, 1.3] {
            for degree in (0..8).map(f64::from) {
                let got = rule(&singular_weights(power), power + degree);
                assert!((got * (power + degree + 1.0) - 1.0).abs() < 1e-11);
            }
        }
    }

    #[test]
    fn a_position_keeps_small_steps_far_from_zero() {
        let position = Position::from(1e15).plus(1e-9).plus(3e-9);
        assert!((position.minus(1e15) - 4e-9).abs() < 1e-24);
    }
}
