//! One cell of a weight, for one case.
//!
//! A *cell* is a piece of a region's weight, and a [`Curve`] is a cell with the case's thresholds
//! filled in. It has two *sides*: the curve itself, called rising, and 1 minus it, called falling.
//! Neighbouring regions take opposite sides. A *panel* is one interval of a quadrature, which
//! starts `at` a position and has a `width`.

use std::ops::{Add, Mul};

use super::Cursor;
use super::sigmoid::Tail;
use crate::quadrature::{NODES, Nodes, Position};
use crate::simd::{Real, clamp, max, min, times};

/// A value for each side of a cell.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Split<R = f64> {
    pub falling: R,
    pub rising: R,
}

impl Split {
    #[inline(always)]
    pub fn map(self, change: impl Fn(f64) -> f64) -> Self {
        Self {
            falling: change(self.falling),
            rising: change(self.rising),
        }
    }

    #[inline(always)]
    pub fn non_negative(self) -> Self {
        self.map(|value| max(value, 0.0))
    }
}

impl<R: Copy> Split<R> {
    #[inline(always)]
    pub fn both(value: R) -> Self {
        Self {
            falling: value,
            rising: value,
        }
    }
}

impl<R: Real> Split<R> {
    #[inline(always)]
    pub fn load<const L: usize>(zero: R, lanes: &Split<[f64; L]>) -> Self {
        Self {
            falling: zero.load(&lanes.falling, 0),
            rising: zero.load(&lanes.rising, 0),
        }
    }

    #[inline(always)]
    pub fn store<const L: usize>(self, lanes: &mut Split<[f64; L]>, at: usize) {
        self.falling.store(&mut lanes.falling, at);
        self.rising.store(&mut lanes.rising, at);
    }

    /// The plain product, with no care for overflow.
    #[inline(always)]
    pub fn scaled(self, factor: R) -> Self {
        Self {
            falling: self.falling * factor,
            rising: self.rising * factor,
        }
    }

    /// 0 where `width` is not positive. Elsewhere NaN can come only from overflow, and becomes inf.
    #[inline(always)]
    pub fn over(self, width: R) -> Self {
        let (zero, inf) = (width.splat(0.0), width.splat(f64::INFINITY));
        Self {
            falling: width.if_above(zero, min(self.falling, inf), zero),
            rising: width.if_above(zero, min(self.rising, inf), zero),
        }
    }
}

impl<R: Real> Add for Split<R> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self {
            falling: self.falling + other.falling,
            rising: self.rising + other.rising,
        }
    }
}

/// A side that is 0 stays 0, even if the factor has overflowed.
impl<R: Real> Mul<R> for Split<R> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: R) -> Self {
        Self {
            falling: times(self.falling, factor),
            rising: times(self.rising, factor),
        }
    }
}

pub enum Curve<'a> {
    /// 1 on `[a, b)`, counted as the rising side.
    Flat(f64, f64),
    /// Linear on `[a, b)`.
    Ramp(f64, f64),
    /// A sigmoid's lookup table, its centre and its scale.
    Sigmoid(&'static Tail, f64, f64),
    /// A piecewise polynomial that was fitted to the user's function.
    Table(&'a Cursor<'a>),
}

/// A linear cell on `[a, b)`, for one case or a vector of them.
#[derive(Clone, Copy)]
pub struct Ramp<R = f64> {
    pub a: R,
    pub b: R,
    pub slope: R,
}

impl<R: Real> Ramp<R> {
    #[inline(always)]
    pub fn new(a: R, b: R) -> Self {
        // Halving first keeps the width from overflowing.
        let half = a.splat(0.5);
        let slope = min(half / (half * b - half * a), a.splat(f64::MAX));
        Self { a, b, slope }
    }

    /// The sides at `t`. Each is measured from its own zero, so neither cancels.
    #[inline(always)]
    pub fn at(self, t: R) -> Split<R> {
        Split {
            falling: (self.b - t) * self.slope,
            rising: (t - self.a) * self.slope,
        }
    }
}

impl Curve<'_> {
    #[inline]
    pub fn support(&self) -> (f64, f64) {
        match *self {
            Self::Flat(a, b) | Self::Ramp(a, b) => (a, b),
            Self::Sigmoid(..) | Self::Table(_) => (f64::NEG_INFINITY, f64::INFINITY),
        }
    }

    /// Both sides at `t`, which lies in the support or at its top.
    pub fn at(&self, t: f64) -> Split {
        let (falling, rising) = match *self {
            Self::Flat(..) => (0.0, 1.0),
            Self::Ramp(a, b) => {
                let width = 0.5 * b - 0.5 * a;
                ((0.5 * b - 0.5 * t) / width, (0.5 * t - 0.5 * a) / width)
            }
            Self::Sigmoid(tail, centre, scale) => {
                let z = (t - centre) / scale;
                (tail.kind.cdf(-z), tail.kind.cdf(z))
            }
            Self::Table(_) => {
                let (falling, rising) = self.sides(t.into(), 0.0);
                (falling[0], rising[0])
            }
        };
        Split { falling, rising }
    }

    /// How far a quadrature panel that starts `at` may reach.
    #[inline]
    pub fn panel_end(&self, at: Position) -> Position {
        match *self {
            Self::Flat(..) | Self::Ramp(..) => Position::END,
            Self::Table(table) => table.next_edge(at),
            Self::Sigmoid(tail, centre, scale) => {
                let (from_centre, reach) = (at.minus(centre), tail.end * scale);
                if from_centre < -2.0 * reach {
                    Position::from(centre).plus(-reach)
                } else if from_centre > reach {
                    Position::END
                } else {
                    at.after(sigmoid_step(from_centre, scale))
                }
            }
        }
    }

    /// A width, above `t` or below it, over which a polynomial of degree 7 matches the curve.
    pub fn calm_width(&self, t: f64, above: bool) -> f64 {
        match *self {
            Self::Flat(..) | Self::Ramp(..) => f64::INFINITY,
            Self::Sigmoid(_, centre, scale) => sigmoid_step(t - centre, scale) / 16.0,
            Self::Table(table) => table.room(t, above) / 32.0,
        }
    }

    /// The falling and the rising side at the nodes of a panel.
    #[inline]
    pub fn sides(&self, at: Position, width: f64) -> (Nodes, Nodes) {
        self.sides_at(&NODES, at, width)
    }

    /// Likewise for any rule's `nodes` in [0, 1].
    #[inline(always)]
    pub fn sides_at<const N: usize>(
        &self,
        nodes: &[f64; N],
        at: Position,
        width: f64,
    ) -> ([f64; N], [f64; N]) {
        let (mut falling, mut rising) = ([0.0; N], [1.0; N]);
        match *self {
            Self::Flat(..) => {}
            Self::Ramp(a, b) => {
                let (slope, from_a, from_b) = (Ramp::new(a, b).slope, at.minus(a), at.minus(b));
                for i in 0..N {
                    falling[i] = -(from_b + nodes[i] * width) * slope;
                    rising[i] = (from_a + nodes[i] * width) * slope;
                }
            }
            Self::Sigmoid(tail, centre, scale) => {
                let start = at.minus(centre);
                for i in 0..N {
                    rising[i] = (start + nodes[i] * width) / scale;
                }
                tail.sides_of_each(&mut rising, &mut falling);
            }
            Self::Table(table) => {
                rising = table
                    .values(nodes, at, width)
                    .map(|chi| clamp(chi, 0.0, 1.0));
                falling = rising.map(|chi| 1.0 - chi);
            }
        }
        (falling, rising)
    }
}

/// Panels grow with the distance from the centre, which keeps the poles of the arctan and the
/// logistic far enough away for an error near 1e-13.
fn sigmoid_step(from_centre: f64, scale: f64) -> f64 {
    0.4 * max(from_centre.abs(), 1.5 * scale)
}
