//! The incomplete beta function.

use super::super::law::{Cases, Tails};
use super::gamma::{deviance, stirling_error};
use super::{FRAC_1_SQRT_2PI, continued_fraction};
use crate::simd::Lanes;

/// The beta distribution of shapes a and b.
#[derive(Clone, Copy)]
pub struct Beta {
    a: Lanes,
    b: Lanes,
    /// xᵃ (1 − x)ᵇ/B(a, b) at the mean.
    peak: Lanes,
}

impl Beta {
    pub fn new(a: Lanes, b: Lanes) -> Self {
        let errors = stirling_error(a + b) - stirling_error(a) - stirling_error(b);
        let peak = FRAC_1_SQRT_2PI * (a * b / (a + b)).sqrt() * errors.exp();
        Self { a, b, peak }
    }

    /// With b = ½, given Γ(a + ½)/Γ(a).
    pub fn with_half(a: Lanes, half_step: Lanes) -> Self {
        let powers = (-a * (0.5 / a).ln_1p()).exp() / (a + 0.5).sqrt();
        Self {
            a,
            b: 0.5.into(),
            peak: FRAC_1_SQRT_2PI * half_step * powers,
        }
    }

    pub fn of(&self, cases: Cases) -> Self {
        Self {
            a: cases.of(&self.a),
            b: cases.of(&self.b),
            peak: cases.of(&self.peak),
        }
    }

    /// The tails at x, and xᵃ yᵇ/B(a, b). y is 1 − x, with its own digits.
    ///
    /// The fraction is that of Didonato and Morris (1992, doi:10.1145/131766.131776). It takes the
    /// distance from the mean as given, and so does not cancel when one shape is huge.
    pub fn at(&self, x: Lanes, y: Lanes) -> (Tails, Lanes) {
        let Self { a, b, peak } = *self;
        let total = a + b;
        let kernel = peak * (-deviance(a, total * x) - deviance(b, total * y)).exp();
        // It converges for the smaller tail, and faster for the one whose argument is small.
        let short = a * y - b * x;
        let upper = short.below((x - y) * (1.0 + 2.0 * a.min(b).min(0.75)));
        let (a, b) = (upper.select(b, a), upper.select(a, b));
        let (x, short) = (upper.select(y, x), upper.select(-short, short) + 1.0);
        let ratio = continued_fraction(
            a * short / (a + 1.0),
            #[inline(always)]
            |n| {
                let (before, after) = (a + (2.0 * n - 1.0), a + (2.0 * n + 1.0));
                let shrink = 1.0 / (before * after);
                let step = x * (after * shrink);
                let shared = n * (b - n) * step;
                (
                    (a + (n - 1.0)) * (total + (n - 1.0)) * (shared * step),
                    n + shared + (a + n) * (short + n * (2.0 - x)) * (before * shrink),
                )
            },
        );
        (Tails::from_one(upper, kernel * ratio), kernel)
    }
}
