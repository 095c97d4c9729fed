//! The pass that settles a point score's cases on a plateau. `drivers/sieve.rs` does the rest.

use super::families::{Family, Sided};
use super::octets::Cases;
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
        let (family, k, mut total) = (self.family, self.k.scaled(F::FLAT), zero);
        let (mut scores, left) = (pass.scores, &mut pass.left[..self.x.len() / OCTET]);
        Cases::new((self.x, self.y), pass.ends, pass.factors).each_octet(
            pass.ahead,
            #[inline(always)]
            |number, octet| {
                let (x, y) = (zero.load(octet.x, 0), zero.load(octet.y, 0));
                let mut score = k.times_own(x, y, family.whole(x, y));
                if let Some(factors) = octet.factors {
                    // A missing case's NaN becomes 0.
                    score = max(score * zero.load(factors, 0), zero);
                }
                let mut settled = score;
                if let Some(low) = octet.low {
                    settled = low.load(zero, 0).unless_above(min(x, y), settled);
                }
                if let Some(high) = octet.high {
                    settled = max(x, y).unless_above(high.load(zero, 0), settled);
                }
                total += settled;
                left[number] &= score.differs(settled).to_le_bytes()[0];
                if let Some(scores) = &mut scores {
                    (settled * zero.splat(k.common())).store(scores, number * OCTET);
                }
            },
        );
        k.common() * sum(0.0, &total.lanes()[..OCTET])
    }
}
