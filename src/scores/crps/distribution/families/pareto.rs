//! The generalised Pareto distribution of shape ξ (scipy's c): S = 1 − F = (1 + ξz)^(−1/ξ).
//!
//! `squares` gives the integrals of F² = 1 − 2S + S² below z and of S² above it. Their sum is the
//! CRPS. Every power of S has an elementary integral.

use super::prelude::*;

pub const FAMILY: Description = Description {
    name: "genpareto",
    shapes: &["c"],
    counts: false,
    covers: |[c, _]| (-100.0..=1.6).contains(&c),
    rule: "must lie in [-100, 1.6]",
    law: |&[c, _]| Box::new(Pareto(not_zero(c))),
};

/// With its shape ξ.
struct Pareto(Lanes);

/// ξ, or 1e-100 in place of a ξ too close to 0 to divide by. The difference is below the rounding.
pub(super) fn not_zero(xi: Lanes) -> Lanes {
    xi.abs().below(1e-100).select(1e-100, xi)
}

/// The cumulative hazard −ln S = ln(1 + ξz)/ξ.
#[inline(always)]
pub(super) fn hazard(xi: Lanes, z: Lanes) -> Lanes {
    (xi * z).max(-1.0).ln_1p() / xi
}

impl Pareto {
    /// The integral of Sⁿ from 0 to the z at which −ln S equals `hazard`.
    #[inline(always)]
    fn integral(&self, n: f64, hazard: Lanes) -> Lanes {
        ((self.0 - n) * hazard).exp_m1() / (self.0 - n)
    }
}

impl Law for Pareto {
    fn support(&self) -> [Lanes; 2] {
        [
            Lanes::ZERO,
            self.0.below(0.0).select(-1.0 / self.0, f64::INFINITY),
        ]
    }

    fn bulk(&self, case: usize) -> Bulk {
        Bulk {
            centre: 0.0,
            spread: 1.0,
            singular: Some(-1.0 / self.0[case]),
        }
    }

    fn tails(&self, cases: Cases, z: Lanes) -> Tails {
        vectorized!({
            let exponent = -hazard(cases.of(&self.0), z);
            Tails {
                below: -exponent.exp_m1(),
                above: exponent.exp(),
            }
        })
    }

    fn crps(&self, z: Lanes) -> Terms {
        vectorized!({
            Terms::from(z) - 2.0 * self.integral(1.0, hazard(self.0, z)) + 1.0 / (2.0 - self.0)
        })
    }

    fn squares(&self, z: Lanes) -> Tails<Terms> {
        let hazard = hazard(self.0, z);
        Tails {
            below: Terms::from(z) - 2.0 * self.integral(1.0, hazard) + self.integral(2.0, hazard),
            above: (((self.0 - 2.0) * hazard).exp() / (2.0 - self.0)).into(),
        }
    }
}
