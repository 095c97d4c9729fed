//! Logarithms and exponentials of vectors, within two units in the last place.
//!
//! Each takes out a power of two and sums a Taylor series for the rest. They use only the
//! arithmetic of [`Real`], so their bits are the same on every instruction set and in every lane.
//! Infinities, NaN and subnormal numbers give what they give in the standard library.

use std::f64::consts::LOG2_E;

use super::{Real, max, min};

/// ln 2 in two parts. The first is short enough for its product with an exponent to be exact.
const LN_2_HEAD: f64 = 2_977_044_471.0 / 4_294_967_296.0;
const LN_2_REST: f64 = 1.908_214_929_270_587_7e-10;

/// (eʳ − 1 − r)/r², for |r| up to half of ln 2.
const EXP_SERIES: [f64; 12] = {
    let (mut terms, mut factorial, mut n) = ([0.0; 12], 1.0, 0);
    while n < terms.len() {
        factorial *= (n + 2) as f64;
        terms[n] = 1.0 / factorial;
        n += 1;
    }
    terms
};

/// (2 artanh s − 2s)/s³ in powers of s², for |s| up to 0.172.
const ARTANH_SERIES: [f64; 10] = {
    let (mut terms, mut n) = ([0.0; 10], 0);
    while n < terms.len() {
        terms[n] = 2.0 / (2 * n + 3) as f64;
        n += 1;
    }
    terms
};

/// The lowest power comes first. Odd and even powers run as two chains, to halve the latency.
#[cfg_attr(not(debug_assertions), inline(always))]
pub fn polynomial<R: Real, const N: usize>(coefficients: &[f64; N], x: R) -> R {
    let mut chains = [x.splat(0.0); 2];
    for power in (0..N).rev() {
        let (chain, term) = (&mut chains[power % 2], x.splat(coefficients[power]));
        *chain = if power + 2 < N {
            *chain * (x * x) + term
        } else {
            term
        };
    }
    chains[0] + chains[1] * x
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub fn ln<R: Real>(x: R) -> R {
    let (zero, smallest) = (x.splat(0.0), x.splat(f64::MIN_POSITIVE));
    let normal = smallest.if_above(x, x * x.splat((1u64 << 52) as f64), x);
    let (fraction, exponent) = normal.near_one();
    let exponent = exponent - smallest.if_above(x, x.splat(52.0), zero);
    at_the_ends(x, ln_of_parts(fraction, exponent, zero))
}

/// ln(1 + x), which keeps its digits near 0.
#[cfg_attr(not(debug_assertions), inline(always))]
pub fn ln_1p<R: Real>(x: R) -> R {
    let one = x.splat(1.0);
    let sum = one + x;
    let (fraction, exponent) = sum.near_one();
    let rounding = (x - (sum - one)) / sum;
    at_the_ends(sum, ln_of_parts(fraction, exponent, rounding))
}

/// With f = fraction − 1 and s = f/(2 + f), the fraction's logarithm is 2 artanh s, and 2s = f − sf.
#[cfg_attr(not(debug_assertions), inline(always))]
fn ln_of_parts<R: Real>(fraction: R, exponent: R, correction: R) -> R {
    let one = fraction.splat(1.0);
    let f = fraction - one;
    let s = f / (fraction + one);
    let beyond = s * (f - (s * s) * polynomial(&ARTANH_SERIES, s * s));
    let small = exponent * one.splat(LN_2_REST) + correction;
    exponent * one.splat(LN_2_HEAD) + (f - (beyond - small))
}

/// `log` where `x` is positive and finite, and the logarithm of `x` elsewhere.
#[cfg_attr(not(debug_assertions), inline(always))]
fn at_the_ends<R: Real>(x: R, log: R) -> R {
    let (zero, inf) = (x.splat(0.0), x.splat(f64::INFINITY));
    let from_zero = x.if_above(zero, log, zero - inf);
    zero.if_above(x, x.splat(f64::NAN), inf.if_above(x, from_zero, x))
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub fn exp<R: Real>(x: R) -> R {
    let (exponent, growth) = exp_in_parts(x, -746.0);
    // Two factors reach the subnormal numbers and infinity, which one cannot.
    let half = nearest_whole(exponent * x.splat(0.5));
    (x.splat(1.0) + growth) * half.power_of_two() * (exponent - half).power_of_two()
}

/// eˣ − 1, which keeps its digits near 0.
#[cfg_attr(not(debug_assertions), inline(always))]
pub fn exp_m1<R: Real>(x: R) -> R {
    let (exponent, growth) = exp_in_parts(x, -40.0);
    let (one, finite) = (x.splat(1.0), min(exponent, x.splat(1023.0)));
    let power = finite.power_of_two();
    (power * growth + (power - one)) * (one + (exponent - finite))
}

/// A whole k and a small g with eˣ = 2ᵏ(1 + g), for x clamped between `lowest` and overflow.
#[cfg_attr(not(debug_assertions), inline(always))]
fn exp_in_parts<R: Real>(x: R, lowest: f64) -> (R, R) {
    // In this order a NaN stays.
    let x = min(x.splat(710.0), max(x.splat(lowest), x));
    let k = nearest_whole(x * x.splat(LOG2_E));
    let r = (x - k * x.splat(LN_2_HEAD)) - k * x.splat(LN_2_REST);
    (k, r + (r * r) * polynomial(&EXP_SERIES, r))
}

/// Adding a number whose last place is 1 rounds the fraction away.
#[cfg_attr(not(debug_assertions), inline(always))]
fn nearest_whole<R: Real>(x: R) -> R {
    let large = x.splat((3u64 << 51) as f64);
    (x + large) - large
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{available, choose, lanewise};

    /// Every magnitude, the stretch where exp is finite, the neighbours of ±1, and the ends.
    fn arguments() -> Vec<f64> {
        let scattered = (1..40_000u64).map(|i| i.wrapping_mul(0x9E37_79B9_7F4A_7C15));
        let mut values: Vec<_> = scattered.map(f64::from_bits).collect();
        for wave in (0..40_000).map(|i| (f64::from(i) * 12.9898).sin()) {
            values.extend([750.0 * wave, 2.0 * wave, 1.0 + wave.powi(15), wave.powi(15)]);
        }
        values.extend([0.0, 1.0, 5e-324, 1e-310, 709.78, 709.79, 745.1, 745.2]);
        values.extend([f64::MIN_POSITIVE, f64::MAX, f64::INFINITY, f64::NAN]);
        values.iter().flat_map(|&value| [value, -value]).collect()
    }

    macro_rules! agrees_with_libm {
        ($test:ident, $ours:ident, $theirs:path) => {
            #[test]
            fn $test() {
                let (arguments, mut worst) = (&arguments(), 0);
                for name in available().into_iter().rev() {
                    choose(name).unwrap();
                    let mut results = vec![0.0; arguments.len()];
                    let out = &mut results;
                    lanewise!(out.len(), |zero, at| {
                        $ours(zero.load(arguments, at)).store(out, at);
                    });
                    for (&x, got) in arguments.iter().zip(results) {
                        let (alone, expected) = ($ours(x), $theirs(x));
                        if expected.is_nan() {
                            assert!(got.is_nan() && alone.is_nan(), "{name}: {x:e}");
                            continue;
                        }
                        assert_eq!(got.to_bits(), alone.to_bits(), "{name}: {x:e}");
                        assert_eq!(got.is_finite(), expected.is_finite(), "{x:e}");
                        if got != expected {
                            worst = worst.max(got.to_bits().abs_diff(expected.to_bits()));
                            assert!(worst <= 2, "{x:e} gives {got:e}, not {expected:e}");
                        }
                    }
                }
            }
        };
    }
    agrees_with_libm!(ln_agrees_with_libm, ln, libm::log);
    agrees_with_libm!(ln_1p_agrees_with_libm, ln_1p, libm::log1p);
    agrees_with_libm!(exp_agrees_with_libm, exp, libm::exp);
    agrees_with_libm!(exp_m1_agrees_with_libm, exp_m1, libm::expm1);
}
