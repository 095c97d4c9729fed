//! The pass that settles a point score's cases on a plateau. `drivers/sieve.rs` does the rest.

use super::families::{Family, Sided};
use crate::drivers::Pass;
use crate::simd::{OCTET, Pair, Real, max, min, sum, width, with_vectors};

pub struct Whole<'a, F> {
    pub family: F,
    pub k: Sided,
    pub x: &'a [f64],
    pub y: &'a [f64],
}

impl<F: Family> Whole<'_, F> {
    /// The sum of the weighted scores on the plateau.
    pub fn settle(&self, pass: Pass) -> f64 {
        with_vectors!(|zero| {
            let two = Pair(zero, zero);
            match width(zero) {
                OCTET => self.settle_in(zero, pass),
                4 => self.settle_in(two, pass),
                _ => self.settle_in(Pair(two, two), pass),
            }
        })
    }

    /// `zero` has a lane for each case of an octet, so sums do not depend on the instruction set.
    #[inline(always)]
    fn settle_in<R: Real>(&self, zero: R, pass: Pass) -> f64 {
        let Pass {
            low,
            high,
            factors,
            ahead,
            mut scores,
            left,
        } = pass;
        let (family, k, mut total) = (self.family, self.k.scaled(F::FLAT), zero);
        let (low, high) = (
            low.bounding(f64::NEG_INFINITY),
            high.bounding(f64::INFINITY),
        );
        let constant = if k.is_even() { k.over } else { 1.0 };
        let (xs, ys) = (self.x.as_chunks::<OCTET>().0, self.y.as_chunks::<OCTET>().0);
        for (octet, ((x, y), left)) in xs.iter().zip(ys).zip(left).enumerate() {
            let (at, x, y) = (octet * OCTET, zero.load(x, 0), zero.load(y, 0));
            ahead[0].prefetch(at, OCTET);
            ahead[1].prefetch(at, OCTET);
            let mut score = family.whole(x, y);
            if !k.is_even() {
                score = score * k.pick(x, y);
            }
            if let Some(factors) = factors {
                // A missing case's NaN becomes 0.
                score = max(score * zero.load(factors, at), zero);
            }
            let mut settled = score;
            if let Some(low) = low {
                settled = low.load(zero, at).unless_above(min(x, y), settled);
            }
            if let Some(high) = high {
                settled = max(x, y).unless_above(high.load(zero, at), settled);
            }
            total += settled;
            *left &= score.differs(settled).to_le_bytes()[0];
            if let Some(scores) = &mut scores {
                (settled * zero.splat(constant)).store(scores, at);
            }
        }
        constant * sum(0.0, &total.lanes()[..OCTET])
    }
}
