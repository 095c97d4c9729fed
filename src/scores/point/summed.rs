//! A point score summed over a block, with each case's score never leaving the registers.

use super::families::{Family, Interval, Sided};
use super::uniform::Uniform;
use crate::drivers::Ahead;
use crate::regions::{Ramp, Split, Totals, Values, with_knots};
use crate::simd::{Pair, Real, WIDEST, each_vector, sum, with_vectors};

pub struct Summed<'a, F> {
    pub integrand: Uniform<'a, F>,
    pub factors: Option<&'a [f64]>,
}

impl<F: Family> Totals for Summed<'_, F> {
    fn flat(&self, a: Values, b: Values) -> f64 {
        self.over_cell::<false>(a, b, F::FLAT).rising
    }

    fn ramp(&self, a: Values, b: Values) -> Split {
        self.over_cell::<true>(a, b, F::RAMP)
    }
}

impl<F: Family> Summed<'_, F> {
    fn over_cell<const SLOPED: bool>(&self, a: Values, b: Values, constant: f64) -> Split {
        let (k, factors) = (self.integrand.k.scaled(constant), self.factors);
        let Uniform {
            family,
            x,
            y,
            ahead,
            ..
        } = self.integrand;
        with_vectors!(|zero| with_knots!(a, b, {
            let cell = Cell::<F, SLOPED> {
                family,
                a,
                b,
                k,
                factors,
                ahead,
            };
            if factors.is_none() && k.under == k.over {
                // Compiled apart, the usual case has no branch and multiplies by k only once.
                let plain = Cell {
                    k: Sided::both(1.0),
                    factors: None,
                    ..cell
                };
                plain.total(zero, x, y).scaled(k.under)
            } else {
                cell.total(zero, x, y)
            }
        }))
    }
}

#[derive(Clone, Copy)]
struct Cell<'a, F, const SLOPED: bool> {
    family: F,
    a: Values<'a>,
    b: Values<'a>,
    k: Sided,
    factors: Option<&'a [f64]>,
    ahead: [Ahead; 2],
}

impl<F: Family, const SLOPED: bool> Cell<'_, F, SLOPED> {
    /// Takes as many vectors at a time as the formula leaves registers for.
    #[inline(always)]
    fn total<R: Real>(self, zero: R, x: &[f64], y: &[f64]) -> Split {
        let two = Pair(zero, zero);
        if !SLOPED && 4 * R::LANES <= WIDEST {
            self.total_in(Pair(two, two), x, y)
        } else {
            self.total_in(two, x, y)
        }
    }

    /// Each lane of the widest vector has its own sum, whatever the width of `zero`.
    #[inline(always)]
    fn total_in<R: Real>(self, zero: R, x: &[f64], y: &[f64]) -> Split {
        let (xs, ys) = (x.as_chunks::<WIDEST>().0, y.as_chunks::<WIDEST>().0);
        let len = x.len();
        let mut lanes = Split::both([0.0; WIDEST]);
        each_vector!(WIDEST, |zero, lane| {
            let mut total = Split::both(zero);
            for (group, (x, y)) in xs.iter().zip(ys).enumerate() {
                // The arithmetic hides the wait for the next block.
                if lane == 0 {
                    self.ahead[0].prefetch(group * WIDEST, WIDEST);
                    self.ahead[1].prefetch(group * WIDEST, WIDEST);
                }
                let (x, y) = (zero.load(x, lane), zero.load(y, lane));
                let term = self.term(x, y, group * WIDEST + lane);
                total.rising += term.rising;
                if SLOPED {
                    total.falling += term.falling;
                }
            }
            total.store(&mut lanes, lane);
        });
        let mut total = Split {
            falling: sum(0.0, &lanes.falling),
            rising: sum(0.0, &lanes.rising),
        };
        for case in xs.len() * WIDEST..len {
            total = total + self.term(x[case], y[case], case);
        }
        total
    }

    #[inline(always)]
    fn term<R: Real>(self, x: R, y: R, at: usize) -> Split<R> {
        let (a, b, k) = (self.a.load(x, at), self.b.load(x, at), self.k.pick(x, y));
        let interval = Interval::new(x, y, a, b);
        let sides = if SLOPED {
            self.family.ramp(interval, Ramp::new(a, b), k)
        } else {
            Split::both(k * self.family.flat(interval))
        };
        let Some(factors) = self.factors else {
            return sides;
        };
        let factor = x.load(factors, at);
        Split {
            falling: sides.falling.weighed(factor),
            rising: sides.rising.weighed(factor),
        }
    }
}
