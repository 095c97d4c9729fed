//! Arithmetic that reads the same for one float and for a vector of them.

use std::ops::{Add, AddAssign, Div, Mul, Sub};

/// The most lanes in any vector.
pub const WIDEST: usize = 16;

/// The bits of √½. This and the next four constants serve `near_one` and `power_of_two`.
pub(super) const ROOT_HALF: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
/// Added to a float's bits, this carries into the exponent from a significand of √2 on.
pub(super) const CARRY: u64 = 1f64.to_bits() - ROOT_HALF;
pub(super) const SIGNIFICAND: u64 = (1 << 52) - 1;
/// A whole number added to 2²⁰ lies in the lowest bits of the float's upper half.
pub(super) const UPPER_UNITS: f64 = 1_048_576.0;
pub(super) const BIASED_UNITS: f64 = UPPER_UNITS + 1023.0;

/// One or more `f64` lanes. Every implementation gives the same bits in each lane.
///
/// A vector carries the proof that the CPU can run it, so new ones are made from an existing one.
pub trait Real:
    Copy + AddAssign + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    const LANES: usize;

    /// A vector with `value` in every lane. Like `load`, it ignores the value of `self`.
    fn splat(self, value: f64) -> Self;
    fn load(self, values: &[f64], at: usize) -> Self;
    fn store(self, values: &mut [f64], at: usize);
    fn abs(self) -> Self;
    fn sqrt(self) -> Self;

    /// A fraction in [√½, √2) and the power of two that it is multiplied by, for a positive normal
    /// number.
    fn near_one(self) -> (Self, Self);

    /// 2 to this power, for a whole number from −1022 to 1023.
    fn power_of_two(self) -> Self;

    /// A bit for each lane, from the lowest, that is set unless the two are equal there.
    fn differs(self, other: Self) -> u32;

    /// `then` where `self > other`, and `otherwise` elsewhere, also where either is NaN.
    fn if_above(self, other: Self, then: Self, otherwise: Self) -> Self;

    #[inline(always)]
    fn lesser(self, other: Self) -> Self {
        other.if_above(self, self, other)
    }

    #[inline(always)]
    fn greater(self, other: Self) -> Self {
        self.if_above(other, self, other)
    }

    /// The product, but 0 where `factor` is 0, as it is for a missing case.
    #[inline(always)]
    fn weighed(self, factor: Self) -> Self {
        factor.if_above(self.splat(0.0), self * factor, self.splat(0.0))
    }

    /// −1 below 0, and otherwise 1.
    #[inline(always)]
    fn sign(self) -> Self {
        self.splat(0.0)
            .if_above(self, self.splat(-1.0), self.splat(1.0))
    }

    /// The lanes, and then zeros.
    #[inline(always)]
    fn lanes(self) -> [f64; WIDEST] {
        let mut lanes = [0.0; WIDEST];
        self.store(&mut lanes, 0);
        lanes
    }

    #[inline(always)]
    fn add_to(self, totals: &mut [f64], at: usize) {
        (self.load(totals, at) + self).store(totals, at);
    }
}

// Unlike `f64::min` and `f64::max`, these are one instruction each. A NaN in `a` gives `b`.

#[inline(always)]
pub fn min<R: Real>(a: R, b: R) -> R {
    a.lesser(b)
}

#[inline(always)]
pub fn max<R: Real>(a: R, b: R) -> R {
    a.greater(b)
}

#[inline(always)]
pub fn clamp<R: Real>(value: R, low: R, high: R) -> R {
    min(max(value, low), high)
}

/// `factor × value`, where a factor of 0 wins over overflow, and overflow gives inf, never NaN.
#[inline(always)]
pub fn times<R: Real>(factor: R, value: R) -> R {
    let zero = factor.splat(0.0);
    factor.if_above(zero, min(factor * value, factor.splat(f64::INFINITY)), zero)
}

impl Real for f64 {
    const LANES: usize = 1;

    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn load(self, values: &[f64], at: usize) -> Self {
        values[at]
    }

    #[inline(always)]
    fn store(self, values: &mut [f64], at: usize) {
        values[at] = self;
    }

    #[inline(always)]
    fn abs(self) -> Self {
        f64::abs(self)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        f64::sqrt(self)
    }

    #[inline(always)]
    fn differs(self, other: Self) -> u32 {
        u32::from(self != other)
    }

    #[inline(always)]
    fn near_one(self) -> (Self, Self) {
        let bits = self.to_bits().wrapping_add(CARRY);
        let exponent = Self::from_bits((bits >> 52 << 32) | UPPER_UNITS.to_bits());
        let fraction = Self::from_bits((bits & SIGNIFICAND) + ROOT_HALF);
        (fraction, exponent - BIASED_UNITS)
    }

    #[inline(always)]
    fn power_of_two(self) -> Self {
        Self::from_bits((self + BIASED_UNITS).to_bits() << 20)
    }

    #[inline(always)]
    fn if_above(self, other: Self, then: Self, otherwise: Self) -> Self {
        if self > other { then } else { otherwise }
    }
}
