//! The Weibull distribution of shape c: S = 1 − F = exp(−z^c).
//!
//! `squares` gives the integrals of F² = 1 − 2S + S² below z and of S² above it. Their sum is the
//! CRPS. S² is a Weibull tail too, and the integral of each is a tail of the gamma distribution of
//! shape 1/c.

use std::f64::consts::LN_2;

use super::prelude::*;
use special::Gamma;

pub const FAMILY: Description = Description {
    name: "weibull_min",
    shapes: &["c"],
    counts: false,
    covers: |[c, _]| (0.02..=2e4).contains(&c),
    rule: "must lie in [0.02, 2e4]",
    law: |&[c, _]| Box::new(Weibull::new(c)),
};

struct Weibull {
    c: Lanes,
    gamma: Gamma,
    /// The integral of S from 0 on.
    mean: Lanes,
    /// That of S², which is the mean of the lesser of two draws.
    least_of_two: Lanes,
}

impl Weibull {
    fn new(c: Lanes) -> Self {
        let gamma = Gamma::new(1.0 / c);
        let mean = gamma.factorial();
        let least_of_two = mean * (-LN_2 * gamma.a).exp();
        Self {
            c,
            gamma,
            mean,
            least_of_two,
        }
    }

    /// The integrals of Sⁿ up to z and from z on, given `power` = n z^c and their sum `whole`.
    fn integrals(&self, z: Lanes, power: Lanes, whole: Lanes) -> Tails {
        let (tails, _) = self.gamma.at(power);
        // The power underflows long before z is negligible.
        let tail_is_one = power.below(1e-20);
        Tails {
            below: tail_is_one.select(z, whole * tails.below),
            above: tail_is_one.select(whole - z, whole * tails.above),
        }
    }
}

impl Law for Weibull {
    fn support(&self) -> [Lanes; 2] {
        FROM_ZERO
    }

    fn bulk(&self, case: usize) -> Bulk {
        Bulk {
            centre: 1.0,
            spread: self.gamma.a[case].min(1.0),
            singular: Some(0.0),
        }
    }

    fn tails(&self, cases: Cases, z: Lanes) -> Tails {
        let exponent = -(cases.of(&self.c) * z.ln()).exp();
        Tails {
            below: -exponent.exp_m1(),
            above: exponent.exp(),
        }
    }

    fn crps(&self, z: Lanes) -> Terms {
        let of_tail = self.integrals(z, (self.c * z.ln()).exp(), self.mean);
        Terms::from(z) - 2.0 * of_tail.below + self.least_of_two
    }

    fn squares(&self, z: Lanes) -> Tails<Terms> {
        let power = (self.c * z.ln()).exp();
        let of_tail = self.integrals(z, power, self.mean);
        let squared = self.integrals(z, 2.0 * power, self.least_of_two);
        Tails {
            below: Terms::from(z) - 2.0 * of_tail.below + squared.below,
            // For a large shape the gamma's upper tail is small, but is found as a complement.
            // `blurred` raises the estimate of its rounding error.
            above: Terms::from(squared.above).blurred(1.0 + 5.0 * self.c),
        }
    }
}
