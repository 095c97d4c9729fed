//! A point score summed over a block, with each case's score never leaving the registers.

use super::families::{Family, Interval, Sided};
use super::octets::Cases;
use super::uniform::Uniform;
use crate::drivers::Ahead;
use crate::regions::{Ramp, Split, Totals, Turn, Values};
use crate::simd::{OCTET, Pair, Real, max, sum, width, with_vectors};

pub struct Summed<'a, F> {
    pub integrand: Uniform<'a, F>,
    pub factors: Option<&'a [f64]>,
    /// Whether some cases are missing, and have a factor of 0.
    pub gaps: bool,
}

impl<F: Family> Totals for Summed<'_, F> {
    fn flat(&self, a: Values, b: Values, turn: Turn) -> f64 {
        self.over_cell::<false>([a, b], F::FLAT, turn).rising
    }

    fn ramp(&self, a: Values, b: Values, turn: Turn) -> Split {
        self.over_cell::<true>([a, b], F::RAMP, turn)
    }
}

impl<F: Family> Summed<'_, F> {
    fn over_cell<const SLOPED: bool>(&self, ends: [Values; 2], constant: f64, turn: Turn) -> Split {
        let Uniform { family, x, y, .. } = self.integrand;
        let (k, gaps) = (self.integrand.k.scaled(constant), self.gaps);
        let cases = &Cases::new((x, y), ends, self.factors);
        let ahead = self.integrand.ahead.map(|ahead| ahead.share(turn, x.len()));
        let cell = Cell::<F, SLOPED> { family, k, gaps };
        let total = with_vectors!(|zero| if width(zero) == OCTET {
            cell.total(zero, *cases, ahead)
        } else {
            cell.total(Pair(zero, zero), *cases, ahead)
        });
        total.scaled(k.common())
    }
}

#[derive(Clone, Copy)]
struct Cell<F, const SLOPED: bool> {
    family: F,
    k: Sided,
    gaps: bool,
}

impl<F: Family, const SLOPED: bool> Cell<F, SLOPED> {
    /// Each lane of an octet has its own sum, so the bits do not depend on the width of `zero`.
    /// Narrow registers take a pass for each half, since a whole octet would not fit in them.
    #[inline(always)]
    fn total<R: Real>(self, zero: R, cases: Cases, ahead: [Ahead; 2]) -> Split {
        let mut lanes = Split::both([0.0; OCTET]);
        for lane in (0..OCTET).step_by(R::LANES) {
            let mut total = Split::both(zero);
            cases.each_octet(
                ahead,
                #[inline(always)]
                |_, octet| total = total + self.term(zero, octet, lane),
            );
            total.store(&mut lanes, lane);
        }
        let mut total = Split {
            falling: sum(0.0, &lanes.falling),
            rising: sum(0.0, &lanes.rising),
        };
        let len = cases.x.len();
        for case in len - len % OCTET..len {
            total = total + self.term(0.0, cases, case);
        }
        total
    }

    #[inline(always)]
    fn term<R: Real>(self, zero: R, cases: Cases, at: usize) -> Split<R> {
        let (x, y) = (zero.load(cases.x, at), zero.load(cases.y, at));
        if !SLOPED {
            let interval = Interval::between(x, y, cases.low, cases.high, at);
            let mut rising = self.k.times_own(x, y, self.family.flat(interval));
            if let Some(factors) = cases.factors {
                // A missing case's NaN becomes 0.
                rising = max(rising * zero.load(factors, at), zero);
            }
            let falling = zero;
            return Split { falling, rising };
        }
        let (Some(a), Some(b)) = (cases.low, cases.high) else {
            // A ramp with an open end has no width.
            return Split::both(zero);
        };
        let (a, b) = (a.load(zero, at), b.load(zero, at));
        let (interval, ramp) = (Interval::new(x, y, a, b), Ramp::new(a, b));
        let k = self.k.times_own(x, y, zero.splat(1.0));
        let Some(factors) = cases.factors else {
            return self.family.ramp(interval, ramp, k);
        };
        let factor = zero.load(factors, at);
        let sides = self.family.ramp(interval, ramp, k * factor);
        if self.gaps { sides.over(factor) } else { sides }
    }
}
