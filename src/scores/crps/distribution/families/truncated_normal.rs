//! The normal distribution, given that a ≤ z ≤ b.
//!
//! Densities and probabilities are kept relative to the density at the mode, so that none
//! underflows however far out the interval lies.
//!
//! With density f, CDF F and S = 1 − F, the CRPS of z is z (F − S) + 2f(z) − 2∫f². `squares` gives
//! its two parts, the integrals of F² below z and of S² above it. `blurred` raises the estimate of
//! a sum's rounding error, which is large when the interval holds little probability.

use std::f64::consts::SQRT_2;

use super::prelude::*;
use special::{FRAC_1_SQRT_2PI, FRAC_1_SQRT_PI, scaled_normal_tail};

pub const FAMILY: Description = Description {
    name: "truncnorm",
    shapes: &["a", "b"],
    counts: false,
    covers: |[a, b]| b - a >= 1e-3 && a <= 100.0 && b >= -100.0,
    rule: "must be at most 100 and at least 0.001 below b, which must be at least -100",
    law: |&ends| Box::new(TruncatedNormal::new(ends)),
};

struct TruncatedNormal {
    ends: [Lanes; 2],
    mode: Lanes,
    /// The normal CDF at a and at b.
    plain: [Cumulative; 2],
    /// The same at √2 a and √2 b, which gives the integral of the squared density.
    squared: [Cumulative; 2],
    /// 1 over the probability of the interval.
    inverse_mass: Lanes,
    /// How many times larger than that probability the terms are that were summed to find it.
    cancellation: Lanes,
}

/// A normal CDF as 0 or 1, plus a signed tail.
#[derive(Clone, Copy)]
struct Cumulative {
    step: Lanes,
    tail: Lanes,
}

impl Cumulative {
    fn new(z: Lanes, bell: Lanes, mode: Lanes) -> Self {
        vectorized!({
            // The step must cancel wherever the tails are rescaled.
            let (upper, tail) = ((z + mode).above(0.0), bell * scaled_normal_tail(z.abs()));
            Self {
                step: upper.select(1.0, 0.0),
                tail: upper.select(-tail, tail),
            }
        })
    }

    #[inline(always)]
    fn of(&self, cases: Cases) -> Self {
        Self {
            step: cases.of(&self.step),
            tail: cases.of(&self.tail),
        }
    }

    /// The probability between this point and `end`.
    #[inline(always)]
    fn up_to(&self, end: &Self) -> Terms {
        Terms::from(end.step - self.step) + end.tail - self.tail
    }
}

/// The normal density at z, divided by that at the mode.
#[inline(always)]
fn bell(z: Lanes, mode: Lanes) -> Lanes {
    (-0.5 * (z - mode) * (z + mode)).exp()
}

impl TruncatedNormal {
    fn new(ends: [Lanes; 2]) -> Self {
        let mode = ends[0].max(0.0).min(ends[1]);
        let bells = ends.map(|end| bell(end, mode));
        let plain = [0, 1].map(|i| Cumulative::new(ends[i], bells[i], mode));
        let mass = plain[0].up_to(&plain[1]);
        Self {
            ends,
            mode,
            plain,
            squared: [0, 1].map(|i| Cumulative::new(SQRT_2 * ends[i], bells[i].squared(), mode)),
            inverse_mass: 1.0 / mass.sum,
            cancellation: mass.size / mass.sum,
        }
    }

    /// F and S, twice the density, and the bell.
    #[inline(always)]
    fn at(&self, z: Lanes) -> (Tails<Terms>, Lanes, Lanes) {
        let bell = bell(z, self.mode);
        let here = Cumulative::new(z, bell, self.mode);
        let tails = Tails {
            below: self.plain[0].up_to(&here) * self.inverse_mass,
            above: here.up_to(&self.plain[1]) * self.inverse_mass,
        };
        (
            tails,
            2.0 * FRAC_1_SQRT_2PI * bell * self.inverse_mass,
            bell,
        )
    }

    /// Twice the integral of the squared density.
    #[inline(always)]
    fn overlap(&self, from: &Cumulative, to: &Cumulative) -> Terms {
        from.up_to(to) * (FRAC_1_SQRT_PI * self.inverse_mass.squared())
    }
}

impl Law for TruncatedNormal {
    fn support(&self) -> [Lanes; 2] {
        self.ends
    }

    fn bulk(&self, case: usize) -> Bulk {
        let centre = self.mode[case];
        Bulk {
            centre,
            spread: 1.0 / centre.abs().max(1.0),
            singular: None,
        }
    }

    fn tails(&self, cases: Cases, z: Lanes) -> Tails {
        vectorized!({
            let (mode, inverse_mass) = (cases.of(&self.mode), cases.of(&self.inverse_mass));
            let here = Cumulative::new(z, bell(z, mode), mode);
            Tails {
                below: self.plain[0].of(cases).up_to(&here).sum * inverse_mass,
                above: here.up_to(&self.plain[1].of(cases)).sum * inverse_mass,
            }
        })
    }

    fn crps(&self, z: Lanes) -> Terms {
        vectorized!({
            let (Tails { below, above }, density, _) = self.at(z);
            let overlap = self.overlap(&self.squared[0], &self.squared[1]);
            ((below - above) * z + density - overlap).blurred(self.cancellation)
        })
    }

    fn squares(&self, z: Lanes) -> Tails<Terms> {
        let (Tails { below, above }, density, bell) = self.at(z);
        let here = Cumulative::new(SQRT_2 * z, bell.squared(), self.mode);
        let below = below * (density + z * below.sum) - self.overlap(&self.squared[0], &here);
        let above = above * (density - z * above.sum) - self.overlap(&here, &self.squared[1]);
        Tails {
            below: below.blurred(self.cancellation),
            above: above.blurred(self.cancellation),
        }
    }
}
