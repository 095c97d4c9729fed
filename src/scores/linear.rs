//! Point scores with a uniform mixing measure, in closed form.
//!
//! The interval between the observation y and the forecast x is clamped to a cell, and the
//! integral is written as a sum of non-negative terms, so that nothing cancels at any offset.

use crate::quadrature::{Position, integrate};
use crate::regions::{Curve, Integrand, Sides, Split, Values, with_values};
use crate::simd::{clamp, max, min, times, vectorized};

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
    pub fn pick(self, x: f64, y: f64) -> f64 {
        if x > y { self.over } else { self.under }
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
pub struct Interval {
    x: f64,
    y: f64,
    near: f64,
    far: f64,
}

impl Interval {
    #[inline(always)]
    pub fn new(x: f64, y: f64, a: f64, b: f64) -> Self {
        let (near, far) = (clamp(y, a, b), clamp(x, a, b));
        Self { x, y, near, far }
    }

    #[inline(always)]
    pub fn width(self) -> f64 {
        (self.far - self.near).abs()
    }

    #[inline(always)]
    fn ramp_ends(self, a: f64, b: f64, slope: f64) -> (Split, Split) {
        (
            Curve::ramp_at(self.near, a, b, slope),
            Curve::ramp_at(self.far, a, b, slope),
        )
    }
}

/// How the elementary score depends on the distance d from y, without its factor k.
pub trait Family: Copy {
    fn at(self, distance: f64, x: f64, y: f64) -> f64;

    /// Its integral over the interval. An empty interval may give NaN.
    fn flat(self, interval: Interval) -> f64;

    /// Its integrals against the sides of the ramp from `a` to `b`, likewise.
    fn ramp(self, interval: Interval, a: f64, b: f64, slope: f64) -> Split;

    /// The distance from y at which it stops growing.
    fn cap(self, x: f64, y: f64) -> f64;

    /// Its integrals against any curve.
    #[inline]
    fn against(self, x: f64, y: f64, curve: &Curve) -> Split {
        let (distance, direction) = ((x - y).abs(), if x > y { 1.0 } else { -1.0 });
        let growing = min(self.cap(x, y), distance);
        let level = self.at(growing, x, y);
        if let Curve::Sigmoid(tail, centre, scale) = *curve {
            let (start, rest) = (y - centre, distance - growing);
            let mut total = Split::default();
            if growing > 0.0 {
                total = tail.moments(start, direction * growing, scale).linear * growing * growing;
            }
            if rest > 0.0 {
                let moments = tail.moments(start + direction * growing, direction * rest, scale);
                total = total + moments.plain * rest * level;
            }
            // The distance itself can overflow, and then nothing above holds.
            let overflowed = distance == f64::INFINITY;
            return total.map(|side| if overflowed { distance } else { side });
        }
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

/// 1.
#[derive(Clone, Copy)]
pub struct Quantile;

impl Family for Quantile {
    #[inline(always)]
    fn at(self, _distance: f64, _x: f64, _y: f64) -> f64 {
        1.0
    }

    #[inline(always)]
    fn cap(self, _x: f64, _y: f64) -> f64 {
        0.0
    }

    #[inline(always)]
    fn flat(self, interval: Interval) -> f64 {
        interval.width()
    }

    #[inline(always)]
    fn ramp(self, interval: Interval, a: f64, b: f64, slope: f64) -> Split {
        let (near, far) = interval.ramp_ends(a, b, slope);
        (near + far).map(|side| side * (0.5 * interval.width()))
    }
}

/// d.
#[derive(Clone, Copy)]
pub struct Expectile;

/// The integral over `width` of the product of a ramp's side and d, from their values at the ends.
#[inline(always)]
fn product_integral(width: f64, near: Split, far: Split, d_near: f64, d_far: f64) -> Split {
    let (both, sixth) = (d_near + d_far, width * (1.0 / 6.0));
    let terms = near.map(|side| side * (both + d_near)) + far.map(|side| side * (both + d_far));
    terms.map(|side| side * sixth)
}

impl Family for Expectile {
    #[inline(always)]
    fn at(self, distance: f64, _x: f64, _y: f64) -> f64 {
        distance
    }

    #[inline(always)]
    fn cap(self, _x: f64, _y: f64) -> f64 {
        f64::INFINITY
    }

    #[inline(always)]
    fn flat(self, Interval { y, near, far, .. }: Interval) -> f64 {
        0.5 * (far - near) * ((near - y) + (far - y))
    }

    #[inline(always)]
    fn ramp(self, interval: Interval, a: f64, b: f64, slope: f64) -> Split {
        let (near, far) = interval.ramp_ends(a, b, slope);
        let distance = |end: f64| (end - interval.y).abs();
        let (d_near, d_far) = (distance(interval.near), distance(interval.far));
        product_integral(interval.width(), near, far, d_near, d_far)
    }
}

/// min(d, cap).
#[derive(Clone, Copy)]
pub struct Huber(pub Sided);

impl Huber {
    /// The score at the near end, and the widths before and after the cap is reached.
    ///
    /// These are distances, because y ± cap need not be a float.
    #[inline(always)]
    fn stretches(self, interval: Interval) -> (f64, f64, f64) {
        let cap = self.cap(interval.x, interval.y);
        let start = min((interval.near - interval.y).abs(), cap);
        let growing = min(interval.width(), cap - start);
        (start, growing, interval.width() - growing)
    }
}

impl Family for Huber {
    #[inline(always)]
    fn at(self, distance: f64, x: f64, y: f64) -> f64 {
        min(distance, self.cap(x, y))
    }

    #[inline(always)]
    fn cap(self, x: f64, y: f64) -> f64 {
        self.0.pick(x, y)
    }

    #[inline(always)]
    fn flat(self, interval: Interval) -> f64 {
        let (start, growing, level) = self.stretches(interval);
        let total = growing * (start + 0.5 * growing) + level * (start + growing);
        if interval.width() > 0.0 { total } else { 0.0 }
    }

    #[inline(always)]
    fn ramp(self, interval: Interval, a: f64, b: f64, slope: f64) -> Split {
        let (start, growing, level) = self.stretches(interval);
        let (near, far) = interval.ramp_ends(a, b, slope);
        let climb = (growing * slope).copysign(interval.far - interval.near);
        let bend = Split {
            falling: max(near.falling - climb, 0.0),
            rising: max(near.rising + climb, 0.0),
        };
        let capped = 0.5 * level * (start + growing);
        product_integral(growing, near, bend, start, start + growing)
            + (bend + far).map(|side| side * capped)
    }
}

/// `k` times a family's score, for a run of cases.
pub struct Uniform<'a, F> {
    pub family: F,
    pub k: Sided,
    pub x: &'a [f64],
    pub y: &'a [f64],
}

impl<F: Family> Integrand for Uniform<'_, F> {
    #[inline]
    fn against(&self, case: usize, curve: &Curve) -> Split {
        let (x, y) = (self.x[case], self.y[case]);
        self.family.against(x, y, curve) * self.k.pick(x, y)
    }

    fn flat(&self, a: Values, b: Values, height: f64, out: &mut [f64]) {
        let (family, k, x, y) = (self.family, self.k.scaled(height), self.x, self.y);
        with_values!(
            a,
            with_values!(b, vectorized!(flat(family, k, x, y, a, b, out)))
        );
    }

    fn ramp(&self, a: Values, b: Values, out: Sides) {
        let (family, k, x, y) = (self.family, self.k, self.x, self.y);
        let Sides { falling, rising } = out;
        with_values!(
            a,
            with_values!(b, {
                vectorized!(ramp(family, k, (x, y), a, b, falling, rising))
            })
        );
    }
}

#[inline(always)]
fn flat(
    family: impl Family,
    k: Sided,
    x: &[f64],
    y: &[f64],
    a: impl Fn(usize) -> f64,
    b: impl Fn(usize) -> f64,
    out: &mut [f64],
) {
    let (x, y) = (&x[..out.len()], &y[..out.len()]);
    for case in 0..out.len() {
        let interval = Interval::new(x[case], y[case], a(case), b(case));
        out[case] += max(k.pick(x[case], y[case]) * family.flat(interval), 0.0);
    }
}

#[inline(always)]
fn ramp(
    family: impl Family,
    k: Sided,
    (x, y): (&[f64], &[f64]),
    a: impl Fn(usize) -> f64,
    b: impl Fn(usize) -> f64,
    falling: &mut [f64],
    rising: &mut [f64],
) {
    let len = rising.len();
    let (x, y, falling) = (&x[..len], &y[..len], &mut falling[..len]);
    for case in 0..len {
        let (a, b) = (a(case), b(case));
        let interval = Interval::new(x[case], y[case], a, b);
        let sides = family.ramp(interval, a, b, Curve::slope(a, b));
        let k = if interval.width() > 0.0 {
            k.pick(x[case], y[case])
        } else {
            0.0
        };
        falling[case] += times(k, sides.falling);
        rising[case] += times(k, sides.rising);
    }
}
