//! A point score summed over a block, with each case's score never leaving the registers.

use super::families::{Family, Interval, Sided};
use super::uniform::Uniform;
use crate::drivers::Ahead;
use crate::regions::{Ramp, Split, Totals, Turn, Values, with_knots};
use crate::simd::{OCTET, Pair, Real, each_vector, max, sum, with_vectors};

pub struct Summed<'a, F> {
    pub integrand: Uniform<'a, F>,
    pub factors: Option<&'a [f64]>,
    /// Whether some cases are missing, and have a factor of 0.
    pub gaps: bool,
}

impl<F: Family> Totals for Summed<'_, F> {
    fn flat(&self, a: Values, b: Values, turn: Turn) -> f64 {
        self.over_cell::<false>(a, b, F::FLAT, turn).rising
    }

    fn ramp(&self, a: Values, b: Values, turn: Turn) -> Split {
        self.over_cell::<true>(a, b, F::RAMP, turn)
    }
}

impl<F: Family> Summed<'_, F> {
    fn over_cell<const SLOPED: bool>(
        &self,
        a: Values,
        b: Values,
        constant: f64,
        turn: Turn,
    ) -> Split {
        let (k, factors, gaps) = (self.integrand.k.scaled(constant), self.factors, self.gaps);
        let Uniform {
            family,
            x,
            y,
            ahead,
            ..
        } = self.integrand;
        let ahead = ahead.map(|ahead| ahead.share(turn, x.len()));
        // An even k multiplies the sum, and not each case.
        let (k, constant) = if k.is_even() {
            (None, k.over)
        } else {
            (Some(k), 1.0)
        };
        let total = with_vectors!(|zero| with_knots!(a, b, {
            let cell = Cell::<F, SLOPED> {
                family,
                a,
                b,
                k,
                factors,
                gaps,
                ahead,
            };
            if factors.is_none() && k.is_none() {
                // Compiled apart, the usual case has no branch for either.
                let (k, factors) = (None, None);
                Cell { k, factors, ..cell }.total(zero, x, y)
            } else {
                cell.total(zero, x, y)
            }
        }));
        total.scaled(constant)
    }
}

#[derive(Clone, Copy)]
struct Cell<'a, F, const SLOPED: bool> {
    family: F,
    a: Values<'a>,
    b: Values<'a>,
    k: Option<Sided>,
    factors: Option<&'a [f64]>,
    gaps: bool,
    ahead: [Ahead; 2],
}

impl<F: Family, const SLOPED: bool> Cell<'_, F, SLOPED> {
    #[inline(always)]
    fn total<R: Real>(self, zero: R, x: &[f64], y: &[f64]) -> Split {
        if R::LANES == OCTET {
            self.total_in(zero, x, y)
        } else {
            self.total_in(Pair(zero, zero), x, y)
        }
    }

    /// Each lane of an octet has its own sum, whatever the width of `zero`.
    #[inline(always)]
    fn total_in<R: Real>(self, zero: R, x: &[f64], y: &[f64]) -> Split {
        let (xs, ys) = (x.as_chunks::<OCTET>().0, y.as_chunks::<OCTET>().0);
        let len = x.len();
        let mut lanes = Split::both([0.0; OCTET]);
        each_vector!(OCTET, |zero, lane| {
            let mut total = Split::both(zero);
            for (group, (x, y)) in xs.iter().zip(ys).enumerate() {
                // The arithmetic hides the wait for the next block.
                if lane == 0 {
                    self.ahead[0].prefetch(group * OCTET, OCTET);
                    self.ahead[1].prefetch(group * OCTET, OCTET);
                }
                let (x, y) = (zero.load(x, lane), zero.load(y, lane));
                let term = self.term(x, y, group * OCTET + lane);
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
        for case in xs.len() * OCTET..len {
            total = total + self.term(x[case], y[case], case);
        }
        total
    }

    #[inline(always)]
    fn term<R: Real>(self, x: R, y: R, at: usize) -> Split<R> {
        let zero = x.splat(0.0);
        if !SLOPED {
            let (a, b) = (
                self.a.bounding(f64::NEG_INFINITY),
                self.b.bounding(f64::INFINITY),
            );
            let mut flat = self.family.flat(Interval::between(x, y, a, b, at));
            if let Some(k) = self.k {
                flat = flat * k.pick(x, y);
            }
            if let Some(factors) = self.factors {
                // A missing case's NaN becomes 0.
                flat = max(flat * x.load(factors, at), zero);
            }
            return Split::both(flat);
        }
        let (a, b) = (self.a.load(x, at), self.b.load(x, at));
        let (interval, ramp) = (Interval::new(x, y, a, b), Ramp::new(a, b));
        let k = match self.k {
            Some(k) => k.pick(x, y),
            None => x.splat(1.0),
        };
        let Some(factors) = self.factors else {
            return self.family.ramp(interval, ramp, k);
        };
        let factor = x.load(factors, at);
        let sides = self.family.ramp(interval, ramp, k * factor);
        if self.gaps { sides.over(factor) } else { sides }
    }
}
