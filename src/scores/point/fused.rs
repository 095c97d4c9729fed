//! The fused kernel: one pass that scores a row of cases in every region and sums the scores.
//!
//! Each knot of the chain is clamped into the interval between the forecast and the observation.
//! Two neighbouring knots then bound the part of that interval which lies in their cell, and meet
//! if there is none. All distances from the observation have one sign, so nothing cancels.
//!
//! A forecast that is NaN gives way to the observation in `min` and `max`, and so scores 0. That
//! holds on every processor, since [`Real`] defines both by a comparison.
//!
//! It serves quantile, expectile and Huber scores, with forecasts x and observations y. The *chain*
//! lists the knots of all the regions' weights in order. Each *link* is the cell that ends at a
//! knot: flat, a ramp, or a gap. A flat cell has one running sum, called a *side*, and a ramp has
//! two. The row is taken in steps of 16 cases, and its `table` has a record for each step: the case
//! weights, then the knots and slopes.

use super::families::{Family, Interval, Sided};
use crate::array::Data;
use crate::drivers::{Row, STEP, Step};
use crate::regions::{Link, Ramp};
use crate::simd::{Key, Pair, Real, clamp, max, min, widen, with_vectors};

/// Adds the row's weighted scores to its sums. `k` has the factors for under- and over-forecasts.
pub fn sum<F: Family>(family: F, k: Sided, row: &mut Row) {
    // Intervals are always taken upwards, so for an under-forecast their ends are swapped.
    let under = k.under * F::REVERSED.unwrap_or(1.0);
    let k = Sided { under, ..k }.scaled(F::FLAT);
    match (row.fcst, row.obs) {
        (Data::F32(x), Data::F32(y)) => Cases { family, k, x, y }.sum(row),
        (Data::F64(x), Data::F64(y)) => Cases { family, k, x, y }.sum(row),
        _ => unreachable!("a row has one type"),
    }
}

#[derive(Clone, Copy)]
struct Cases<'a, F, T> {
    family: F,
    /// The constant factors of a flat cell.
    k: Sided,
    x: &'a [T],
    y: &'a [T],
}

impl<F: Family, T: Key> Cases<'_, F, T> {
    /// The loop is compiled apart for the usual partitions, so that it need not look at their links.
    fn sum(self, row: &mut Row) {
        use Link::{Flat, Ramp};
        let chain = row.chain;
        match chain.links[..] {
            [] => with_vectors!(|zero| self.sum_in(Pair(zero, zero), &[], row)),
            [Flat] => with_vectors!(|zero| self.sum_in(Pair(zero, zero), &[Flat], row)),
            [Flat, Flat] => with_vectors!(|zero| self.sum_in(Pair(zero, zero), &[Flat; 2], row)),
            [Flat, Ramp] => with_vectors!(|zero| self.sum_ramps(zero, &[Flat, Ramp], row)),
            [Flat, Ramp, Flat, Ramp] => {
                with_vectors!(|zero| self.sum_ramps(zero, &[Flat, Ramp, Flat, Ramp], row));
            }
            _ => with_vectors!(|zero| self.sum_in(Pair(zero, zero), &chain.links, row)),
        }
    }

    /// AVX2 has too few registers to follow ramps with two vectors at a time.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn sum_ramps<R: Real>(self, zero: R, links: &[Link], row: &mut Row) {
        if const { R::LANES == 4 } {
            self.sum_in(zero, links, row);
        } else {
            self.sum_in(Pair(zero, zero), links, row);
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn sum_in<R: Real>(self, zero: R, links: &[Link], row: &mut Row) {
        let (open, whole, ahead) = (row.chain.open, row.chain.whole, row.ahead);
        let (table, stride, sums) = (row.table, row.stride, &mut *row.sums);
        let (entries, sides) = (1 + Link::entries(links), Link::sides(links));
        let (over, under) = (zero.splat(self.k.over), zero.splat(self.k.under));

        let ((x, x_rest), (y, y_rest)) = (self.x.as_chunks::<STEP>(), self.y.as_chunks::<STEP>());
        let mut last = Padded([[T::zeroed(); STEP]; 2]);
        let (mut at, mut record, mut offset) = (0, 0, 0);
        // First the whole steps, and then the remaining cases as one padded step.
        for is_rest in [false, true] {
            let (x, y) = match (is_rest, x_rest.len()) {
                (false, _) => (x, y),
                (true, 0) => break,
                (true, len) => {
                    last.0[0][..len].copy_from_slice(x_rest);
                    last.0[1][..len].copy_from_slice(y_rest);
                    last.0.split_at(1)
                }
            };
            for (x, y) in x.iter().zip(y) {
                ahead.prefetch::<T>(at, self.x.len());
                let table = &table[record..][..entries];
                let step_sums = &mut sums[offset..][..sides + 2];
                for lane in (0..STEP / R::LANES).map(|part| part * R::LANES) {
                    let (x, y) = (widen(zero, x, lane), widen(zero, y, lane));
                    let case = Case {
                        family: self.family,
                        x,
                        y,
                        low: min(x, y),
                        high: max(x, y),
                        factor: zero.load(&table[0].0, lane) * x.if_above(y, over, under),
                        lane,
                    };
                    let (bottom, top) = (case.point(case.low), case.point(case.high));
                    let reached = case.follow(links, bottom, &table[1..], step_sums);
                    // A flat cell from the last knot to infinity, and then one over the whole line.
                    if open {
                        case.add_flat(reached, top, &mut step_sums[sides]);
                    }
                    if whole {
                        case.add_flat(bottom, top, &mut step_sums[sides + 1]);
                    }
                }
                (at, record, offset) = (at + STEP, record + stride, offset + sides + 2);
                if offset == sums.len() {
                    offset = 0;
                }
            }
        }
    }
}

/// The last forecasts and observations of a row, filled up with cases that score 0.
///
/// Its alignment makes the compiler align the stack, without which spilled vectors are slow.
#[repr(align(64))]
struct Padded<T>([[T; STEP]; 2]);

/// A vector of cases.
#[derive(Clone, Copy)]
struct Case<R, F> {
    family: F,
    x: R,
    y: R,
    low: R,
    high: R,
    /// The case's weight, times the constant factors of a flat cell.
    factor: R,
    /// Where the vector starts in a [`Step`].
    lane: usize,
}

/// An outcome between x and y, and its signed distance from y.
type Point<R> = (R, R);

impl<R: Real, F: Family> Case<R, F> {
    /// Adds the integrals over the links to their sides, and gives the point that was reached.
    #[inline(always)]
    fn follow(
        self,
        links: &[Link],
        mut from: Point<R>,
        table: &[Step],
        sides: &mut [Step],
    ) -> Point<R> {
        let (mut entry, mut side, mut a) = (0, 0, self.low);
        for link in links {
            let b = a.load(&table[entry].0, self.lane);
            let to = self.point(clamp(b, self.low, self.high));
            match link {
                Link::Gap => entry += 1,
                Link::Flat => {
                    self.add_flat(from, to, &mut sides[side]);
                    (entry, side) = (entry + 1, side + 1);
                }
                Link::Ramp => {
                    let slope = a.load(&table[entry + 1].0, self.lane);
                    let (interval, ramp) = (self.interval(from, to), Ramp { a, b, slope });
                    let factor = self.factor * a.splat(F::RAMP / F::FLAT);
                    let split = self.family.ramp(interval, ramp, factor);
                    split.rising.add_to(&mut sides[side + 1].0, self.lane);
                    split.falling.add_to(&mut sides[side].0, self.lane);
                    (entry, side) = (entry + 2, side + 2);
                }
            }
            (from, a) = (to, b);
        }
        from
    }

    #[inline(always)]
    fn point(self, at: R) -> Point<R> {
        (at, at - self.y)
    }

    #[inline(always)]
    fn interval(self, from: Point<R>, to: Point<R>) -> Interval<R> {
        let Self { x, y, .. } = self;
        let width = to.0 - from.0;
        if F::REVERSED.is_some() {
            return Interval::of_parts((x, y), from, to, width);
        }
        let (near, far) = (x.if_above(y, from.0, to.0), x.if_above(y, to.0, from.0));
        Interval::of_parts((x, y), self.point(near), self.point(far), width)
    }

    #[inline(always)]
    fn add_flat(self, from: Point<R>, to: Point<R>, side: &mut Step) {
        let integral = self.family.flat(self.interval(from, to));
        (self.factor * integral).add_to(&mut side.0, self.lane);
    }
}
