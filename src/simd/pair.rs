//! Two floats, or two vectors, side by side.

use std::ops::{Add, AddAssign, Div, Mul, Sub};

use super::Real;

/// Two floats share an SSE2 or NEON register, and are the baseline's vector. Two vectors keep the
/// CPU busy in a long formula, where each step waits for the one before.
#[derive(Clone, Copy)]
pub struct Pair<R = f64>(pub R, pub R);

impl<R: Real> Real for Pair<R> {
    const LANES: usize = 2 * R::LANES;

    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self(self.0.splat(value), self.0.splat(value))
    }

    #[inline(always)]
    fn load(self, values: &[f64], at: usize) -> Self {
        let values = &values[at..at + Self::LANES];
        Self(self.0.load(values, 0), self.0.load(values, R::LANES))
    }

    #[inline(always)]
    fn store(self, values: &mut [f64], at: usize) {
        let values = &mut values[at..at + Self::LANES];
        self.0.store(values, 0);
        self.1.store(values, R::LANES);
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(self.0.sqrt(), self.1.sqrt())
    }

    #[inline(always)]
    fn abs(self) -> Self {
        Self(self.0.abs(), self.1.abs())
    }

    #[inline(always)]
    fn differs(self, other: Self) -> u32 {
        self.0.differs(other.0) | self.1.differs(other.1) << R::LANES
    }

    #[inline(always)]
    fn near_one(self) -> (Self, Self) {
        let (first, second) = (self.0.near_one(), self.1.near_one());
        (Self(first.0, second.0), Self(first.1, second.1))
    }

    #[inline(always)]
    fn power_of_two(self) -> Self {
        Self(self.0.power_of_two(), self.1.power_of_two())
    }

    #[inline(always)]
    fn if_above(self, other: Self, then: Self, otherwise: Self) -> Self {
        Self(
            self.0.if_above(other.0, then.0, otherwise.0),
            self.1.if_above(other.1, then.1, otherwise.1),
        )
    }

    #[inline(always)]
    fn lesser(self, other: Self) -> Self {
        Self(self.0.lesser(other.0), self.1.lesser(other.1))
    }

    #[inline(always)]
    fn greater(self, other: Self) -> Self {
        Self(self.0.greater(other.0), self.1.greater(other.1))
    }
}

macro_rules! operator {
    ($operator:ident, $method:ident) => {
        impl<R: Real> $operator for Pair<R> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0), self.1.$method(other.1))
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);

impl<R: Real> AddAssign for Pair<R> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}
