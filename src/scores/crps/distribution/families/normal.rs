//! The standard normal distribution, with density φ, CDF F and S = 1 − F.
//!
//! With a = |z|, the CRPS of z is a + 2(φ(a) − a S(a)) − 1/√π. `squares` gives its two parts, the
//! integrals of F² below z and of S² above it, and `moments` integrates each of those once more.
//! `outer` is whichever of the two lies in the tail beyond z.
//!
//! The factor `bell` = exp(−a²/2) is kept apart until the end, so `tail` is S(a)/`bell`.

use std::f64::consts::{FRAC_1_PI, SQRT_2};

use super::prelude::*;
use crate::simd::{Real, elementary, lanewise, min};
use special::{
    FRAC_1_SQRT_2PI, FRAC_1_SQRT_PI, normal_tails, scaled_normal_tail, scaled_normal_tail_of,
};

pub const FAMILY: Description = Description {
    name: "normal",
    shapes: &[],
    counts: false,
    covers: |_| true,
    rule: "",
    law: |_| Box::new(Normal),
};

struct Normal;

/// The CRPS at a distance a from the mean, exp(−a²/2), and the tail divided by that.
#[inline(always)]
fn at_distance(a: Lanes) -> (Terms, Lanes, Lanes) {
    let (bell, tail) = ((-0.5 * a * a).exp(), scaled_normal_tail(a));
    let crps = a + 2.0 * bell * (FRAC_1_SQRT_2PI - a * tail) - FRAC_1_SQRT_PI;
    (crps.into(), bell, tail)
}

impl Law for Normal {
    fn tails(&self, _cases: Cases, z: Lanes) -> Tails {
        normal_tails(z)
    }

    fn crps(&self, z: Lanes) -> Terms {
        vectorized!(at_distance(z.abs()).0)
    }

    /// As [`at_distance`], but in the units of the outcome, so that z may overflow.
    fn score_unweighted(&self, [loc, scale, obs]: [&[f64]; 3], out: &mut [f64]) -> bool {
        lanewise!(out.len(), by fours, |zero, at| {
            let distance = (zero.load(obs, at) - zero.load(loc, at)).abs();
            let scale = zero.load(scale, at);
            // Beyond 10 standard deviations the tail adds less than the rounding.
            let a = min(distance / scale, zero.splat(10.0));
            let bell = elementary::exp(zero.splat(-0.5) * a * a);
            let beyond = bell * (zero.splat(FRAC_1_SQRT_2PI) - a * scaled_normal_tail_of(a));
            (distance + scale * ((beyond + beyond) - zero.splat(FRAC_1_SQRT_PI))).store(out, at);
        });
        true
    }

    fn squares(&self, z: Lanes) -> Tails<Terms> {
        vectorized!({
            let a = z.abs();
            let (crps, bell, tail) = at_distance(a);
            let outer = Terms::from(tail * (2.0 * FRAC_1_SQRT_2PI - a * tail))
                - FRAC_1_SQRT_PI * scaled_normal_tail(SQRT_2 * a);
            Tails::from_outer(z.above(0.0), outer * bell.squared(), crps)
        })
    }

    fn moments(&self, z: Lanes) -> Option<Tails<Terms>> {
        Some(vectorized!({
            let a = z.abs();
            let (bell, tail) = ((-0.5 * a * a).exp(), scaled_normal_tail(a));
            let half = 0.5 * (a * a + 1.0) * tail - FRAC_1_SQRT_2PI * a;
            let outer = Terms::from(FRAC_1_SQRT_PI * a * scaled_normal_tail(SQRT_2 * a))
                + (half * tail - 0.25 * FRAC_1_PI);
            let outer = outer * bell.squared();
            // The integral of the CRPS from 0 to a.
            let between = Terms::from(0.5 + a * (0.5 * a - FRAC_1_SQRT_PI))
                - bell * (2.0 * half + FRAC_1_SQRT_2PI * a);
            Tails::from_sides(z.above(0.0), outer, outer + between)
        }))
    }
}
