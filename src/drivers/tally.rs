//! Adding a tile's blocks to its totals.

use std::ops::Range;

use super::Job;
use super::block::{Fault, Output, Scored};
use super::reader::Reader;
use super::sieve::Sieve;
use super::strided::{Patch, SHORT_ROW, Strided};
use super::tile::Tile;
use crate::array::Rule;
use crate::error::{Result, filled};
use crate::simd::{Real, Rows, add, lanewise, max, sum, vectorized, weigh, with_vectors};

/// A smaller tile does not repay the search for a sieve.
const FEWEST_SIFTED: usize = 4096;

pub struct Tally<'a> {
    job: &'a Job<'a>,
    /// A plane of `len` for each score, then for the weights, then for the counts.
    pub totals: Vec<f64>,
    len: usize,
    factors: Factors,
    sums: Vec<f64>,
    places: Places,
    sieve: Option<Sieve<'a>>,
    /// The cases in a block, if the first is yet to show whether a sieve would pay.
    undecided: Option<usize>,
}

/// Where in a plane each case of a block goes: by patches or by bins, whichever is not empty.
struct Places {
    of_cases: Strided,
    patches: Vec<Patch>,
    bins: Vec<usize>,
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
            sums: vec![0.0; job.score_planes()],
            places: Places {
                of_cases: tile.place_of_each_case(),
                patches: Vec::new(),
                bins: Vec::new(),
            },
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
            match summed {
                Some(position) => plane[position] += self.sums[row],
                None => places.deposit(output.scores.row(row, cases.len()), plane),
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

    /// Scores a block by the shortest way that serves. If that leaves weighted sums in `sums`,
    /// returns their position. Otherwise each case's weighted score is in `output`.
    fn score(
        &mut self,
        readers: &[Reader],
        output: &mut Output,
    ) -> std::result::Result<Option<usize>, Fault> {
        let (job, single, len) = (self.job, self.places.single(), output.len);
        self.factors.update(readers, output);
        if job.check_weights(readers, output).is_ok() {
            let (factors, sums) = (self.factors.get(readers), &mut self.sums);
            if let Some(capacity) = self.undecided.take() {
                self.sieve =
                    Sieve::suiting(job, readers, factors, (len, capacity), single.is_some());
            }
            let sifted = self.sieve.as_mut().and_then(|sieve| match single {
                Some(_) => sieve.sum(readers, factors, len, sums),
                None => sieve.score(readers, factors, output),
            });
            if sifted.is_some() || (single.is_some() && job.sum_block(readers, len, factors, sums))
            {
                return Ok(single);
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
        Ok(None)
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

impl Places {
    fn find(&mut self, cases: &Range<usize>, groups: &[Reader], sizes: &[usize]) {
        self.bins.clear();
        self.patches.clear();
        self.patches
            .extend(self.of_cases.patches(cases.start, cases.len()));
        if groups.is_empty() {
            return;
        }
        if self.single().is_some() && groups.iter().all(|group| is_constant(group.values())) {
            let position = &mut self.patches[0].position;
            for (group, size) in groups.iter().zip(sizes) {
                *position = *position * size + group_number(group.values()[0]);
            }
            return;
        }
        self.bins.resize(cases.len(), self.single().unwrap_or(0));
        if self.single().is_none() {
            self.of_cases.positions(cases.start, &mut self.bins);
        }
        self.patches.clear();
        for (group, &size) in groups.iter().zip(sizes) {
            let pairs = self.bins.iter_mut().zip(group.values());
            vectorized!(for (bin, &value) in pairs {
                *bin = *bin * size + group_number(value);
            });
        }
        self.join_runs();
    }

    /// Turns the bins into patches, if neighbours mostly share one.
    fn join_runs(&mut self) {
        let pairs = self.bins.iter().zip(&self.bins[1..]);
        let changes: usize = vectorized!(pairs.map(|(a, b)| usize::from(a != b)).sum());
        if changes > self.bins.len() / SHORT_ROW {
            return;
        }
        let mut first = 0;
        for run in self.bins.chunk_by(|a, b| a == b) {
            self.patches.push(Patch {
                first,
                position: run[0],
                rows: 1,
                row_stride: 0,
                columns: run.len(),
                stride: 0,
            });
            first += run.len();
        }
        self.bins.clear();
    }

    /// The position of the whole block, if it has but one.
    fn single(&self) -> Option<usize> {
        match self.patches[..] {
            [patch] if patch.rows == 1 && patch.stride == 0 => Some(patch.position),
            _ => None,
        }
    }

    fn deposit(&self, values: &[f64], plane: &mut [f64]) {
        add_patches(&self.patches, values, plane);
        for (&bin, value) in self.bins.iter().zip(values) {
            plane[bin] += value;
        }
    }
}

fn is_constant(values: &[f64]) -> bool {
    values[0] == values[values.len() - 1] && Rule::new(values[0], values[0], "").all_clean(values)
}

/// Group numbers are screened. A NaN, whose case adds nothing, becomes 0.
#[inline(always)]
#[allow(clippy::cast_possible_truncation)]
fn group_number(value: f64) -> usize {
    // Adding 2^52 leaves the integer in the low bits. Unlike a cast, that vectorises.
    const SHIFT: f64 = (1u64 << 52) as f64;
    ((max(value, 0.0) + SHIFT).to_bits() - SHIFT.to_bits()) as usize
}

/// Adds values to the kept positions that `patches` give them. Their stride is 0 or 1.
fn add_patches(patches: &[Patch], values: &[f64], totals: &mut [f64]) {
    with_vectors!(|zero| for patch in patches {
        let (values, columns) = (&values[patch.cases()], patch.columns);
        let rows = values.chunks_exact(columns).enumerate();
        match (patch.stride, columns < SHORT_ROW) {
            (0, false) => {
                for (row, values) in rows {
                    totals[patch.row_start(row)] += sum(zero, values);
                }
            }
            (0, true) => {
                for (row, values) in rows {
                    totals[patch.row_start(row)] += values.iter().sum::<f64>();
                }
            }
            (_, true) if patch.row_stride == 0 && patch.rows > 16 => {
                // Sixteen short rows side by side fill whole vectors.
                let mut wide = [0.0; 16 * SHORT_ROW];
                let wide = &mut wide[..16 * columns];
                for values in values.chunks(wide.len()) {
                    add(wide, values);
                }
                for (column, total) in totals[patch.position..][..columns].iter_mut().enumerate() {
                    *total += (0..16).map(|row| wide[row * columns + column]).sum::<f64>();
                }
            }
            _ => {
                for (row, values) in rows {
                    add(&mut totals[patch.row_start(row)..], values);
                }
            }
        }
    });
}
