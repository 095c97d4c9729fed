//! The normal distribution's tail.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};

use super::super::law::Tails;
use crate::simd::{Lanes, Real, elementary, vectorized};

pub const FRAC_1_SQRT_PI: f64 = 0.5 * FRAC_2_SQRT_PI;
pub const FRAC_1_SQRT_2PI: f64 = FRAC_1_SQRT_2 * FRAC_1_SQRT_PI;

/// (a + 5) times the scaled tail, in powers of (a − 5)/(a + 5). It interpolates at Chebyshev nodes.
const SCALED_TAIL: [f64; 24] = [
    0.769_193_049_750_063,
    -0.665_382_502_890_056_8,
    0.495_305_615_969_980_63,
    -0.313_533_156_671_285_84,
    0.165_020_366_170_189_67,
    -0.069_118_638_706_956_71,
    0.020_795_066_803_319_47,
    -0.002_993_376_760_347_635,
    -0.000_797_869_428_428_786_2,
    0.000_544_898_977_445_436_6,
    -5.937_558_516_344_091_6e-5,
    -4.976_236_467_507_681e-5,
    1.668_084_351_964_049_2e-5,
    3.979_457_180_792_049e-6,
    -2.768_861_633_372_941e-6,
    -3.337_060_350_835_977e-7,
    4.334_561_019_475_754e-7,
    3.875_330_922_435_84e-8,
    -6.740_161_179_772_032e-8,
    -7.068_045_653_980_906e-9,
    9.268_659_037_027_118e-9,
    1.322_102_962_781_694e-9,
    -7.842_796_363_635_921e-10,
    -1.419_192_189_358_060_4e-10,
];

/// P(Z > a) × exp(a²/2), for a ≥ 0.
#[inline(always)]
pub fn scaled_normal_tail(a: Lanes) -> Lanes {
    let inverse = 1.0 / (a + 5.0);
    (1.0 - 10.0 * inverse).polynomial(&SCALED_TAIL) * inverse
}

/// [`scaled_normal_tail`] for a SIMD vector, where that function takes `Lanes`.
#[inline(always)]
pub fn scaled_normal_tail_of<R: Real>(a: R) -> R {
    let inverse = a.splat(1.0) / (a + a.splat(5.0));
    elementary::polynomial(&SCALED_TAIL, a.splat(1.0) - a.splat(10.0) * inverse) * inverse
}

/// The standard normal probabilities below z and above it.
pub fn normal_tails(z: Lanes) -> Tails {
    vectorized!({
        Tails::from_one(
            z.above(0.0),
            (-0.5 * z * z).exp() * scaled_normal_tail(z.abs()),
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tail_agrees_with_libm() {
        for x in (0..2600).map(|i| f64::from(i) / 100.0) {
            let got = scaled_normal_tail((x / FRAC_1_SQRT_2).into())[0] * libm::exp(-x * x);
            let error = (2.0 * got / libm::erfc(x) - 1.0).abs();
            assert!(error < 1e-15 + 2e-16 * x * x, "{x}: {error:e}");
        }
    }
}
