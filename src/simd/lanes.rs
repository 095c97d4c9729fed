//! A fixed number of floats, for long formulas that would be too large to compile for each
//! instruction set.
//!
//! Arithmetic is compiled for whatever surrounds it, so a formula is right as it stands and about
//! twice as fast inside [`vectorized!`](super::vectorized). Logarithms and exponentials choose an
//! instruction set themselves.

use std::ops::{Add, Div, Index, Mul, Neg, Sub};

use super::{Pair, Real, WIDEST, each_vector, elementary, width, with_vectors};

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

    #[inline(always)]
    pub fn all(self) -> bool {
        let mut all = !0;
        for lane in 0..WIDEST {
            all &= self.0[lane];
        }
        all != 0
    }
}

macro_rules! elementary {
    ($($function:ident),*) => {$(
        #[inline(never)]
        pub fn $function(&self) -> Self {
            with_vectors!(|zero| {
                // As many vectors side by side as fit, since each step waits for the one before.
                let (mut out, two) = (Self::ZERO, Pair(zero, zero));
                if width(two) == WIDEST {
                    elementary::$function(two.load(&self.0, 0)).store(&mut out.0, 0);
                } else {
                    let four = Pair(two, two);
                    each_vector!(WIDEST, |four, at| {
                        elementary::$function(four.load(&self.0, at)).store(&mut out.0, at);
                    });
                }
                out
            })
        }
    )*};
}

impl Lanes {
    pub const ZERO: Self = Self([0.0; WIDEST]);
    pub const ONE: Self = Self([1.0; WIDEST]);
    pub const INFINITY: Self = Self([f64::INFINITY; WIDEST]);

    elementary!(exp, exp_m1, ln, ln_1p);

    /// The lowest power comes first. Odd and even powers run as two chains.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: &[f64; N]) -> Self {
        const { assert!(N >= 2 && N.is_multiple_of(2)) };
        let square = self * self;
        let (mut even, mut odd) = (
            Self::from(coefficients[N - 2]),
            Self::from(coefficients[N - 1]),
        );
        for pair in coefficients[..N - 2].as_chunks::<2>().0.iter().rev() {
            (even, odd) = (square * even + pair[0], square * odd + pair[1]);
        }
        self * odd + even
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

    /// The same bits for any `zero`, which says what vectors to add in.
    #[inline(always)]
    pub fn sum(self, zero: impl Real) -> f64 {
        let mut half = [0.0; 8];
        each_vector!(8, |zero, at| (zero.load(&self.0, at)
            + zero.load(&self.0, at + 8))
        .store(&mut half, at));
        let [a, b, c, d, e, f, g, h] = half;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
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
