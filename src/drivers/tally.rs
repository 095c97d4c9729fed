//! The plain strategy: adding each case's score to a tile's totals, block by block.
//!
//! A tile is a box of cases, and a block is a run of its cases. The totals have a *plane* for each
//! system and region. A plane has a sum for each position along the kept axes (`places`) and each
//! combination of groups (`bins`). `Places` works out which sum each case belongs to.

use super::block::Output;
use super::places::Places;
use super::tile::Tile;
use super::{Control, Job};
use crate::error::{Result, filled};
use crate::simd::{Real, Rows, lanewise, vectorized, weigh};

impl Job<'_> {
    /// The tile's totals, end to end: a plane for each score, then one for the weights, then one
    /// for the counts. Without case weights, the plane of weights is left at 0.
    pub(super) fn plain_totals(
        &self,
        tile: &Tile,
        weight_scale: f64,
        control: &Control,
    ) -> Result<Vec<f64>> {
        let (len, scores) = (tile.places() * self.bins(), self.score_planes());
        let mut totals = filled(0.0, len.saturating_mul(scores + 2))?;
        let (sums, rest) = totals.split_at_mut(scores * len);
        let (weight_sums, counts) = rest.split_at_mut(len);
        let (mut places, mut buffer) = (Places::new(tile), Rows::new(1, self.block_capacity(tile)));
        self.walk(tile, control, |cases, readers, output| {
            self.score_block(readers, output)?;
            let groups = &readers[readers.len() - self.groups.len()..];
            places.find(&cases, groups, &self.groups);
            let weights = self.weights.map(|input| readers[input].values());
            let factors = factors(weights, weight_scale, output, &mut buffer);
            for (row, plane) in sums.chunks_mut(len).enumerate() {
                let scores = output.scores.row_mut(row, cases.len());
                if let Some(factors) = factors {
                    weigh(scores, factors);
                }
                places.deposit(scores, plane);
            }
            if let Some(factors) = weights.and(factors) {
                places.deposit(factors, weight_sums);
            }
            // With groups, the flags are inverted to count the cases that are present. Without
            // them, the missing cases are counted and subtracted below, so that clean blocks skip
            // this.
            if !groups.is_empty() {
                let flags = output.missing_flags();
                vectorized!(for flag in flags {
                    *flag = 1.0 - *flag;
                });
            }
            if output.any_missing {
                places.deposit(output.missing_flags(), counts);
            }
            Ok(())
        })?;
        if self.groups.is_empty() {
            let all = (tile.cases() / tile.places()) as f64;
            for missing in counts {
                *missing = all - *missing;
            }
        }
        Ok(totals)
    }
}

/// Each case's weight times `scale`, or 0 if it is missing. None stands for all 1.
fn factors<'a>(
    weights: Option<&'a [f64]>,
    scale: f64,
    output: &Output,
    buffer: &'a mut Rows,
) -> Option<&'a [f64]> {
    let len = output.len;
    let flags = output.any_missing.then(|| output.missing.row(0, len));
    if flags.is_none() && scale == 1.0 {
        return weights;
    }
    let out = buffer.row_mut(0, len);
    lanewise!(len, |zero, at| {
        let mut factor = zero.splat(scale);
        if let Some(weights) = weights {
            factor = zero.load(weights, at) * zero.splat(scale);
        }
        if let Some(flags) = flags {
            factor = zero.load(flags, at).if_above(zero, zero, factor);
        }
        factor.store(out, at);
    });
    Some(buffer.row(0, len))
}
