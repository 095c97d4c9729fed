//! The generalised extreme value distribution: F = exp(−t), with t = (1 + ξz)^(−1/ξ).
//!
//! The shape ξ is minus scipy's c, and S = 1 − F. `squares` gives the integrals of F² below z and
//! of S² above it, whose sum is the CRPS. `hazard` is ln(1 + ξz)/ξ, which is −ln t.
//!
//! Integrals of F are upper incomplete gamma functions of t, of order −ξ. Where t is small, those
//! of S are power series in t instead. Neither divides by ξ, so the Gumbel case needs no care.

use std::f64::consts::LN_2;

use super::pareto::{hazard, not_zero};
use super::prelude::*;
use crate::simd::Mask;
use special::{gamma_1p, series, upper_gamma_ratio};

pub const FAMILY: Description = Description {
    name: "genextreme",
    shapes: &["c"],
    counts: false,
    covers: |[c, _]| (-1.6..=30.0).contains(&c),
    rule: "must lie in [-1.6, 30]",
    law: |&[c, _]| Box::new(Gev::new(not_zero(-c))),
};

struct Gev {
    xi: Lanes,
    /// This and `half_mean_difference` are NaN unless −1 ≤ ξ < 0.98.
    mean: Lanes,
    /// E|Z − Z′|/2, for two independent draws.
    half_mean_difference: Lanes,
}

impl Gev {
    fn new(xi: Lanes) -> Self {
        let closed = xi.below(0.98).and(xi.above(-1.000_001));
        let (gamma, mean) = gamma_1p(closed.select(-xi, f64::NAN));
        let half_mean_difference = gamma * (LN_2 * xi).exp_m1() / xi;
        Self {
            xi,
            mean,
            half_mean_difference,
        }
    }

    /// Which lanes have a large t (above 4), and the integral of the tail beyond z: that of exp(−t)
    /// below z in those lanes, and that of 1 − exp(−t) above z in the others.
    ///
    /// It is NaN for t between 4 and −ξ, which leaves those cases to the quadrature.
    fn outer(&self, z: Lanes, t: Lanes) -> (Mask, Lanes) {
        let (order, large) = (-self.xi, t.above(4.0));
        let small = large.select(0.0, t);
        let sum = series(
            #[inline(always)]
            |n| small * (order + n) / ((order + (n + 1.0)) * -(n + 1.0)),
        );
        let mut ratio = small * sum / (order + 1.0);
        if large.any() {
            let lower = (-t).exp() * upper_gamma_ratio(order, large.select(t, 1e30));
            ratio = large.select(lower, ratio);
        }
        (large, (1.0 + self.xi * z).max(0.0) * ratio)
    }

    /// The CRPS as E|Z − z| − E|Z − Z′|/2, given the result of `outer` at z.
    fn crps_from(&self, z: Lanes, (large, outer): (Mask, Lanes)) -> Terms {
        Terms::from(large.select(self.mean - z, z - self.mean)) + 2.0 * outer
            - self.half_mean_difference
    }
}

impl Law for Gev {
    fn support(&self) -> [Lanes; 2] {
        let (heavy, end) = (self.xi.above(0.0), -1.0 / self.xi);
        [
            heavy.select(end, f64::NEG_INFINITY),
            heavy.select(f64::INFINITY, end),
        ]
    }

    fn bulk(&self, case: usize) -> Bulk {
        Bulk {
            centre: 0.0,
            spread: 1.0,
            singular: Some(-1.0 / self.xi[case]),
        }
    }

    fn tails(&self, cases: Cases, z: Lanes) -> Tails {
        let exponent = -(-hazard(cases.of(&self.xi), z)).exp();
        Tails {
            below: exponent.exp(),
            above: -exponent.exp_m1(),
        }
    }

    fn crps(&self, z: Lanes) -> Terms {
        self.crps_from(z, self.outer(z, (-hazard(self.xi, z)).exp()))
    }

    fn squares(&self, z: Lanes) -> Tails<Terms> {
        let t = (-hazard(self.xi, z)).exp();
        let (undoubled, (large, doubled)) = (self.outer(z, t), self.outer(z, 2.0 * t));
        // F² is F with t doubled, and S² = 2S − (1 − F²).
        let outer = Terms::select(
            large,
            doubled.into(),
            Terms::from(2.0 * undoubled.1) - doubled,
        );
        Tails::from_outer(
            // The lanes that are not `large`, in which `outer` is the integral above z.
            large.select(0.0, 1.0).above(0.0),
            outer,
            self.crps_from(z, undoubled),
        )
    }
}
