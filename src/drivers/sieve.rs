//! A shorter way to a block's weighted scores, where most cases lie wholly on a few plateaus.
//!
//! Such a case needs no clamping: its part in each region is its whole score times a height. One
//! pass for each plateau settles its cases. Those that are left are picked out into a small block
//! of their own, and only they meet every cell. A case whose weighted score is 0, as a missing
//! one's is, is never left.
//!
//! A tile's first block shows which plateaus are worth a pass, so threads play no part in that.

use std::ops::Range;

use pulp::bytemuck::{cast_slice, cast_slice_mut};

use super::block::{Block, Output};
use super::reader::{Ahead, Reader};
use super::{Job, Kernel};
use crate::regions::{Plateau, Values};
use crate::simd::{OCTET, Rows, add_scaled, weigh};

/// No sieve beats this many passes over every case.
const FEW_PASSES: f64 = 3.0;

/// What a kernel needs to settle the cases between its `ends`, in a block's whole octets.
pub struct Pass<'a> {
    pub ends: [Values<'a>; 2],
    pub factors: Option<&'a [f64]>,
    pub ahead: [Ahead; 2],
    /// Where to put each case's weighted score, or 0 if it is not on the plateau.
    pub scores: Option<&'a mut [f64]>,
    /// A bit for each case, to be cleared if it is on the plateau or its weighted score is 0.
    pub left: &'a mut [u8],
}

/// Sifts the blocks of one tile.
pub struct Sieve<'a> {
    job: &'a Job<'a>,
    plateaus: Vec<&'a Plateau>,
    /// The share of cases that may be left before it is quicker not to pick them out.
    most_left: f64,
    left: Vec<u8>,
    settled: Rows,
    /// The cases that were left, with their inputs, factors and scores.
    cases: Vec<u16>,
    readers: Vec<Reader<'a>>,
    factors: Rows,
    scores: Output,
}

impl<'a> Sieve<'a> {
    /// A sieve for blocks like this one, if it would save time. Costs are counted in passes.
    pub fn suiting(
        job: &'a Job<'a>,
        readers: &[Reader],
        factors: Option<&[f64]>,
        (len, capacity): (usize, usize),
        summed: bool,
    ) -> Option<Self> {
        let direct = job.regions.passes();
        // Scores that are kept apart must also be stored, and spread over their regions.
        let pass_cost = if summed { 1.0 } else { 1.5 };
        // A case that is left is copied too: its forecast, observation, factor and knots.
        let picked = direct + 3.0 + job.knots.len() as f64;
        if direct <= FEW_PASSES || job.regions.plateaus.is_empty() {
            return None;
        }
        let (kernel, operands) = job.systems.first()?;
        let block = job.block(readers, operands.start, 0..len);
        let mut left = vec![u8::MAX; len / OCTET];
        let mut share_left = |ends: [Values; 2]| {
            let pass = Pass {
                ends,
                factors,
                ahead: block.ahead(),
                scores: None,
                left: &mut left,
            };
            kernel.settle(&block, pass)?;
            let count: u32 = left.iter().map(|bits| bits.count_ones()).sum();
            Some(f64::from(count) / len as f64)
        };
        // An empty plateau leaves every case that has a score.
        let mut before = share_left([Values::Same(f64::INFINITY); 2])?;
        let (mut plateaus, mut rest) = (Vec::new(), before);
        for plateau in &job.regions.plateaus {
            let after = share_left(plateau.ends(&block, len))?;
            if (before - after) * picked > pass_cost {
                plateaus.push(plateau);
                rest -= before - after;
            }
            before = after;
        }
        // Some pass must find the scores of 0.
        if plateaus.is_empty() {
            plateaus.extend(job.regions.plateaus.first());
        }
        let capacity = capacity.next_multiple_of(OCTET);
        let reader = |input| Reader::blank(input, capacity);
        (plateaus.len() as f64 * pass_cost + rest * picked < direct).then(|| Self {
            job,
            plateaus,
            most_left: direct / picked,
            left,
            settled: Rows::new(1, capacity),
            cases: vec![0; capacity + OCTET],
            readers: job.inputs.iter().map(reader).collect(),
            factors: Rows::new(1, capacity),
            scores: Output::new(job.regions.count(), capacity),
        })
    }

    /// Sets `sums` to each plane's weighted sum, unless one overflows or too many cases are left.
    pub fn sum(
        &mut self,
        readers: &[Reader],
        cases: &Range<usize>,
        factors: Option<&[f64]>,
        sums: &mut [f64],
    ) -> Option<()> {
        let job = self.job;
        sums.fill(0.0);
        for ((kernel, operands), sums) in
            job.systems.iter().zip(sums.chunks_mut(job.regions.count()))
        {
            let block = job.block(readers, operands.start, cases.clone());
            self.settle(*kernel, &block, factors, false, |region, height, sum, _| {
                sums[region] += height * sum;
            })?;
            let picked = self.pick(&block, factors)?.next_multiple_of(OCTET);
            let block = job.block(&self.readers, operands.start, 0..picked);
            let summed = kernel.sum(&block, Some(self.factors.row(0, picked)), sums);
            (summed && sums.iter().all(|sum| sum.is_finite())).then_some(())?;
        }
        Some(())
    }

    /// As [`Sieve::sum`], but sets `output` to each case's weighted score.
    pub fn score(
        &mut self,
        readers: &[Reader],
        factors: Option<&[f64]>,
        output: &mut Output,
    ) -> Option<()> {
        let (job, len, regions) = (self.job, output.len, self.job.regions.count());
        output.clear(job.score_planes(), len);
        for ((kernel, operands), first) in job.systems.iter().zip((0..).step_by(regions)) {
            let block = job.block(readers, operands.start, 0..len);
            self.settle(
                *kernel,
                &block,
                factors,
                true,
                |region, height, _, scores| {
                    add_scaled(output.scores.row_mut(first + region, len), height, scores);
                },
            )?;
            let count = self.pick(&block, factors)?;
            let picked = count.next_multiple_of(OCTET);
            self.scores.clear(regions, picked);
            let block = job.block(&self.readers, operands.start, 0..picked);
            kernel.score(&block, &mut self.scores).ok()?;
            for region in 0..regions {
                let own = self.scores.region(region);
                weigh(own, self.factors.row(0, picked));
                put_back(
                    own,
                    &self.cases[..count],
                    output.scores.row_mut(first + region, len),
                );
            }
        }
        Some(())
    }

    /// Makes the passes. `add` gets a region, its height, and a plateau's sum and scores.
    fn settle(
        &mut self,
        kernel: &dyn Kernel,
        block: &Block,
        factors: Option<&[f64]>,
        apart: bool,
        mut add: impl FnMut(usize, f64, f64, &[f64]),
    ) -> Option<()> {
        let (octets, passes) = (block.len / OCTET, self.plateaus.len());
        self.left.clear();
        self.left.resize(octets, u8::MAX);
        let scores = self
            .settled
            .row_mut(0, if apart { octets * OCTET } else { 0 });
        for (turn, plateau) in self.plateaus.iter().enumerate() {
            let pass = Pass {
                ends: plateau.ends(block, block.len),
                factors,
                ahead: block
                    .ahead()
                    .map(|ahead| ahead.share((turn, passes), block.len)),
                scores: apart.then_some(&mut *scores),
                left: &mut self.left,
            };
            let sum = kernel.settle(block, pass).filter(|sum| sum.is_finite())?;
            for &(region, height) in &plateau.heights {
                add(region, height, sum, scores);
            }
        }
        Some(())
    }

    /// Copies the inputs of the cases that are left, or that follow the last octet, and says how
    /// many there are. Copies of the first, with no weight, fill up their own last octet.
    fn pick(&mut self, block: &Block, factors: Option<&[f64]>) -> Option<usize> {
        let (job, mut count) = (self.job, list(&self.left, &mut self.cases));
        for case in self.left.len() * OCTET..block.len {
            self.cases[count] = u16::try_from(case).ok()?;
            count += usize::from(factors.is_none_or(|factors| factors[case] > 0.0));
        }
        if count as f64 > self.most_left * block.len as f64 {
            return None;
        }
        let cases = &mut self.cases[..count.next_multiple_of(OCTET)];
        let first = cases.first().copied().unwrap_or(0);
        cases[count..].fill(first);
        for input in [block.first_operand, job.obs]
            .into_iter()
            .chain(job.knots.clone())
        {
            pick(
                block.input(input),
                cases,
                self.readers[input].room(cases.len()),
            );
        }
        let own = self.factors.row_mut(0, cases.len());
        match factors {
            Some(factors) => pick(factors, cases, own),
            None => own.fill(1.0),
        }
        own[count..].fill(0.0);
        Some(count)
    }
}

// Single values are moved as integers, which is twice as fast.

fn pick(values: &[f64], cases: &[u16], out: &mut [f64]) {
    let (values, out): (&[u64], &mut [u64]) = (cast_slice(values), cast_slice_mut(out));
    let octets = out.as_chunks_mut::<OCTET>().0.iter_mut();
    for (out, cases) in octets.zip(cases.as_chunks::<OCTET>().0) {
        for (out, &case) in out.iter_mut().zip(cases) {
            *out = values[usize::from(case)];
        }
    }
}

fn put_back(values: &[f64], cases: &[u16], out: &mut [f64]) {
    let (values, out): (&[u64], &mut [u64]) = (cast_slice(values), cast_slice_mut(out));
    for (&value, &case) in values.iter().zip(cases) {
        out[usize::from(case)] = value;
    }
}

/// Lists the cases whose bit is set, and says how many there are.
fn list(octets: &[u8], cases: &mut [u16]) -> usize {
    let mut count = 0;
    for (&bits, first) in octets.iter().zip((0..).step_by(OCTET)) {
        // Writing all eight, and counting only some, needs no branch.
        let (offsets, set) = &SET_BITS[usize::from(bits)];
        cases[count..count + OCTET].copy_from_slice(&offsets.map(|offset| first + offset));
        count += usize::from(*set);
    }
    count
}

/// For each byte, the positions of its set bits and how many there are.
static SET_BITS: [([u16; 8], u8); 256] = {
    let (mut table, mut byte) = ([([0; 8], 0); 256], 0);
    while byte < 256 {
        let ((positions, count), mut bit) = (&mut table[byte], 0);
        while bit < 8 {
            if byte >> bit & 1 == 1 {
                positions[*count as usize] = bit;
                *count += 1;
            }
            bit += 1;
        }
        byte += 1;
    }
    table
};
