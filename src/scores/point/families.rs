//! The three families of point scores, and their integrals in closed form.
//!
//! The interval between the observation y and the forecast x is clamped to a cell, and the
//! integral is written in distances within it, so that nothing cancels at any offset.
//!
//! A score is the integral, over thresholds θ between x and y, of an elementary score times the
//! region's weight. With d = |θ − y|, the elementary score is a factor k times 1 (`Quantile`), d
//! (`Expectile`) or min(d, cap) (`Huber`). A *cell* is a piece of the weight: flat, a linear ramp
//! or a sigmoid. A `Split` holds the integrals against the rising curve and against 1 minus it. `R`
//! is one float or a SIMD vector of them.

use crate::murphy::Side;
use crate::quadrature::{Position, integrate};
use crate::regions::{Curve, Ramp, Split, Tail};
use crate::simd::{Real, clamp, max, min};

/// A value for under-forecasts (x < y) and one for over-forecasts.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sided {
    pub under: f64,
    pub over: f64,
}

impl Sided {
    pub const fn both(value: f64) -> Self {
        Self {
            under: value,
            over: value,
        }
    }

    #[inline(always)]
    pub fn is_even(self) -> bool {
        self.over.to_bits() == self.under.to_bits()
    }

    /// `over` where x > y, and `under` elsewhere.
    #[inline(always)]
    pub fn pick<R: Real>(self, x: R, y: R) -> R {
        // A branch that is always predicted costs less than the comparison and the blend.
        if self.is_even() {
            return x.splat(self.over);
        }
        x.if_above(y, x.splat(self.over), x.splat(self.under))
    }

    #[inline]
    pub fn on(self, side: Side) -> f64 {
        match side {
            Side::Under => self.under,
            Side::Over => self.over,
        }
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self {
            under: self.under * factor,
            over: self.over * factor,
        }
    }
}

/// A case's interval inside one cell: `near` is the end towards y, and `far` the end towards x.
#[derive(Clone, Copy)]
pub struct Interval<R> {
    x: R,
    y: R,
    near: R,
    far: R,
    /// Their signed distances from y.
    d_near: R,
    d_far: R,
    width: R,
}

impl<R: Real> Interval<R> {
    #[inline(always)]
    pub fn new(x: R, y: R, a: R, b: R) -> Self {
        let (near, far) = (clamp(y, a, b), clamp(x, a, b));
        Self::of_parts((x, y), (near, near - y), (far, far - y), (far - near).abs())
    }

    /// For a caller that knows the width, and each end's distance from y.
    #[inline(always)]
    pub fn of_parts(
        (x, y): (R, R),
        (near, d_near): (R, R),
        (far, d_far): (R, R),
        width: R,
    ) -> Self {
        Self {
            x,
            y,
            near,
            far,
            d_near,
            d_far,
            width,
        }
    }

    #[inline(always)]
    pub fn width(self) -> R {
        self.width
    }
}

/// A sigmoid, for one case or a vector of them.
#[derive(Clone, Copy)]
pub struct Smooth<R> {
    pub tail: &'static Tail,
    pub centre: R,
    pub scale: R,
}

impl<R: Real> Smooth<R> {
    /// The integrals of the sigmoid's two sides over the signed `length` that starts at `start`
    /// from the centre.
    #[inline(always)]
    fn of_one(self, start: R, length: R) -> Split<R> {
        let moments = self.tail.moments(start, length, self.scale);
        Self::settled(moments.plain * length.abs(), length)
    }

    /// The same integrals, with each side multiplied by the distance from the start.
    #[inline(always)]
    fn of_distance(self, start: R, length: R) -> Split<R> {
        let moments = self.tail.moments(start, length, self.scale);
        Self::settled(moments.linear * length.abs() * length.abs(), length)
    }

    /// Gives 0 where the length is 0 and inf where it has overflowed, since the moments mean
    /// nothing there.
    #[inline(always)]
    fn settled(integrals: Split<R>, length: R) -> Split<R> {
        (integrals + Split::both(length.splat(0.0) * length.abs())).over(length.abs())
    }
}

/// How the elementary score depends on the distance d from y, without its factor k.
pub trait Family: Copy {
    /// The constant factors that `flat` and `ramp` leave out, to be folded into k.
    const FLAT: f64;
    const RAMP: f64;
    /// What swapping an interval's ends multiplies those two by, if that is all it does to them.
    const REVERSED: Option<f64>;

    /// The elementary score at this distance from y.
    fn at(self, distance: f64, x: f64, y: f64) -> f64;

    /// Its integral over the interval. An empty interval may give NaN.
    fn flat<R: Real>(self, interval: Interval<R>) -> R;

    /// `k` times its integrals against the sides of a ramp. An empty interval may give NaN.
    fn ramp<R: Real>(self, interval: Interval<R>, ramp: Ramp<R>, k: R) -> Split<R>;

    /// The distance from y at which it stops growing.
    fn cap(self, x: f64, y: f64) -> f64;

    /// Its integrals from y to x against the sides of a sigmoid.
    fn smooth<R: Real>(self, x: R, y: R, sigmoid: Smooth<R>) -> Split<R>;

    /// Its integrals against any curve.
    #[inline]
    fn against(self, x: f64, y: f64, curve: &Curve) -> Split {
        let (distance, direction) = ((x - y).abs(), (x - y).sign());
        let growing = min(self.cap(x, y), distance);
        let density = |at: Position, width: f64| {
            let distances = crate::quadrature::nodes_from(y, at, width);
            distances.map(|d| width * self.at(d.abs(), x, y))
        };
        let bend = Position::from(y).plus(direction * growing);
        let bend = if growing < distance { bend } else { x.into() };
        let (low, high) = (min(x, y).into(), max(x, y).into());
        integrate(curve, low, bend, &density) + integrate(curve, bend, high, &density)
    }
}

/// The elementary score is 1.
#[derive(Clone, Copy)]
pub struct Quantile;

impl Family for Quantile {
    const FLAT: f64 = 1.0;
    const RAMP: f64 = 0.5;
    const REVERSED: Option<f64> = Some(1.0);

    #[inline(always)]
    fn at(self, _distance: f64, _x: f64, _y: f64) -> f64 {
        1.0
    }

    #[inline(always)]
    fn cap(self, _x: f64, _y: f64) -> f64 {
        0.0
    }

    #[inline(always)]
    fn flat<R: Real>(self, interval: Interval<R>) -> R {
        interval.width()
    }

    #[inline(always)]
    fn ramp<R: Real>(self, interval: Interval<R>, ramp: Ramp<R>, k: R) -> Split<R> {
        (ramp.at(interval.near) + ramp.at(interval.far)).scaled(k * interval.width())
    }

    #[inline(always)]
    fn smooth<R: Real>(self, x: R, y: R, sigmoid: Smooth<R>) -> Split<R> {
        sigmoid.of_one(y - sigmoid.centre, x - y)
    }
}

/// The elementary score is the distance d.
#[derive(Clone, Copy)]
pub struct Expectile;

impl Family for Expectile {
    const FLAT: f64 = 0.5;
    const RAMP: f64 = 1.0 / 6.0;
    const REVERSED: Option<f64> = Some(-1.0);

    #[inline(always)]
    fn at(self, distance: f64, _x: f64, _y: f64) -> f64 {
        distance
    }

    #[inline(always)]
    fn cap(self, _x: f64, _y: f64) -> f64 {
        f64::INFINITY
    }

    #[inline(always)]
    fn flat<R: Real>(self, interval: Interval<R>) -> R {
        (interval.far - interval.near) * (interval.d_near + interval.d_far)
    }

    #[inline(always)]
    fn ramp<R: Real>(self, interval: Interval<R>, ramp: Ramp<R>, k: R) -> Split<R> {
        let Interval {
            near,
            far,
            d_near,
            d_far,
            ..
        } = interval;
        // The width and the distances have the same sign.
        let (mass, both) = (k * (far - near), d_near + d_far);
        ramp.at(near).scaled(mass * (both + d_near)) + ramp.at(far).scaled(mass * (both + d_far))
    }

    #[inline(always)]
    fn smooth<R: Real>(self, x: R, y: R, sigmoid: Smooth<R>) -> Split<R> {
        sigmoid.of_distance(y - sigmoid.centre, x - y)
    }
}

/// The elementary score is min(d, cap), with a cap for each side.
#[derive(Clone, Copy)]
pub struct Huber(pub Sided);

impl Huber {
    /// The score at the far end, and the width over which it grows to that.
    ///
    /// These are distances, because y ± cap need not be a float.
    #[inline(always)]
    fn climb<R: Real>(self, interval: Interval<R>) -> (R, R) {
        let cap = self.0.pick(interval.x, interval.y);
        let start = min(interval.d_near.abs(), cap);
        let growing = min(cap - start, interval.width());
        (start + growing, growing)
    }
}

/// The area is a rectangle less a triangular corner. The corner is at most half of the rectangle,
/// so little cancels.
impl Family for Huber {
    const FLAT: f64 = 0.5;
    const RAMP: f64 = 0.5;
    const REVERSED: Option<f64> = None;

    #[inline(always)]
    fn at(self, distance: f64, x: f64, y: f64) -> f64 {
        min(distance, self.cap(x, y))
    }

    #[inline(always)]
    fn cap(self, x: f64, y: f64) -> f64 {
        self.0.pick(x, y)
    }

    #[inline(always)]
    fn flat<R: Real>(self, interval: Interval<R>) -> R {
        let (top, growing) = self.climb(interval);
        let corner = growing * growing;
        // The maximum matters only where overflow has made the difference NaN.
        max((interval.width() + interval.width()) * top - corner, corner)
    }

    #[inline(always)]
    fn ramp<R: Real>(self, interval: Interval<R>, ramp: Ramp<R>, k: R) -> Split<R> {
        let (Interval { x, y, near, .. }, width) = (interval, interval.width());
        let (top, growing) = self.climb(interval);
        let (rectangle, corner) = (k * width * top, k * growing * growing);
        let at_near = ramp.at(near).scaled(rectangle + (rectangle - corner));
        // What the slope adds to one side it takes from the other: at most two thirds of it.
        let third = ramp.slope * x.splat(1.0 / 3.0);
        let tilt = rectangle * (width * ramp.slope) - corner * (growing * third);
        let tilt = x.if_above(y, tilt, x.splat(0.0) - tilt);
        Split {
            falling: at_near.falling - tilt,
            rising: at_near.rising + tilt,
        }
    }

    #[inline(always)]
    fn smooth<R: Real>(self, x: R, y: R, sigmoid: Smooth<R>) -> Split<R> {
        let (start, cap) = (y - sigmoid.centre, self.0.pick(x, y));
        let growing = clamp(x - y, x.splat(0.0) - cap, cap);
        sigmoid.of_distance(start, growing) + sigmoid.of_one(start + growing, x - y - growing) * cap
    }
}

/// `loss` where just one of `x` and `y` lies above `cut`, and elsewhere 0.
#[inline(always)]
pub fn if_parted<R: Real>(x: R, y: R, cut: R, loss: R) -> R {
    let zero = x.splat(0.0);
    y.if_above(
        cut,
        x.if_above(cut, zero, loss),
        x.if_above(cut, loss, zero),
    )
}
