//! [`Real`] and [`Ordered`] for the x86 vectors, through the pulp crate.
//!
//! pulp's `V3` is AVX2 and its `V4` is AVX-512. A value of either type proves that the CPU has
//! those instructions, so each vector carries one as its first field. `real.rs` documents the
//! methods, and has the same bit tricks for a single float.

use std::arch::x86_64::_CMP_NEQ_UQ;
use std::ops::{Add, AddAssign, Div, Mul, Sub};

use pulp::Simd;
use pulp::bytemuck::cast;
use pulp::x86::{V3, V4};

use super::real::{BIASED_UNITS, CARRY, ROOT_HALF, SIGNIFICAND, UPPER_UNITS};
use super::{Ordered, Real, Register};

/// An AVX2 or AVX-512 register.
#[derive(Clone, Copy)]
pub struct Wide<S: Simd>(S, S::f64s);

impl<S: Simd> Wide<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self(simd, simd.splat_f64s(0.0))
    }
}

/// What pulp has no common name for.
pub trait Masks: Simd {
    fn differs(self, a: Self::f64s, b: Self::f64s) -> u32;
}

impl Masks for V3 {
    #[inline(always)]
    fn differs(self, a: Self::f64s, b: Self::f64s) -> u32 {
        let mask = self.avx._mm256_cmp_pd::<_CMP_NEQ_UQ>(cast(a), cast(b));
        self.avx._mm256_movemask_pd(mask).cast_unsigned()
    }
}

impl Masks for V4 {
    #[inline(always)]
    fn differs(self, a: Self::f64s, b: Self::f64s) -> u32 {
        self.cmp_not_eq_f64x8(a, b).0.into()
    }
}

impl<S: Masks> Real for Wide<S> {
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
    fn sqrt(self) -> Self {
        Self(self.0, self.0.sqrt_f64s(self.1))
    }

    #[inline(always)]
    fn abs(self) -> Self {
        let magnitude = self.splat(f64::from_bits(u64::MAX >> 1));
        Self(self.0, self.0.and_f64s(self.1, magnitude.1))
    }

    #[inline(always)]
    fn differs(self, other: Self) -> u32 {
        self.0.differs(self.1, other.1)
    }

    // pulp shifts only halves of a float, which serves where the lower half is 0.

    #[inline(always)]
    fn near_one(self) -> (Self, Self) {
        let simd = self.0;
        let bits = simd.add_u64s(cast(self.1), simd.splat_u64s(CARRY));
        let significand = simd.and_u64s(bits, simd.splat_u64s(SIGNIFICAND));
        let fraction = simd.add_u64s(significand, simd.splat_u64s(ROOT_HALF));
        let exponent = cast(simd.xor_u64s(bits, significand));
        let exponent = cast(simd.wrapping_dyn_shr_u32s(exponent, simd.splat_u32s(20)));
        let exponent = Self(simd, simd.or_f64s(exponent, simd.splat_f64s(UPPER_UNITS)));
        (
            Self(simd, cast(fraction)),
            exponent - self.splat(BIASED_UNITS),
        )
    }

    #[inline(always)]
    fn power_of_two(self) -> Self {
        let (simd, biased) = (self.0, cast((self + self.splat(BIASED_UNITS)).1));
        let shifted = simd.wrapping_dyn_shl_u32s(biased, simd.splat_u32s(20));
        Self(simd, cast(shifted))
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
    ($operator:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd> $operator for Wide<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0, self.0.$instruction(self.1, other.1))
            }
        }
    };
}
operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);

impl<S: Simd> AddAssign for Wide<S> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// The same register, as `f32`.
#[derive(Clone, Copy)]
struct Narrow<S: Simd>(S, S::f32s);

impl<S: Masks> Register for Wide<S> {
    #[inline(always)]
    fn narrow(self) -> impl Ordered<f32> {
        Narrow(self.0, self.0.splat_f32s(0.0))
    }
}

impl<S: Simd> Ordered<f32> for Narrow<S> {
    const WIDTH: usize = S::F32_LANES;

    #[inline(always)]
    fn read(self, values: &[f32], at: usize) -> Self {
        Self(self.0, S::as_simd_f32s(&values[at..at + Self::WIDTH]).0[0])
    }

    #[inline(always)]
    fn write(self, values: &mut [f32], at: usize) {
        S::as_mut_simd_f32s(&mut values[at..at + Self::WIDTH]).0[0] = self.1;
    }

    #[inline(always)]
    fn in_order(self, other: Self) -> [Self; 2] {
        let (simd, a, b) = (self.0, self.1, other.1);
        [
            Self(simd, simd.min_f32s(a, b)),
            Self(simd, simd.max_f32s(b, a)),
        ]
    }

    #[inline(always)]
    fn swap_if_above(self, other: Self, [a, b]: [Self; 2]) -> [Self; 2] {
        let (simd, above) = (self.0, self.0.greater_than_f32s(self.1, other.1));
        [
            Self(simd, simd.select_f32s(above, b.1, a.1)),
            Self(simd, simd.select_f32s(above, a.1, b.1)),
        ]
    }
}
