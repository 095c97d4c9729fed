//! Thresholds, and finding the run of them that each span covers.

use super::form::Span;
use super::poly::Poly;
use crate::error::{Error, filled, require};

/// Positions are `u32`, and the sweeps round their count up to a power of two.
const MOST_THRESHOLDS: usize = 1 << 30;
const MOST_BUCKETS: usize = 1 << 18;
/// Searches run in step with each other, so that their cache misses overlap.
const SPANS_IN_STEP: usize = 32;

/// A polynomial on the thresholds from `first` to `last` inclusive.
#[derive(Clone, Copy)]
pub(super) struct Piece<const N: usize> {
    pub first: u32,
    pub last: u32,
    pub poly: Poly<N>,
}

impl<const N: usize> Piece<N> {
    pub fn new(first: u32, last: u32, poly: Poly<N>) -> Self {
        Self { first, last, poly }
    }
}

/// Rising thresholds, with equal-width buckets that shorten each binary search.
pub(crate) struct Grid<'a> {
    pub(super) thresholds: &'a [f64],
    from_left: bool,
    lowest: f64,
    buckets_per_unit: f64,
    /// How many thresholds come before each bucket, and then how many there are.
    before: Vec<u32>,
}

#[allow(clippy::cast_possible_truncation)] // positions are below `MOST_THRESHOLDS`
impl<'a> Grid<'a> {
    /// Curves are continuous from the right; `from_left` asks for their limits from the left.
    pub fn new(thresholds: &'a [f64], from_left: bool) -> Result<Self, Error> {
        require(
            thresholds.len() <= MOST_THRESHOLDS,
            "there must be at most 2^30 thresholds",
        )?;
        let buckets = (2 * thresholds.len()).clamp(1, MOST_BUCKETS);
        let lowest = thresholds.first().copied().unwrap_or(0.0);
        let highest = thresholds.last().copied().unwrap_or(0.0);
        let mut grid = Self {
            thresholds,
            from_left,
            lowest,
            buckets_per_unit: (buckets as f64 / (highest - lowest)).clamp(1e-300, 1e300),
            before: filled(0, buckets + 1)?,
        };
        for (position, &theta) in thresholds.iter().enumerate() {
            let bucket = grid.bucket(theta);
            grid.before[bucket + 1] = position as u32 + 1;
        }
        for bucket in 0..buckets {
            grid.before[bucket + 1] = grid.before[bucket + 1].max(grid.before[bucket]);
        }
        Ok(grid)
    }

    #[inline]
    #[allow(clippy::cast_sign_loss)] // the cast saturates
    fn bucket(&self, value: f64) -> usize {
        let bucket = ((value - self.lowest) * self.buckets_per_unit) as u32;
        (bucket as usize).min(self.before.len() - 2)
    }

    /// Appends a piece for each span that covers any threshold.
    pub(super) fn place<const N: usize>(&self, spans: &[Span<N>], pieces: &mut Vec<Piece<N>>) {
        if self.thresholds.is_empty() {
            return;
        }
        let mut ends = [0.0; 2 * SPANS_IN_STEP];
        let mut below = [0; 2 * SPANS_IN_STEP];
        for spans in spans.chunks(SPANS_IN_STEP) {
            let ends = &mut ends[..2 * spans.len()];
            for (pair, span) in ends.chunks_exact_mut(2).zip(spans) {
                (pair[0], pair[1]) = (span.low, span.high);
            }
            if self.from_left {
                ends.iter_mut().for_each(|end| *end = end.next_up());
            }
            self.count_below(ends, &mut below);
            for (pair, span) in below.chunks_exact(2).zip(spans) {
                if pair[0] < pair[1] {
                    pieces.push(Piece::new(pair[0], pair[1] - 1, span.poly));
                }
            }
        }
    }

    /// For each value, how many thresholds lie below it.
    fn count_below(&self, values: &[f64], below: &mut [u32]) {
        let mut fullest = 0;
        for (count, &value) in below.iter_mut().zip(values) {
            let bucket = self.bucket(value);
            *count = self.before[bucket];
            fullest = fullest.max(self.before[bucket + 1] - *count);
        }
        // A probe past a value's own bucket is harmless, since it finds a higher threshold.
        let all = self.thresholds.len() as u32;
        for bit in (0..u32::BITS - fullest.leading_zeros()).rev() {
            for (count, &value) in below.iter_mut().zip(values) {
                let further = (*count + (1 << bit)).min(all);
                let passed = self.thresholds[further as usize - 1] < value;
                *count = std::hint::select_unpredictable(passed, further, *count);
            }
        }
    }
}
