//! The logistic distribution: F = 1/(1 + exp(−z)), and S = 1 − F.
//!
//! The CRPS of z is |z| + 2 ln(1 + exp(−|z|)) − 1. `squares` gives its two parts, the integrals of
//! F² below z and of S² above it, and `moments` integrates each of those once more. By symmetry
//! both work at |z|: `outer` is the integral over the tail beyond z, and `inner` is the other.

use std::f64::consts::PI;

use super::prelude::*;

pub const FAMILY: Description = Description {
    name: "logistic",
    shapes: &[],
    counts: false,
    covers: |_| true,
    rule: "",
    law: |_| Box::new(Logistic),
};

struct Logistic;

/// (−ln(1 − s) − s)/s², for s up to 0.01.
const SERIES: [f64; 8] = [
    1.0 / 2.0,
    1.0 / 3.0,
    1.0 / 4.0,
    1.0 / 5.0,
    1.0 / 6.0,
    1.0 / 7.0,
    1.0 / 8.0,
    1.0 / 9.0,
];

/// With u = ln(1 + x), the dilogarithm −Li₂(−x) is u + u²/4, plus u³ times this series in u².
const DILOGARITHM: [f64; 8] = [
    1.0 / 36.0,
    -1.0 / 3600.0,
    1.0 / 211_680.0,
    -1.0 / 10_886_400.0,
    1.0 / 526_901_760.0,
    -691.0 / 16_999_766_784_000.0,
    1.0 / 1_120_863_744_000.0,
    -3617.0 / 181_400_588_328_960_000.0,
];

impl Law for Logistic {
    fn bulk(&self, _case: usize) -> Bulk {
        Bulk {
            centre: 0.0,
            spread: 1.5,
            singular: None,
        }
    }

    fn tails(&self, _cases: Cases, z: Lanes) -> Tails {
        vectorized!({
            let odds = (-z.abs()).exp();
            Tails::from_one(z.above(0.0), odds / (1.0 + odds))
        })
    }

    fn crps(&self, z: Lanes) -> Terms {
        vectorized!((z.abs() + 2.0 * (-z.abs()).exp().ln_1p() - 1.0).into())
    }

    fn squares(&self, z: Lanes) -> Tails<Terms> {
        vectorized!({
            let odds = (-z.abs()).exp();
            let (tail, integral) = (odds / (1.0 + odds), odds.ln_1p());
            // The squared tail integrates to `integral − tail`, which cancels when both are small.
            let far = tail.squared() * tail.polynomial(&SERIES);
            let outer = Terms::select(tail.below(0.01), far.into(), Terms::from(integral) - tail);
            Tails::from_outer(z.above(0.0), outer, (z.abs() + 2.0 * integral - 1.0).into())
        })
    }

    fn moments(&self, z: Lanes) -> Option<Tails<Terms>> {
        Some(vectorized!({
            let (a, u) = (z.abs(), (-z.abs()).exp().ln_1p());
            let outer = u * u * (0.25 + u * u.squared().polynomial(&DILOGARITHM));
            let inner = Terms::from(PI * PI / 6.0 + a * (0.5 * a - 1.0)) - (2.0 * u + outer);
            Tails::from_sides(z.above(0.0), outer.into(), inner)
        }))
    }
}
