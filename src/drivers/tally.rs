//! Adding a tile's blocks to its totals.

use std::ops::Range;

use super::Job;
use super::block::{Fault, Output, Scored};
use super::places::Places;
use super::reader::Reader;
use super::sieve::Sieve;
use super::tile::Tile;
use crate::error::{Result, filled};
use crate::simd::{Real, Rows, lanewise, vectorized, weigh};

/// A smaller tile does not repay the search for a sieve.
const FEWEST_SIFTED: usize = 1 << 14;

pub struct Tally<'a> {
    job: &'a Job<'a>,
    /// A plane of `len` for each score, then for the weights, then for the counts.
    pub totals: Vec<f64>,
    len: usize,
    factors: Factors,
    /// For each of a block's runs, the sum in each plane.
    sums: Vec<f64>,
    places: Places,
    sieve: Option<Sieve<'a>>,
    /// The cases in a block, if the first is yet to show whether a sieve would pay.
    undecided: Option<usize>,
}

impl<'a> Tally<'a> {
    pub fn new(job: &'a Job<'a>, tile: &Tile, weight_scale: f64) -> Result<Self> {
        let len = tile.places() * job.bins();
        let capacity = job.block_capacity(tile);
        Ok(Self {
            job,
            sieve: None,
            undecided: (tile.cases() >= FEWEST_SIFTED).then_some(capacity),
            totals: filled(0.0, len.saturating_mul(job.score_planes() + 2))?,
            len,
            factors: Factors {
                weights: job.weights,
                scale: weight_scale,
                buffer: Rows::new(1, capacity),
                buffered: None,
            },
            sums: Vec::new(),
            places: Places::new(tile),
        })
    }

    pub fn add(&mut self, cases: Range<usize>, readers: &[Reader], output: &mut Output) -> Scored {
        let (job, len) = (self.job, self.len);
        let first_group = readers.len() - job.groups.len();
        self.places
            .find(&cases, &readers[first_group..], &job.groups);
        let summed = self.score(readers, output)?;

        let (places, groups) = (&self.places, &job.groups);
        let (scores, rest) = self.totals.split_at_mut(job.score_planes() * len);
        for (row, plane) in scores.chunks_mut(len).enumerate() {
            if summed {
                for ((_, position), sums) in places.runs().zip(self.sums.chunks(job.score_planes()))
                {
                    plane[position] += sums[row];
                }
            } else {
                places.deposit(output.scores.row(row, cases.len()), plane);
            }
        }
        let (weight_plane, counts) = rest.split_at_mut(len);
        if job.weights.is_some() {
            places.deposit(self.factors.get(readers).unwrap_or_default(), weight_plane);
        }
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
    }

    /// Scores a block by the shortest way that serves, and says whether that left its runs' weighted
    /// sums in `sums`. Otherwise each case's weighted score is in `output`.
    fn score(
        &mut self,
        readers: &[Reader],
        output: &mut Output,
    ) -> std::result::Result<bool, Fault> {
        let (job, len) = (self.job, output.len);
        self.factors.update(readers, output);
        if job.check_weights(readers, output).is_ok() {
            let (factors, in_runs) = (self.factors.get(readers), self.places.is_in_runs(len));
            if let Some(capacity) = self.undecided.take() {
                self.sieve = Sieve::suiting(job, readers, factors, (len, capacity), in_runs);
            }
            let mut sieve = self.sieve.as_mut();
            if in_runs {
                self.sums
                    .resize(self.places.runs().count() * job.score_planes(), 0.0);
                let mut runs = self
                    .places
                    .runs()
                    .zip(self.sums.chunks_mut(job.score_planes()));
                let summed = runs.all(|((cases, _), sums)| {
                    let factors = factors.map(|factors| &factors[cases.clone()]);
                    let sifted = sieve
                        .as_mut()
                        .and_then(|sieve| sieve.sum(readers, &cases, factors, sums));
                    sifted.is_some() || job.sum_block(readers, &cases, factors, sums)
                });
                if summed {
                    return Ok(true);
                }
            } else if sieve.is_some_and(|sieve| sieve.score(readers, factors, output).is_some()) {
                return Ok(false);
            }
        }
        let factors = &mut self.factors;
        job.score_block(readers, output)?;
        // Scoring may find more cases missing.
        factors.update(readers, output);
        if let Some(factors) = factors.get(readers) {
            for row in 0..job.score_planes() {
                weigh(output.scores.row_mut(row, output.len), factors);
            }
        }
        Ok(false)
    }
}

/// Each case's weight, or 0 if it is missing.
struct Factors {
    weights: Option<usize>,
    scale: f64,
    buffer: Rows,
    /// How many are in the buffer, if they differ from the weights.
    buffered: Option<usize>,
}

impl Factors {
    fn update(&mut self, readers: &[Reader], output: &Output) {
        let flags = output
            .any_missing
            .then(|| output.missing.row(0, output.len));
        self.buffered = (flags.is_some() || self.scale != 1.0).then_some(output.len);
        let Some(len) = self.buffered else { return };
        let weights = self.weights.map(|input| readers[input].values());
        let (out, scale) = (self.buffer.row_mut(0, len), self.scale);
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
    }

    /// None stands for all 1.
    fn get<'b>(&'b self, readers: &'b [Reader]) -> Option<&'b [f64]> {
        let buffered = self.buffered.map(|len| self.buffer.row(0, len));
        buffered.or_else(|| Some(readers[self.weights?].values()))
    }
}
