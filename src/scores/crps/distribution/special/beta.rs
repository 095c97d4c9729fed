//! The regularised incomplete beta function, as both tails of a beta distribution.
//!
//! Each `Lanes` holds 16 cases, and `mask.select(a, b)` chooses between two values in each.

use super::super::law::{Cases, Tails};
use super::gamma::{deviance, ln_gamma_step, stirling_error};
use super::{FRAC_1_SQRT_2PI, continued_fraction, series};
use crate::simd::Lanes;

/// Below this shape a, the upper tail is so small that 1 minus the lower one loses its digits.
const SMALL_SHAPE: f64 = 0.01;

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

    /// The same distributions, or one case's distribution copied into every lane.
    pub fn of(&self, cases: Cases) -> Self {
        Self {
            a: cases.of(&self.a),
            b: cases.of(&self.b),
            peak: cases.of(&self.peak),
        }
    }

    /// The tails at x, and xᵃ yᵇ/B(a, b). y is 1 − x, passed apart so that it is accurate when tiny.
    ///
    /// The fraction is that of Didonato and Morris (1992, doi:10.1145/131766.131776). It takes the
    /// distance from the mean as given, and so does not cancel when one shape is huge.
    pub fn at(&self, x: Lanes, y: Lanes) -> (Tails, Lanes) {
        let Self { a, b, peak } = *self;
        let total = a + b;
        let kernel = peak * (-deviance(a, total * x) - deviance(b, total * y)).exp();
        // The fraction converges for the smaller tail, and faster for the one whose argument is
        // small. `short` is (a + b) times the distance from x up to the mean. Where `upper` holds,
        // the upper tail is found, as the lower tail at y with the shapes swapped.
        let short = a * y - b * x;
        let upper = short.below((x - y) * (1.0 + 2.0 * a.min(b).min(0.75)));
        let small_shape = upper.select(1.0, a).below(SMALL_SHAPE);
        let small_tail = small_shape.any().then(|| {
            let where_small = |value: Lanes, harmless: f64| small_shape.select(value, harmless);
            upper_tail_of_small_shape(
                where_small(a, 0.5),
                where_small(b, 1.0),
                where_small(x, 0.5),
            )
        });
        let (a, b) = (upper.select(b, a), upper.select(a, b));
        let (x, short) = (upper.select(y, x), upper.select(-short, short) + 1.0);
        let ratio = continued_fraction(
            a * short / (a + 1.0),
            #[inline(always)]
            |n| {
                let (before, after) = (a + (2.0 * n - 1.0), a + (2.0 * n + 1.0));
                let inverse = 1.0 / (before * after);
                let step = x * (after * inverse);
                let shared = n * (b - n) * step;
                (
                    (a + (n - 1.0)) * (total + (n - 1.0)) * (shared * step),
                    n + shared + (a + n) * (short + n * (2.0 - x)) * (before * inverse),
                )
            },
        );
        let mut tails = Tails::from_one(upper, kernel * ratio);
        if let Some(small_tail) = small_tail {
            tails.above = small_shape.select(small_tail, tails.above);
        }
        (tails, kernel)
    }
}

/// The upper tail at x, for a small shape a, where x is at most ½ and bx at most about 1.
///
/// The lower tail is xᵃ/(a B(a, b)) times 1 + a Σ (1 − b)ⱼ xʲ/(j! (a + j)), summed from j = 1. Each
/// factor differs from 1 by a multiple of a, which can be found without subtracting from 1.
fn upper_tail_of_small_shape(a: Lanes, b: Lanes, x: Lanes) -> Lanes {
    let ln_factor = a * x.ln() + ln_gamma_step(b, a) - ln_gamma_step(Lanes::ONE, a);
    let over_first_term = series(
        #[inline(always)]
        |j| x * ((j + 1.0) - b) * (a + j) / ((a + (j + 1.0)) * (j + 1.0)),
    );
    let sum = (1.0 - b) * x / (a + 1.0) * over_first_term;
    -ln_factor.exp_m1() - ln_factor.exp() * a * sum
}
