//! Special functions of [`Lanes`], which holds 16 floats.
//!
//! A series or a continued fraction runs until its slowest lane has converged. Each lane keeps the
//! value at which it converged itself, so a result does not depend on the values in other lanes.
//!
//! The incomplete gamma and beta functions of statrs 0.19 and of special 0.14 are wrong by 1e-11 at
//! shapes of 1e4, and by 1e-9 at 1e6, as measured against scipy's. Those of puruspe 0.4 are worse.

mod beta;
mod gamma;
mod normal;

pub use beta::Beta;
pub use gamma::{Gamma, gamma_1p, gamma_half_step, upper_gamma_ratio};
pub use normal::{
    FRAC_1_SQRT_2PI, FRAC_1_SQRT_PI, normal_tails, scaled_normal_tail, scaled_normal_tail_of,
};

use crate::simd::{Lanes, vectorized};

/// Terms between two tests of convergence.
const STRIDE: usize = 4;

/// 1 + r(1) + r(1)r(2) + …, for ratios whose size falls once it is below 1.
#[inline(always)]
pub fn series(ratio: impl Fn(f64) -> Lanes) -> Lanes {
    vectorized!({
        let (mut sum, mut term, mut n) = (Lanes::ONE, Lanes::ONE, 0.0);
        loop {
            for _ in 0..STRIDE {
                n += 1.0;
                term = term * ratio(n);
                sum = sum + term;
            }
            let going = term.abs().above(1e-17 * sum.abs());
            if !going.any() {
                break sum;
            }
            term = going.select(term, 0.0);
        }
    })
}

/// 1/(`first` + a(1)/(b(1) + a(2)/(b(2) + …))), where `terms` gives a and b.
#[inline(always)]
fn continued_fraction(first: Lanes, terms: impl Fn(f64) -> (Lanes, Lanes)) -> Lanes {
    // Rounding may keep a lane from settling. This is far more than any needs to converge.
    const MOST_TERMS: f64 = 1e5;
    vectorized!({
        // The numerators and the denominators of the last two convergents.
        let (mut top, mut bottom) = ([Lanes::ZERO, Lanes::ONE], [Lanes::ONE, first]);
        let (mut value, mut going, mut n) = (Lanes::INFINITY, Lanes::ONE.above(0.0), 0.0);
        while going.any() && n < MOST_TERMS {
            for _ in 0..STRIDE {
                n += 1.0;
                let (a, b) = terms(n);
                top = [top[1], b * top[1] + a * top[0]];
                bottom = [bottom[1], b * bottom[1] + a * bottom[0]];
            }
            let inverse = 1.0 / bottom[1];
            top = [top[0] * inverse, top[1] * inverse];
            bottom = [bottom[0] * inverse, Lanes::ONE];
            let moved = (top[1] - value).abs().above(1e-15 * top[1].abs());
            (value, going) = (going.select(top[1], value), going.and(moved));
        }
        value
    })
}
