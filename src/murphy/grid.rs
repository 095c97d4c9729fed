//! Finding the run of thresholds that each span covers.

use crate::error::{Result, filled, require};

/// Positions are `u32`, and a search may step past the last.
const MOST_THRESHOLDS: usize = 1 << 30;
const MOST_BUCKETS: usize = 1 << 18;
/// These stay in the cache, where a search has no waits to overlap.
const MOST_LONE_BUCKETS: usize = 1 << 12;
/// Searches run in step with each other, so that their waits for memory overlap.
const IN_STEP: usize = 32;

/// Rising thresholds, with equal-width buckets that shorten each binary search.
pub(super) struct Grid<'a> {
    pub thresholds: &'a [f64],
    from_left: bool,
    buckets_per_unit: f64,
    /// How many thresholds come before each bucket, and then how many there are.
    before: Vec<u32>,
    /// If no bucket has two thresholds: its count before, and what a value must exceed to add 1.
    lone: Vec<(u32, f64)>,
}

#[allow(clippy::cast_possible_truncation)] // positions are below `MOST_THRESHOLDS`
impl<'a> Grid<'a> {
    /// Curves are continuous from the right; `from_left` asks for their limits from the left.
    pub fn new(thresholds: &'a [f64], from_left: bool) -> Result<Self> {
        let countable = thresholds.len() <= MOST_THRESHOLDS;
        require(countable, "there must be at most 2^30 thresholds")?;
        let mut grid = Self::plain(thresholds, from_left);
        let [lowest, .., highest] = thresholds else {
            return Ok(grid);
        };
        let buckets = (2 * thresholds.len()).min(MOST_BUCKETS);
        grid.buckets_per_unit = (buckets as f64 / (highest - lowest)).clamp(1e-300, 1e300);
        grid.before = filled(0, buckets + 1)?;
        let bucket = grid.buckets(buckets - 1);
        for (position, &theta) in thresholds.iter().enumerate() {
            grid.before[bucket(theta) + 1] = position as u32 + 1;
        }
        for bucket in 0..buckets {
            grid.before[bucket + 1] = grid.before[bucket + 1].max(grid.before[bucket]);
        }
        if buckets <= MOST_LONE_BUCKETS && grid.before.windows(2).all(|ends| ends[1] - ends[0] <= 1)
        {
            let lone = |&count: &u32| match thresholds.get(count as usize) {
                Some(theta) if from_left => (count, theta.next_down()),
                Some(&theta) => (count, theta),
                None => (count, f64::INFINITY),
            };
            grid.lone = grid.before[..buckets].iter().map(lone).collect();
        }
        Ok(grid)
    }

    /// Without buckets, for thresholds that are searched too seldom to repay them.
    pub fn plain(thresholds: &'a [f64], from_left: bool) -> Self {
        Self {
            thresholds,
            from_left,
            buckets_per_unit: 0.0,
            before: Vec::new(),
            lone: Vec::new(),
        }
    }

    /// A function from values to their buckets, up to the `last`.
    #[inline]
    #[allow(clippy::cast_sign_loss)] // the cast saturates
    fn buckets(&self, last: usize) -> impl Fn(f64) -> usize + use<> {
        let (lowest, per_unit) = (self.thresholds[0], self.buckets_per_unit);
        move |value| (((value - lowest) * per_unit) as u32 as usize).min(last)
    }

    /// Visits each item with the position of each of its `ends`: how many thresholds are below it.
    #[inline]
    pub fn locate<T, const ENDS: usize>(
        &self,
        items: &[T],
        ends: impl Fn(&T) -> [f64; ENDS],
        mut visit: impl FnMut(&T, [u32; ENDS]),
    ) {
        if let Some(last) = self.lone.len().checked_sub(1) {
            let (lone, bucket) = (&self.lone[..], self.buckets(last));
            let position = |value| {
                let (before, theta) = lone[bucket(value)];
                before + u32::from(theta < value)
            };
            for item in items {
                visit(item, ends(item).map(position));
            }
            return;
        }
        let mut values = [[0.0; ENDS]; IN_STEP];
        for items in items.chunks(IN_STEP) {
            for (own, item) in values.iter_mut().zip(items) {
                *own = ends(item);
                if self.from_left {
                    *own = own.map(f64::next_up);
                }
            }
            let mut below = [[0; ENDS]; IN_STEP];
            self.count_below(
                values[..items.len()].as_flattened(),
                below.as_flattened_mut(),
            );
            for (item, positions) in items.iter().zip(below) {
                visit(item, positions);
            }
        }
    }

    /// For each value, how many thresholds lie below it. The counts start at 0.
    fn count_below(&self, values: &[f64], below: &mut [u32]) {
        let Some(last) = self.thresholds.len().checked_sub(1) else {
            return;
        };
        let mut fullest = last as u32 + 1;
        if !self.before.is_empty() {
            let bucket_of = self.buckets(self.before.len() - 2);
            fullest = 0;
            for (count, &value) in below.iter_mut().zip(values) {
                let bucket = bucket_of(value);
                *count = self.before[bucket];
                fullest = fullest.max(self.before[bucket + 1] - *count);
            }
        }
        // A probe past a value's own bucket is harmless, since it finds a higher threshold.
        for bit in (0..u32::BITS - fullest.leading_zeros()).rev() {
            for (count, &value) in below.iter_mut().zip(values) {
                let probe = (*count as usize + (1 << bit) - 1).min(last);
                let passed = self.thresholds[probe] < value;
                *count = std::hint::select_unpredictable(passed, probe as u32 + 1, *count);
            }
        }
    }
}
