//! The lognormal distribution: F = Φ(u), with u = ln z/s and Φ the standard normal CDF.
//!
//! The CRPS of z is z (2Φ(u) − 1) + 2 mean (Φ(−s/√2) − Φ(u − s)). The tails at u − s are called
//! `tilted`. `squares` gives the integrals of F² below z and of (1 − F)² above it.
//!
//! Each of those needs a bivariate normal probability of correlation −√½. That is the product of
//! its margins, plus the integral of its density over the correlations from 0 to −√½.

use std::f64::consts::{FRAC_1_PI, FRAC_1_SQRT_2};

use super::super::rule::{NODES, WEIGHTS};
use super::prelude::*;
use special::normal_tails;

pub const FAMILY: Description = Description {
    name: "lognorm",
    shapes: &["s"],
    counts: false,
    covers: |[s, _]| (1e-4..=15.0).contains(&s),
    rule: "must lie in [1e-4, 15]",
    law: |&[s, _]| {
        Box::new(LogNormal {
            s,
            twice_mean: 2.0 * (0.5 * s * s).exp(),
            margin: normal_tails(FRAC_1_SQRT_2 * s),
        })
    },
};

struct LogNormal {
    s: Lanes,
    twice_mean: Lanes,
    /// The normal tails at s/√2.
    margin: Tails,
}

/// How much less than the product of its margins the probability beyond (h, k) is.
fn shortfall(h: Lanes, k: Lanes) -> Lanes {
    vectorized!({
        let r = FRAC_1_SQRT_2 * NODES;
        let stretch = 1.0 / (1.0 - r * r);
        let weights = (0.5 * FRAC_1_PI * FRAC_1_SQRT_2) * WEIGHTS * stretch.sqrt();
        let (level, slope) = (-0.5 * (h * h + k * k), h * k);
        let mut sum = Lanes::ZERO;
        for node in 0..NODES.0.len() {
            sum = sum + weights[node] * ((level - r[node] * slope) * stretch[node]).exp();
        }
        sum
    })
}

impl Law for LogNormal {
    fn support(&self) -> [Lanes; 2] {
        FROM_ZERO
    }

    fn bulk(&self, case: usize) -> Bulk {
        Bulk {
            centre: 1.0,
            spread: self.s[case].min(1.0),
            singular: Some(0.0),
        }
    }

    fn tails(&self, cases: Cases, z: Lanes) -> Tails {
        normal_tails(z.ln() / cases.of(&self.s))
    }

    fn crps(&self, z: Lanes) -> Terms {
        vectorized!({
            let u = z.ln() / self.s;
            let (tails, tilted) = (normal_tails(u), normal_tails(u - self.s));
            (Terms::from(self.margin.above) - tilted.below) * self.twice_mean
                + z * (tails.below - tails.above)
        })
    }

    fn squares(&self, z: Lanes) -> Tails<Terms> {
        let u = (z.ln() / self.s).max(-1e9);
        let (tails, tilted) = (normal_tails(u), normal_tails(u - self.s));
        let shortfall = shortfall(u - self.s, FRAC_1_SQRT_2 * self.s);
        let joint = |first: Lanes, second: Lanes| {
            (Terms::from(first * second) - shortfall) * self.twice_mean
        };
        Tails {
            below: Terms::from(z * tails.below.squared()) - joint(tilted.below, self.margin.below),
            above: joint(tilted.above, self.margin.above) - z * tails.above.squared(),
        }
    }
}
