//! The gamma function, and its incomplete forms.
//!
//! Each `Lanes` holds 16 cases, and `mask.select(a, b)` chooses between two values in each.

use super::super::law::{Cases, Tails};
use super::{FRAC_1_SQRT_2PI, continued_fraction, series};
use crate::simd::{Lanes, vectorized};

/// Stirling's series times a, in powers of 1/a².
const STIRLING: [f64; 8] = [
    1.0 / 12.0,
    -1.0 / 360.0,
    1.0 / 1260.0,
    -1.0 / 1680.0,
    1.0 / 1188.0,
    -691.0 / 360_360.0,
    1.0 / 156.0,
    -3617.0 / 122_400.0,
];

/// The asymptotic series of ln(Γ(a + ½)/(Γ(a) √a)) times a, in powers of 1/a².
const HALF_STEP: [f64; 8] = [
    -1.0 / 8.0,
    1.0 / 192.0,
    -1.0 / 640.0,
    17.0 / 14_336.0,
    -31.0 / 18_432.0,
    691.0 / 180_224.0,
    -5461.0 / 425_984.0,
    929_569.0 / 15_728_640.0,
];

/// A polynomial in s that interpolates (1/Γ(1 + s) − 1)/s at Chebyshev nodes on [−1, 1].
const RECIPROCAL: [f64; 20] = [
    0.577_215_664_901_532_9,
    -0.655_878_071_520_253_9,
    -0.042_002_635_034_095_05,
    0.166_538_611_382_291_48,
    -0.042_197_734_555_550_405,
    -0.009_621_971_527_876_791,
    0.007_218_943_246_740_782_6,
    -0.001_165_167_591_861_407_3,
    -0.000_215_241_674_620_358_8,
    0.000_128_050_282_403_437_68,
    -2.013_485_289_130_674e-5,
    -1.250_493_539_890_935e-6,
    1.133_022_928_728_093_8e-6,
    -2.056_337_085_710_248_5e-7,
    6.122_167_803_677_133e-9,
    5.001_816_225_888_505e-9,
    -1.186_465_015_548_531_1e-9,
    1.045_114_570_823_979_6e-10,
    1.025_196_013_641_852_9e-11,
    -3.782_063_010_703_633e-12,
];

/// Γ(a + 8)/Γ(a). The asymptotic series are good from 8 on.
#[inline(always)]
fn rising(a: Lanes) -> Lanes {
    // The factors of a(a + 1)…(a + 7) are paired from both ends.
    let pair = a * (a + 7.0);
    pair * (pair + 6.0) * ((pair + 10.0) * (pair + 12.0))
}

/// ln Γ(a) less ln(√(2π/a) (a/e)ᵃ). Ratios of gamma functions cancel far less in this form.
pub(super) fn stirling_error(a: Lanes) -> Lanes {
    vectorized!({
        let a = a.min(1e30);
        let inverse = 1.0 / (a + 8.0);
        let shift = (a - 0.5) * (8.0 / a).ln_1p() - 8.0;
        shift - (rising(a) * inverse.squared().squared().squared()).ln()
            + inverse * inverse.squared().polynomial(&STIRLING)
    })
}

/// a ln(a/x) + x − a, with an error near the rounding of x − a.
#[inline(always)]
pub(super) fn deviance(a: Lanes, x: Lanes) -> Lanes {
    let ratio = x / a;
    a * ((ratio - 1.0) - ratio.ln())
}

/// ln(Γ(b + a)/Γ(b)) for `a` below 1. The error is small relative to `a`, even for tiny `a`.
pub(super) fn ln_gamma_step(b: Lanes, a: Lanes) -> Lanes {
    // `growth` is Γ(b + a + 8)Γ(b)/(Γ(b + a)Γ(b + 8)) − 1. It corrects for replacing b by
    // b + 8, where Stirling's series is accurate.
    let mut growth = Lanes::ZERO;
    for shift in 0..8 {
        growth = growth + (1.0 + growth) * (a / (b + f64::from(shift)));
    }
    let b = b + 8.0;
    // The series changes by its divided difference times the change in its argument. Horner's rule
    // gives the value and that difference together, and the zeros stand for the even powers.
    let (from, to) = (1.0 / b, 1.0 / (b + a));
    let (mut value, mut slope) = (Lanes::ZERO, Lanes::ZERO);
    for &coefficient in STIRLING.iter().rev() {
        for term in [0.0, coefficient] {
            (value, slope) = (value * from + term, slope * to + value);
        }
    }
    let change = (slope * to + value) * (-a * from * to);
    (b - 0.5) * (a / b).ln_1p() + a * ((b + a).ln() - 1.0) + change - growth.ln_1p()
}

/// Γ(a + ½)/Γ(a).
pub fn gamma_half_step(a: Lanes) -> Lanes {
    vectorized!({
        let inverse = 1.0 / (a + 8.0);
        let shifted = (inverse * inverse.squared().polynomial(&HALF_STEP)).exp() * (a + 8.0).sqrt();
        shifted * (rising(a) / rising(a + 0.5))
    })
}

/// Γ(1 + s) and (1 − Γ(1 + s))/s, for s in (−1, 1].
pub fn gamma_1p(s: Lanes) -> (Lanes, Lanes) {
    vectorized!({
        let slope = s.polynomial(&RECIPROCAL);
        let gamma = 1.0 / (1.0 + s * slope);
        (gamma, gamma * slope)
    })
}

/// Γ(a, x)/(xᵃ e⁻ˣ) by Legendre's continued fraction, for any real a. It is slow unless x is above 1.
///
/// It is NaN for x ≤ a, where the fraction would converge to a wrong value.
pub fn upper_gamma_ratio(a: Lanes, x: Lanes) -> Lanes {
    let first = x.above(a).select(x.min(1e30) - a + 1.0, f64::NAN);
    continued_fraction(
        first,
        #[inline(always)]
        |n| (n * (a - n), first + 2.0 * n),
    )
}

/// The gamma distribution of shape a and scale 1.
#[derive(Clone, Copy)]
pub struct Gamma {
    pub a: Lanes,
    /// aᵃ e⁻ᵃ/Γ(a).
    peak: Lanes,
}

impl Gamma {
    pub fn new(a: Lanes) -> Self {
        let peak = FRAC_1_SQRT_2PI * a.sqrt() * (-stirling_error(a)).exp();
        Self { a, peak }
    }

    /// The same distributions, or one case's distribution copied into every lane.
    pub fn of(&self, cases: Cases) -> Self {
        Self {
            a: cases.of(&self.a),
            peak: cases.of(&self.peak),
        }
    }

    /// Γ(1 + a).
    pub fn factorial(&self) -> Lanes {
        self.a * (self.a * (self.a.ln() - 1.0)).exp() / self.peak
    }

    /// The tails at x ≥ 0, and x times the density.
    pub fn at(&self, x: Lanes) -> (Tails, Lanes) {
        let (a, x) = (self.a, x.min(1e30));
        let kernel = self.peak * (-deviance(a, x)).exp();
        // The series is faster, so it is used until 1 − P(a, x) would lose too many digits.
        let border = a + 1.0 + 3.0 * a.min(1.0);
        let far = x.above(border);
        let near = far.select(0.0, x);
        let lower = series(
            #[inline(always)]
            |n| near / (a + n),
        );
        let mut ratio = lower / a;
        if far.any() {
            ratio = far.select(upper_gamma_ratio(a, far.select(x, 1e30)), ratio);
        }
        (Tails::from_one(far, kernel * ratio), kernel)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gamma_function_agrees_with_libm() {
        let close = |got: Lanes, expected: f64| (got[0] / expected - 1.0).abs() < 3e-14;
        for a in (1..400).map(|i| f64::from(i * i) / 8192.0) {
            assert!(close(Gamma::new(a.into()).factorial(), a * libm::tgamma(a)));
            let step = libm::tgamma(a + 0.5) / libm::tgamma(a);
            assert!(close(gamma_half_step(a.into()), step));
        }
        for s in (-120..=128).map(|i| f64::from(i) / 128.0) {
            assert!(close(gamma_1p(s.into()).0, libm::tgamma(1.0 + s)));
        }
    }
}
