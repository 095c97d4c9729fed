//! Vectors that are only compared and moved. That is exact in `f32`, which has twice the lanes.
//!
//! They serve the sorting of ensemble members. A [`Key`] is the float type that is sorted, and
//! [`Ordered`] is a vector of it. `read` ignores the value of `self`, which only gives the type.

use std::ops::AddAssign;

use pulp::bytemuck::Pod;

use super::{Pair, Real, max, min};
use crate::array::Float;

/// Lanes of `T`. Every implementation gives the same bits in each lane.
pub trait Ordered<T>: Copy {
    const WIDTH: usize;

    fn read(self, values: &[T], at: usize) -> Self;
    fn write(self, values: &mut [T], at: usize);

    /// The lesser and the greater. Where either is NaN, the lesser is `other`.
    fn in_order(self, other: Self) -> [Self; 2];

    /// The pair, swapped where `self > other`.
    fn swap_if_above(self, other: Self, pair: [Self; 2]) -> [Self; 2];
}

/// An instruction set's vector of `f64`, which knows its vector of `f32`.
pub trait Register: Real {
    fn narrow(self) -> impl Ordered<f32>;
}

/// A float that is sorted in its own width.
pub trait Key: Float + Pod + PartialOrd + AddAssign {
    const INFINITY: Self;
    const NEG_INFINITY: Self;

    fn vector(zero: impl Register) -> impl Ordered<Self>;

    /// A number kept in a float's bits, so that it can be moved along with a key.
    fn tag(number: u32) -> Self;
    fn untag(self) -> usize;
}

impl Key for f32 {
    const INFINITY: Self = Self::INFINITY;
    const NEG_INFINITY: Self = Self::NEG_INFINITY;

    #[inline(always)]
    fn vector(zero: impl Register) -> impl Ordered<Self> {
        zero.narrow()
    }

    #[inline(always)]
    fn tag(number: u32) -> Self {
        Self::from_bits(number)
    }

    #[inline(always)]
    fn untag(self) -> usize {
        self.to_bits() as usize
    }
}

impl Key for f64 {
    const INFINITY: Self = Self::INFINITY;
    const NEG_INFINITY: Self = Self::NEG_INFINITY;

    #[inline(always)]
    fn vector(zero: impl Register) -> impl Ordered<Self> {
        zero
    }

    #[inline(always)]
    fn tag(number: u32) -> Self {
        Self::from_bits(number.into())
    }

    #[inline(always)]
    #[allow(clippy::cast_possible_truncation)] // it was a `u32`
    fn untag(self) -> usize {
        self.to_bits() as usize
    }
}

impl<R: Real> Ordered<f64> for R {
    const WIDTH: usize = R::LANES;

    #[inline(always)]
    fn read(self, values: &[f64], at: usize) -> Self {
        self.load(values, at)
    }

    #[inline(always)]
    fn write(self, values: &mut [f64], at: usize) {
        self.store(values, at);
    }

    #[inline(always)]
    fn in_order(self, other: Self) -> [Self; 2] {
        [min(self, other), max(other, self)]
    }

    #[inline(always)]
    fn swap_if_above(self, other: Self, [a, b]: [Self; 2]) -> [Self; 2] {
        [self.if_above(other, b, a), self.if_above(other, a, b)]
    }
}

/// Four `f32` share an SSE2 or NEON register.
impl Register for Pair {
    #[inline(always)]
    fn narrow(self) -> impl Ordered<f32> {
        [0.0; 4]
    }
}

impl Ordered<f32> for [f32; 4] {
    const WIDTH: usize = 4;

    #[inline(always)]
    fn read(mut self, values: &[f32], at: usize) -> Self {
        self.copy_from_slice(&values[at..at + 4]);
        self
    }

    #[inline(always)]
    fn write(self, values: &mut [f32], at: usize) {
        values[at..at + 4].copy_from_slice(&self);
    }

    #[inline(always)]
    fn in_order(self, other: Self) -> [Self; 2] {
        // Two comparisons become one minimum and one maximum, where one would need two blends.
        let [lesser, _] = other.swap_if_above(self, [other, self]);
        let [_, greater] = self.swap_if_above(other, [self, other]);
        [lesser, greater]
    }

    #[inline(always)]
    fn swap_if_above(self, other: Self, [a, b]: [Self; 2]) -> [Self; 2] {
        let mut swapped = [a, b];
        for lane in 0..4 {
            let above = self[lane] > other[lane];
            swapped[0][lane] = if above { b[lane] } else { a[lane] };
            swapped[1][lane] = if above { a[lane] } else { b[lane] };
        }
        swapped
    }
}
