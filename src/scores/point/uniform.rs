//! The integrand of a point score whose mixing measure is uniform.
//!
//! That covers the pinball loss, the squared error and the Huber loss. Each method integrates the
//! elementary score, between the forecasts x and the observations y, against one kind of cell in a
//! region's weight: `flat` for a constant on `[a, b)`, `ramp` for a linear piece, `smooth` for a
//! sigmoid, and `against` for any. The `Family` has the formulas, and this file runs them over SIMD
//! vectors of cases. A sloped cell gives two results, for its falling and its rising side.

use super::families::{Family, Interval, Sided, Smooth};
use crate::drivers::{Ahead, Block};
use crate::regions::{Curve, Integrand, Ramp, Sides, Split, Tail, Values, with_knots};
use crate::simd::{Pair, Real, each_vector, lanewise, max, width, with_vectors};

/// `k` times a family's score, for a run of cases.
pub struct Uniform<'a, F> {
    pub family: F,
    /// The constant factors for under-forecasts and for over-forecasts.
    pub k: Sided,
    pub x: &'a [f64],
    pub y: &'a [f64],
    /// Where the next block's forecasts and observations lie, for prefetching.
    pub ahead: [Ahead; 2],
}

impl<'a, F> Uniform<'a, F> {
    pub fn new(family: F, k: Sided, x: &'a [f64], y: &'a [f64], block: &Block) -> Self {
        let ahead = block.ahead();
        Self {
            family,
            k,
            x,
            y,
            ahead,
        }
    }
}

impl<F: Family> Integrand for Uniform<'_, F> {
    #[inline]
    fn against(&self, case: usize, curve: &Curve) -> Split {
        let (x, y) = (self.x[case], self.y[case]);
        self.family.against(x, y, curve) * self.k.pick(x, y)
    }

    fn flat(&self, a: Values, b: Values, height: f64, out: &mut [f64]) {
        let (family, k) = (self.family, self.k.scaled(height * F::FLAT));
        let Self { x, y, ahead, .. } = *self;
        with_vectors!(|zero| {
            let zero = Pair(zero, zero);
            let (x, y) = (&x[..out.len()], &y[..out.len()]);
            with_knots!(
                a,
                b,
                each_vector!(out.len(), |zero, at| {
                    ahead[0].prefetch(at, width(zero));
                    ahead[1].prefetch(at, width(zero));
                    let (x, y) = (zero.load(x, at), zero.load(y, at));
                    let interval = Interval::new(x, y, a.load(zero, at), b.load(zero, at));
                    max(k.pick(x, y) * family.flat(interval), zero).add_to(out, at);
                })
            );
        });
    }

    fn ramp(&self, a: Values, b: Values, Sides { falling, rising }: Sides) {
        let (family, k) = (self.family, self.k.scaled(F::RAMP));
        let (x, y) = (self.x, self.y);
        with_vectors!(|zero| {
            let zero = Pair(zero, zero);
            let len = rising.len();
            let (x, y, falling) = (&x[..len], &y[..len], &mut falling[..len]);
            with_knots!(
                a,
                b,
                each_vector!(len, |zero, at| {
                    let (x, y) = (zero.load(x, at), zero.load(y, at));
                    let ramp = Ramp::new(a.load(zero, at), b.load(zero, at));
                    let interval = Interval::new(x, y, ramp.a, ramp.b);
                    let sides = family.ramp(interval, ramp, k.pick(x, y));
                    let sides = sides.over(interval.width());
                    sides.falling.store(falling, at);
                    sides.rising.store(rising, at);
                })
            );
        });
    }

    fn smooth(&self, tail: &'static Tail, centre: Values, scale: Values, out: Sides) {
        let Self {
            family, k, x, y, ..
        } = *self;
        let Sides { falling, rising } = out;
        lanewise!(rising.len(), |zero, at| {
            let (x, y) = (zero.load(x, at), zero.load(y, at));
            let (centre, scale) = (centre.load(zero, at), scale.load(zero, at));
            let smooth = Smooth {
                tail,
                centre,
                scale,
            };
            let sides = family.smooth(x, y, smooth).scaled(k.pick(x, y));
            sides.falling.store(falling, at);
            sides.rising.store(rising, at);
        });
    }
}
