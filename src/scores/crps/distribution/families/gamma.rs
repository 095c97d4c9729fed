//! The gamma distribution of shape a, with density f, CDF F and S = 1 − F.
//!
//! With D = E|Z − Z′|/2, the CRPS of z is (z − a)(F − S) + 2z f(z) − D. `squares` gives the
//! integrals of F² below z and of S² above it. They have closed forms because z f(z)² is
//! proportional to the density of a gamma distribution of shape 2a and scale ½.
//!
//! `special::Gamma::at` returns F and S, and z f(z), which is called `kernel` here.

use super::prelude::*;
use special::{FRAC_1_SQRT_PI, gamma_half_step};

pub const FAMILY: Description = Description {
    name: "gamma",
    shapes: &["a"],
    counts: false,
    covers: |[a, _]| (0.01..=1e7).contains(&a),
    rule: "must lie in [0.01, 1e7]",
    law: |&[a, _]| {
        Box::new(Gamma {
            gamma: special::Gamma::new(a),
            half_mean_difference: FRAC_1_SQRT_PI * gamma_half_step(a),
        })
    },
};

struct Gamma {
    gamma: special::Gamma,
    /// E|Z − Z′|/2, for two independent draws.
    half_mean_difference: Lanes,
}

impl Law for Gamma {
    fn support(&self) -> [Lanes; 2] {
        FROM_ZERO
    }

    fn bulk(&self, case: usize) -> Bulk {
        let a = self.gamma.a[case];
        Bulk {
            centre: a,
            spread: a.sqrt(),
            singular: Some(0.0),
        }
    }

    fn tails(&self, cases: Cases, z: Lanes) -> Tails {
        self.gamma.of(cases).at(z).0
    }

    fn crps(&self, z: Lanes) -> Terms {
        let (Tails { below, above }, kernel) = self.gamma.at(z);
        Terms::from((z - self.gamma.a) * (below - above)) + 2.0 * kernel - self.half_mean_difference
    }

    fn squares(&self, z: Lanes) -> Tails<Terms> {
        let (a, (tails, kernel)) = (self.gamma.a, self.gamma.at(z));
        let (doubled, _) = special::Gamma::new(2.0 * a).at(2.0 * z);
        let side = |past: Lanes, tail: Lanes, doubled: Lanes| {
            (Terms::from(past * tail) + 2.0 * kernel) * tail - self.half_mean_difference * doubled
        };
        // For a small shape the upper tail is small too, but is found as 1 − F. `blurred` raises
        // the estimate of its rounding error by this factor.
        let blur = (0.3 / a).max(1.0);
        Tails {
            below: side(z - a, tails.below, doubled.below),
            above: side(a - z, tails.above, doubled.above).blurred(blur),
        }
    }
}
