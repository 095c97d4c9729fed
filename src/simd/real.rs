//! Arithmetic that reads the same for one float and for a vector of them.

use std::ops::{Add, AddAssign, Div, Mul, Sub};

/// The most lanes in any vector.
pub const WIDEST: usize = 8;

/// One or more `f64` lanes. Every implementation gives the same bits in each lane.
///
/// A vector carries the proof that the CPU can run it, so new ones are made from an existing one.
pub trait Real:
    Copy + AddAssign + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    const LANES: usize;

    fn splat(self, value: f64) -> Self;
    fn load(self, values: &[f64], at: usize) -> Self;
    fn store(self, values: &mut [f64], at: usize);
    fn abs(self) -> Self;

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
    fn if_above(self, other: Self, then: Self, otherwise: Self) -> Self {
        if self > other { then } else { otherwise }
    }
}

/// Two lanes in plain Rust, which the compiler keeps in one SSE2 or NEON register.
#[derive(Clone, Copy, Default)]
pub struct Pair(pub f64, pub f64);

impl Real for Pair {
    const LANES: usize = 2;

    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self(value, value)
    }

    #[inline(always)]
    fn load(self, values: &[f64], at: usize) -> Self {
        let values = &values[at..at + 2];
        Self(values[0], values[1])
    }

    #[inline(always)]
    fn store(self, values: &mut [f64], at: usize) {
        values[at..at + 2].copy_from_slice(&[self.0, self.1]);
    }

    #[inline(always)]
    fn abs(self) -> Self {
        Self(self.0.abs(), self.1.abs())
    }

    #[inline(always)]
    fn if_above(self, other: Self, then: Self, otherwise: Self) -> Self {
        Self(
            self.0.if_above(other.0, then.0, otherwise.0),
            self.1.if_above(other.1, then.1, otherwise.1),
        )
    }
}

/// An AVX2 or AVX-512 register.
#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy)]
pub struct Wide<S: pulp::Simd>(S, S::f64s);

#[cfg(target_arch = "x86_64")]
impl<S: pulp::Simd> Wide<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self(simd, simd.splat_f64s(0.0))
    }
}

#[cfg(target_arch = "x86_64")]
impl<S: pulp::Simd> Real for Wide<S> {
    const LANES: usize = S::F64_LANES;

    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self(self.0, self.0.splat_f64s(value))
    }

    #[inline(always)]
    fn load(self, values: &[f64], at: usize) -> Self {
        Self(self.0, S::as_simd_f64s(&values[at..at + Self::LANES]).0[0])
    }

    #[inline(always)]
    fn store(self, values: &mut [f64], at: usize) {
        S::as_mut_simd_f64s(&mut values[at..at + Self::LANES]).0[0] = self.1;
    }

    #[inline(always)]
    fn abs(self) -> Self {
        let magnitude = self.splat(f64::from_bits(u64::MAX >> 1));
        Self(self.0, self.0.and_f64s(self.1, magnitude.1))
    }

    #[inline(always)]
    fn if_above(self, other: Self, then: Self, otherwise: Self) -> Self {
        let above = self.0.greater_than_f64s(self.1, other.1);
        Self(self.0, self.0.select_f64s(above, then.1, otherwise.1))
    }

    // On x86 these instructions treat NaN as the defaults do.

    #[inline(always)]
    fn lesser(self, other: Self) -> Self {
        Self(self.0, self.0.min_f64s(self.1, other.1))
    }

    #[inline(always)]
    fn greater(self, other: Self) -> Self {
        Self(self.0, self.0.max_f64s(self.1, other.1))
    }
}

macro_rules! operator {
    ($operator:ident, $method:ident, $wide:ident) => {
        impl $operator for Pair {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0), self.1.$method(other.1))
            }
        }

        #[cfg(target_arch = "x86_64")]
        impl<S: pulp::Simd> $operator for Wide<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0, self.0.$wide(self.1, other.1))
            }
        }
    };
}

impl AddAssign for Pair {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

#[cfg(target_arch = "x86_64")]
impl<S: pulp::Simd> AddAssign for Wide<S> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);
