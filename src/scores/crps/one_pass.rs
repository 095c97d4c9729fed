//! The commonest CRPS of an ensemble in one pass over its sorted members: all of them are present
//! and weigh the same, and the regions meet at up to two cut points.
//!
//! A region's score is the sum over the members x of a *share* times the distance from x to the
//! observation y, after both are clamped to the region. Here the share depends only on the member's
//! rank and on which side of y it lies, so it comes from a table. The general way stores every
//! member and share as [`Atoms`](super::atoms::Atoms) and reads them again for each region. Both
//! give exactly the same result.
//!
//! `sorted` has a row for each rank and a lane (a column) for each of `L` cases.

use std::ops::Range;

use super::atoms::RUN;
use super::ranks::signed_shares;
use crate::drivers::{Block, Output};
use crate::regions::{Knot, Regions, Values};
use crate::simd::{Key, Real, add, lanewise, max, min, times, widen};

const MOST_CUTS: usize = 2;

pub struct OnePass {
    /// For each rank: minus its share when it lies at or below y, and its share when it lies above.
    shares: Vec<[f64; 2]>,
    cuts: Vec<Knot>,
}

impl OnePass {
    /// None if the regions are not of that kind. `self_pairs` is 0 for the fair estimator, and
    /// otherwise 1.
    pub fn new(members: usize, self_pairs: f64, regions: &Regions) -> Option<Self> {
        let cuts = regions.cuts().filter(|cuts| cuts.len() <= MOST_CUTS)?;
        let shares = signed_shares(members, self_pairs);
        Some(Self { shares, cuts })
    }

    /// Adds the scores of `cases`, whose members are in the lanes of `sorted`.
    pub fn score<T: Key, const L: usize>(
        &self,
        sorted: &[[T; L]],
        block: &Block,
        cases: Range<usize>,
        out: &mut Output,
    ) {
        match self.cuts.len() {
            0 => self.score_regions::<T, L, 1>(sorted, block, cases, out),
            1 => self.score_regions::<T, L, 2>(sorted, block, cases, out),
            _ => self.score_regions::<T, L, { MOST_CUTS + 1 }>(sorted, block, cases, out),
        }
    }

    fn score_regions<T: Key, const L: usize, const REGIONS: usize>(
        &self,
        sorted: &[[T; L]],
        block: &Block,
        cases: Range<usize>,
        out: &mut Output,
    ) {
        let mut scores = [[0.0; L]; REGIONS];
        let (results, cases) = (&mut scores, &cases);
        lanewise!(L, |zero, at| {
            let mut ends = [[zero.splat(f64::NEG_INFINITY), zero.splat(f64::INFINITY)]; REGIONS];
            for region in 1..REGIONS {
                let cut = self.cuts[region - 1]
                    .values(block, cases)
                    .load_padded(zero, at);
                (ends[region - 1][1], ends[region][0]) = (cut, cut);
            }
            let y = Values::Each(&block.obs()[cases.clone()]).load_padded(zero, at);
            let totals = self.integrals(sorted, at, y, &ends);
            for (region, [start, end]) in ends.into_iter().enumerate() {
                // An empty region scores 0, even where its ends are infinite.
                let height = end.if_above(start, zero.splat(1.0), zero);
                times(height, totals[region]).store(&mut results[region], at);
            }
        });
        for (region, scores) in scores.iter().enumerate() {
            add(&mut out.region(region)[cases.clone()], scores);
        }
    }

    /// For each region, the sum of each share times the distance from its member to `y`, after both
    /// have been clamped between the region's `ends`.
    #[inline(always)]
    fn integrals<T: Key, R: Real, const L: usize, const REGIONS: usize>(
        &self,
        sorted: &[[T; L]],
        at: usize,
        y: R,
        ends: &[[R; 2]; REGIONS],
    ) -> [R; REGIONS] {
        let zero = y.splat(0.0);
        let (clamped_y, mut totals) = (clamped(y, ends), [zero; REGIONS]);
        for (rows, shares) in sorted.chunks(RUN).zip(self.shares.chunks(RUN)) {
            let mut parts = [zero; REGIONS];
            for (row, &[below, above]) in rows.iter().zip(shares) {
                let x = widen(zero, row, at);
                // The share has the sign of the difference, so no term is negative.
                let share = x.if_above(y, zero.splat(above), zero.splat(below));
                let clamped_x = clamped(x, ends);
                for region in 0..REGIONS {
                    parts[region] += share * (clamped_x[region] - clamped_y[region]);
                }
            }
            for region in 0..REGIONS {
                totals[region] += parts[region];
            }
        }
        totals
    }
}

/// The nearest value in each region. The first has no start to clamp to, and the last no end.
#[inline(always)]
fn clamped<R: Real, const REGIONS: usize>(value: R, ends: &[[R; 2]; REGIONS]) -> [R; REGIONS] {
    let mut nearest = [value; REGIONS];
    for region in 1..REGIONS {
        nearest[region - 1] = min(nearest[region - 1], ends[region - 1][1]);
        nearest[region] = max(value, ends[region][0]);
    }
    nearest
}
