//! A fixed number of floats, for long formulas that would be too large to compile for each
//! instruction set.
//!
//! Arithmetic is compiled for whatever surrounds it. The costly functions choose an instruction set
//! themselves, so a formula needs neither generics nor `inline(always)`.

use std::array::from_fn;
use std::ops::{Add, Div, Index, Mul, Neg, Sub};

use super::{Real, WIDEST, elementary, lanewise};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lanes(pub [f64; WIDEST]);

impl From<f64> for Lanes {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self([value; WIDEST])
    }
}

impl Index<usize> for Lanes {
    type Output = f64;

    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &self.0[lane]
    }
}

/// Which lanes passed a comparison. NaN passes none.
#[derive(Clone, Copy)]
pub struct Mask([u64; WIDEST]);

impl Mask {
    #[inline(always)]
    pub fn select(self, then: impl Into<Lanes>, otherwise: impl Into<Lanes>) -> Lanes {
        let (mut chosen, otherwise) = (then.into(), otherwise.into());
        for lane in 0..WIDEST {
            let (mask, then) = (self.0[lane], chosen[lane].to_bits());
            chosen.0[lane] = f64::from_bits((then & mask) | (otherwise[lane].to_bits() & !mask));
        }
        chosen
    }

    #[inline(always)]
    pub fn and(mut self, other: Self) -> Self {
        for lane in 0..WIDEST {
            self.0[lane] &= other.0[lane];
        }
        self
    }

    #[inline(always)]
    pub fn any(self) -> bool {
        let mut any = 0;
        for lane in 0..WIDEST {
            any |= self.0[lane];
        }
        any != 0
    }

    pub fn has(&self, lane: usize) -> bool {
        self.0[lane] != 0
    }
}

macro_rules! elementary {
    ($($function:ident),*) => {$(
        pub fn $function(mut self) -> Self {
            let values = &mut self.0;
            lanewise!(WIDEST, |zero, at| elementary::$function(zero.load(values, at)).store(values, at));
            self
        }
    )*};
}

impl Lanes {
    pub const ZERO: Self = Self([0.0; WIDEST]);
    pub const ONE: Self = Self([1.0; WIDEST]);
    pub const INFINITY: Self = Self([f64::INFINITY; WIDEST]);

    elementary!(exp, exp_m1, ln, ln_1p);

    /// The lowest power comes first.
    pub fn polynomial<const N: usize>(mut self, coefficients: &[f64; N]) -> Self {
        let values = &mut self.0;
        lanewise!(WIDEST, |zero, at| {
            elementary::polynomial(coefficients, zero.load(values, at)).store(values, at);
        });
        self
    }

    #[inline(always)]
    fn zip(mut self, other: impl Into<Self>, combine: impl Fn(f64, f64) -> f64) -> Self {
        let other = other.into();
        for lane in 0..WIDEST {
            self.0[lane] = combine(self[lane], other[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn map(self, change: impl Fn(f64) -> f64) -> Self {
        self.zip(self, |value, _| change(value))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.map(f64::abs)
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        self.map(f64::sqrt)
    }

    #[inline(always)]
    pub fn floor(self) -> Self {
        self.map(f64::floor)
    }

    #[inline(always)]
    pub fn squared(self) -> Self {
        self * self
    }

    /// A NaN in `self` gives `other`, here and in `max`.
    #[inline(always)]
    pub fn min(self, other: impl Into<Self>) -> Self {
        self.zip(other, super::min)
    }

    #[inline(always)]
    pub fn max(self, other: impl Into<Self>) -> Self {
        self.zip(other, super::max)
    }

    #[inline(always)]
    pub fn above(self, other: impl Into<Self>) -> Mask {
        let (other, mut mask) = (other.into(), [0; WIDEST]);
        for lane in 0..WIDEST {
            mask[lane] = if self[lane] > other[lane] { !0 } else { 0 };
        }
        Mask(mask)
    }

    #[inline(always)]
    pub fn below(self, other: impl Into<Self>) -> Mask {
        other.into().above(self)
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        let half: [f64; 8] = from_fn(|lane| self[lane] + self[lane + 8]);
        let [a, b, c, d]: [f64; 4] = from_fn(|lane| half[lane] + half[lane + 4]);
        (a + c) + (b + d)
    }
}

impl Neg for Lanes {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self.map(f64::neg)
    }
}

macro_rules! operator {
    ($operator:ident, $method:ident) => {
        impl<T: Into<Lanes>> $operator<T> for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: T) -> Self {
                self.zip(other, f64::$method)
            }
        }

        impl $operator<Lanes> for f64 {
            type Output = Lanes;

            #[inline(always)]
            fn $method(self, other: Lanes) -> Lanes {
                Lanes::from(self).$method(other)
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);
