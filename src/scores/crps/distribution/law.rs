//! The interface of a family of distributions.
//!
//! A family works in z = (θ − loc)/scale, with a case in each lane. F is its CDF, and S = 1 − F.
//!
//! `Lanes` holds 16 floats, and a `Mask` says which of them passed a comparison.
//! `mask.select(a, b)` takes a in those lanes and b in the others.

use std::ops::{Add, Mul, Sub};

use crate::simd::{Lanes, Mask};

/// What is known of a family before its parameters are.
pub struct Description {
    pub name: &'static str,
    pub shapes: &'static [&'static str],
    /// Whether its outcomes are loc, loc + 1, and so on. It then has no scale.
    pub counts: bool,
    /// Whether these shapes are valid, and within the range over which it is accurate.
    pub covers: fn([f64; 2]) -> bool,
    /// What `covers` requires, in words, for the error message.
    pub rule: &'static str,
    /// Makes the distributions of 16 cases from their shapes. Unused shapes are ignored.
    pub law: fn(&[Lanes; 2]) -> Box<dyn Law>,
}

/// Distributions of one family. Each z is finite and in the support, unless its case is missing.
pub trait Law {
    /// The lowest and the highest z.
    fn support(&self) -> [Lanes; 2] {
        [-Lanes::INFINITY, Lanes::INFINITY]
    }

    fn bulk(&self, _case: usize) -> Bulk {
        Bulk {
            centre: 0.0,
            spread: 1.0,
            singular: None,
        }
    }

    /// F and S, each accurate even when it is tiny. For counts they are smooth curves through the
    /// values at whole z.
    fn tails(&self, cases: Cases, z: Lanes) -> Tails;

    /// The CRPS of the observation z, or NaN where it has no closed form.
    fn crps(&self, z: Lanes) -> Terms;

    /// The integral of F² below z, and that of S² above it, or NaN where they have no closed form.
    fn squares(&self, z: Lanes) -> Tails<Terms>;

    /// The second integrals: that of (z − t) F(t)² over t below z, and that of (t − z) S(t)² over t
    /// above z. Sloped weights need them. None unless they have a closed form and the support has
    /// no ends.
    fn moments(&self, _z: Lanes) -> Option<Tails<Terms>> {
        None
    }

    /// Sets `out` to the unweighted CRPS of a whole block of uncensored cases, and returns true, if
    /// the family has no shapes and a formula that never cancels.
    fn score_unweighted(&self, _loc_scale_obs: [&[f64]; 3], _out: &mut [f64]) -> bool {
        false
    }

    /// The same distributions as [`Counts`], if they are discrete.
    fn counts(&self) -> Option<&dyn Counts> {
        None
    }
}

/// Distributions on 0, 1, 2, …. [`Stepped`](super::steps::Stepped) makes a [`Law`] of them.
pub trait Counts {
    /// The tails at the whole number k, and its probability. Both are smooth in k.
    fn at(&self, cases: Cases, k: Lanes) -> (Tails, Lanes);

    /// ln P(0).
    fn ln_chance_of_zero(&self) -> Lanes;

    /// The u and v for which P(k + 1)/P(k) = (u + vk)/(k + 1).
    fn recurrence(&self) -> &[Lanes; 2];

    /// The mean over the variance: 1 − v, without the rounding error of that subtraction.
    fn concentration(&self) -> Lanes;

    /// E|Z − Z′|/2, for two independent draws.
    fn half_mean_difference(&self) -> Lanes;

    #[inline(always)]
    fn mean(&self) -> Lanes {
        self.recurrence()[0] / self.concentration()
    }
}

/// Where one distribution's CDF rises. It guides the quadrature, so it need only be roughly right.
#[derive(Clone, Copy)]
pub struct Bulk {
    pub centre: f64,
    pub spread: f64,
    /// Where F has a branch point, if anywhere.
    pub singular: Option<f64>,
}

/// Which case's parameters apply in each lane of z.
#[derive(Clone, Copy)]
pub enum Cases {
    Each,
    /// One case's, for the nodes of a quadrature rule.
    One(usize),
}

impl Cases {
    #[inline(always)]
    pub fn of(self, parameter: &Lanes) -> Lanes {
        match self {
            Self::Each => *parameter,
            Self::One(case) => parameter[case].into(),
        }
    }
}

/// A value for each side of z: F and S themselves, or the integrals of their squares.
#[derive(Clone, Copy)]
pub struct Tails<T = Lanes> {
    pub below: T,
    pub above: T,
}

impl Tails {
    /// From the probability above where `upper` holds, and that below elsewhere.
    #[inline(always)]
    pub fn from_one(upper: Mask, tail: Lanes) -> Self {
        let rest = 1.0 - tail;
        Self {
            below: upper.select(rest, tail),
            above: upper.select(tail, rest),
        }
    }
}

impl Tails<Terms> {
    /// The integrals of F² below z and of S² above it, from one of them and from their sum, which
    /// is the `crps` of z. `outer` is the one above z where `upper` holds, and the one below
    /// elsewhere.
    #[inline(always)]
    pub fn from_outer(upper: Mask, outer: Terms, crps: Terms) -> Self {
        Self::from_sides(upper, outer, crps - outer)
    }

    /// Puts `outer` above z and `inner` below it where `upper` holds, and the reverse elsewhere.
    #[inline(always)]
    pub fn from_sides(upper: Mask, outer: Terms, inner: Terms) -> Self {
        Self {
            below: Terms::select(upper, inner, outer),
            above: Terms::select(upper, outer, inner),
        }
    }
}

/// A sum, and the sum of its terms' sizes, which bounds how much of it can be rounding.
#[derive(Clone, Copy)]
pub struct Terms {
    pub sum: Lanes,
    pub size: Lanes,
}

impl From<Lanes> for Terms {
    #[inline(always)]
    fn from(sum: Lanes) -> Self {
        let size = sum.abs();
        Self { sum, size }
    }
}

impl Terms {
    pub const ZERO: Self = Self {
        sum: Lanes::ZERO,
        size: Lanes::ZERO,
    };

    #[inline(always)]
    pub fn select(mask: Mask, then: Self, otherwise: Self) -> Self {
        Self {
            sum: mask.select(then.sum, otherwise.sum),
            size: mask.select(then.size, otherwise.size),
        }
    }

    /// The same sum with `factor` times the size, for terms whose rounding error is that many times
    /// the usual.
    #[inline(always)]
    pub fn blurred(self, factor: Lanes) -> Self {
        let size = self.size * factor;
        Self { size, ..self }
    }
}

impl<T: Into<Terms>> Add<T> for Terms {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: T) -> Self {
        let other = other.into();
        Self {
            sum: self.sum + other.sum,
            size: self.size + other.size,
        }
    }
}

impl<T: Into<Terms>> Sub<T> for Terms {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: T) -> Self {
        let other = other.into();
        Self {
            sum: self.sum - other.sum,
            size: self.size + other.size,
        }
    }
}

impl Mul<Lanes> for Terms {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: Lanes) -> Self {
        Self {
            sum: self.sum * factor,
            size: self.size * factor.abs(),
        }
    }
}
