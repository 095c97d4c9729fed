//! A row's weights, knots and slopes, in the order in which a fused kernel reads them.
//!
//! The kernel takes a row of cases in *steps* of 16, and reads one *record* for each step. A
//! record's entries are the case weights and then each knot (threshold) of the regions, with a
//! slope after each knot that ends a ramp. Each entry has 16 values. If none of them varies within
//! a row (`by_column` is false), a single record serves every step.

use std::ops::Range;

use super::plan::Plan;
use super::row::{STEP, Step};
use crate::drivers::Job;
use crate::drivers::block::Output;
use crate::drivers::reader::{Ahead, Reader};
use crate::regions::{Chain, Knot, Link, Ramp, Values};
use crate::simd::{Pair, Real, clamp, max, with_vectors};

/// Reads and checks the knots, weights and groups, and makes each row's records from them.
pub struct Table<'a> {
    job: &'a Job<'a>,
    chain: &'a Chain,
    weight_scale: f64,
    by_column: bool,
    /// One for each of the job's inputs, though only those that are `tabled` are read.
    pub readers: Vec<Reader<'a>>,
    tabled: Range<usize>,
    /// Says which of the values that were read belong to missing cases.
    screened: Output,
    /// The records that the kernel reads.
    pub records: Records,
    /// What each case adds to the sum of the weights and to the count, unless it has a NaN itself.
    pub cases: Records,
}

impl<'a> Table<'a> {
    pub fn new(job: &'a Job<'a>, chain: &'a Chain, plan: &Plan, weight_scale: f64) -> Self {
        let (tile, tabled) = (plan.table_tile(), plan.tabled.clone());
        let most = if tabled.is_empty() {
            0
        } else {
            plan.piece.max(plan.batch())
        };
        let capacity = tile.cases().min(most);
        let reader = |input| Reader::new(input, &tile, capacity);
        Self {
            job,
            chain,
            weight_scale,
            by_column: plan.by_column,
            readers: job.inputs.iter().map(reader).collect(),
            tabled,
            screened: Output::new(0, capacity),
            records: Records::default(),
            cases: Records::default(),
        }
    }

    /// Reads some cases of [`Plan::table_tile`]. None if any value is bad.
    pub fn read(&mut self, cases: Range<usize>) -> Option<()> {
        if self.tabled.is_empty() {
            return Some(());
        }
        for reader in &mut self.readers[self.tabled.clone()] {
            reader.advance(cases.start, cases.len());
        }
        self.screened.len = cases.len();
        let screened = self.job.screen_block(&mut self.readers, &mut self.screened);
        screened.ok()
    }

    /// Makes the records from a `part` of what was read, and says whether they may have changed.
    pub fn fill(&mut self, part: Range<usize>) -> bool {
        if self.tabled.is_empty() && !self.records.steps.is_empty() {
            return false;
        }
        let len = self.by_column.then_some(part.len());
        self.records
            .reshape(1 + Link::entries(&self.chain.links), len);
        self.cases.reshape(2, len);
        with_vectors!(|zero| self.fill_in(Pair(zero, zero), &part));
        true
    }

    #[inline(always)]
    fn fill_in<R: Real>(&mut self, zero: R, part: &Range<usize>) {
        let (job, readers, by_column) = (self.job, &self.readers, self.by_column);
        let input = |input: usize| part_of(readers[input].values(), part, by_column);
        let weights = job.weights.map_or(Values::Same(1.0), input);
        // If the weights or knots differ for every case, the next table is wanted almost at once.
        let ahead = |input: usize| by_column.then(|| readers[input].ahead());
        let missing = if self.screened.any_missing {
            part_of(self.screened.missing.row(0, part.end), part, by_column)
        } else {
            Values::Same(0.0)
        };
        let (one, scale) = (zero.splat(1.0), zero.splat(self.weight_scale));
        self.cases.set(
            zero,
            0,
            [missing, weights],
            None,
            #[inline(always)]
            |missing, weight| missing.if_above(zero, zero, weight * scale),
        );
        self.cases.set(
            zero,
            1,
            [missing; 2],
            None,
            #[inline(always)]
            |missing, _| missing.if_above(zero, zero, one),
        );
        // A missing case may have a weight of NaN. On any other, the sum of the weights shows it.
        self.records.set(
            zero,
            0,
            [missing, weights],
            job.weights.and_then(ahead),
            #[inline(always)]
            |missing, weight| missing.if_above(zero, zero, max(weight * scale, zero)),
        );
        // With finite knots, and no slope where a ramp has no width, an empty cell adds 0, not NaN.
        let (lowest, highest) = (zero.splat(f64::MIN), zero.splat(f64::MAX));
        let (mut entry, mut start) = (1, Values::Same(0.0));
        for (&link, &end) in self.chain.links.iter().zip(&self.chain.knots) {
            let (end, next) = match end {
                Knot::Fixed(value) => (Values::Same(value), None),
                Knot::PerCase(position) => {
                    let knots = job.knots.start + position;
                    (input(knots), ahead(knots))
                }
            };
            self.records.set(
                zero,
                entry,
                [end; 2],
                next,
                #[inline(always)]
                |b, _| clamp(b, lowest, highest),
            );
            if link == Link::Ramp {
                entry += 1;
                self.records.set(
                    zero,
                    entry,
                    [start, end],
                    None,
                    #[inline(always)]
                    |a, b| b.if_above(a, Ramp::new(a, b).slope, zero),
                );
            }
            (entry, start) = (entry + 1, end);
        }
    }
}

/// A value for each column, or else one for the whole row.
#[inline(always)]
fn part_of<'a>(values: &'a [f64], part: &Range<usize>, by_column: bool) -> Values<'a> {
    if by_column {
        Values::Each(&values[part.clone()])
    } else {
        Values::Same(values[part.start])
    }
}

/// A record of `width` entries for each step of a row, or a single record with a `stride` of 0.
#[derive(Default)]
pub struct Records {
    pub steps: Vec<Step>,
    width: usize,
    pub stride: usize,
}

impl Records {
    /// Makes room for `len` cases, or for any number of cases that are all alike.
    fn reshape(&mut self, width: usize, len: Option<usize>) {
        (self.width, self.stride) = (width, len.map_or(0, |_| width));
        let records = len.map_or(1, |len| len.div_ceil(STEP));
        self.steps.resize(records * width, Step::ZERO);
    }

    /// Sets one entry of every record, from two inputs. Meanwhile it prefetches `ahead`.
    #[inline(always)]
    fn set<R: Real>(
        &mut self,
        zero: R,
        entry: usize,
        [a, b]: [Values; 2],
        ahead: Option<Ahead>,
        value: impl Fn(R, R) -> R,
    ) {
        let (mut position, mut at) = (entry, 0);
        while let Some(step) = self.steps.get_mut(position) {
            if let Some(ahead) = ahead {
                ahead.prefetch(at, STEP);
            }
            for lane in (0..STEP / R::LANES).map(|part| part * R::LANES) {
                let (a, b) = (
                    a.load_padded(zero, at + lane),
                    b.load_padded(zero, at + lane),
                );
                value(a, b).store(&mut step.0, lane);
            }
            (position, at) = (position + self.width, at + STEP);
        }
    }
}
