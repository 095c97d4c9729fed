//! Finding where values lie among sorted thresholds, faster than by a binary search for each.
//!
//! A value's *position* is the number of thresholds below it. So a span of a Murphy curve covers
//! the thresholds from the position of its lower end up to that of its upper end. There are three
//! ways to find a position: by arithmetic if the thresholds are evenly spaced (`count_steps`), by
//! one comparison if no bucket holds two thresholds (`look_up`), and otherwise by a short binary
//! search from the start of the value's bucket (`search`).

use crate::error::{Result, filled, require};
use crate::simd::{max, min, vectorized};

/// Positions are `u32`, and a search may step past the last.
const MOST_THRESHOLDS: usize = 1 << 30;
const MOST_BUCKETS: usize = 1 << 18;
/// Up to this many buckets stay in the cache, so a value can be looked up without a wait.
const MOST_LONE_BUCKETS: usize = 1 << 12;
/// This many binary searches advance together, so that their waits for memory overlap.
const IN_STEP: usize = 64;
/// How far a threshold may lie from its place on an even grid, in steps of that grid.
const UNEVENNESS: f64 = 1e-6;
/// Adding 2⁵² to a float leaves the nearest whole number in its low bits. A cast would not vectorise.
const ROUNDER: f64 = (1u64 << 52) as f64;

/// Rising thresholds, with equal-width buckets that shorten each binary search.
pub(super) struct Grid<'a> {
    pub thresholds: &'a [f64],
    /// Whether a threshold that equals a value counts as below it.
    from_left: bool,
    buckets_per_unit: f64,
    /// How many thresholds come before each bucket, and then how many there are.
    before: Vec<u32>,
    /// Empty unless each bucket holds at most one threshold. Then, for each bucket: the number of
    /// thresholds before it, and the value above which its own threshold counts too.
    lone: Vec<(u32, f64)>,
    /// If the thresholds are evenly spaced, 1 over that spacing.
    steps_per_unit: Option<f64>,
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
            grid.before[bucket(theta) as usize + 1] = position as u32 + 1;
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
            let per_unit = (thresholds.len() - 1) as f64 / (highest - lowest);
            let in_place = |(step, theta): (usize, &f64)| {
                ((theta - lowest) * per_unit - step as f64).abs() < UNEVENNESS
            };
            let even = thresholds.iter().enumerate().all(in_place);
            grid.steps_per_unit = even.then_some(per_unit);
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
            steps_per_unit: None,
        }
    }

    /// A function from values to their buckets, up to the `last`.
    #[inline]
    fn buckets(&self, last: usize) -> impl Fn(f64) -> u32 + use<> {
        let (lowest, per_unit, last) = (self.thresholds[0], self.buckets_per_unit, last as f64);
        move |value| {
            let bucket = min(max((value - lowest) * per_unit, 0.0), last);
            (bucket + ROUNDER).to_bits() as u32
        }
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
            let bucket = self.buckets(last);
            let position = |value| lone_position(&self.lone, bucket(value), value);
            for item in items {
                visit(item, ends(item).map(position));
            }
            return;
        }
        self.locate_runs(items, ends, |items, positions| {
            for (item, &positions) in items.iter().zip(positions) {
                visit(item, positions);
            }
        });
    }

    /// As [`Grid::locate`], for several items at each visit, which is quicker for many.
    #[inline]
    pub fn locate_runs<T, const ENDS: usize>(
        &self,
        items: &[T],
        ends: impl Fn(&T) -> [f64; ENDS],
        mut visit: impl FnMut(&[T], &[[u32; ENDS]]),
    ) {
        let (mut values, mut below) = ([[0.0; ENDS]; IN_STEP], [[0; ENDS]; IN_STEP]);
        for items in items.chunks(IN_STEP) {
            for (item_ends, item) in values.iter_mut().zip(items) {
                *item_ends = ends(item);
            }
            let values = values[..items.len()].as_flattened_mut();
            if self.lone.is_empty() {
                self.search(values, below.as_flattened_mut());
            } else {
                self.look_up(values, below.as_flattened_mut());
            }
            visit(items, &below);
        }
    }

    /// Sets `below` to the number of thresholds below each value.
    #[inline]
    pub fn find_positions(&self, values: &[f64], below: &mut [u32]) {
        if self.lone.is_empty() {
            self.search(&mut values.to_vec(), below);
        } else {
            self.look_up(values, below);
        }
    }

    /// [`Grid::search`] by arithmetic alone. It returns false if the thresholds are not evenly
    /// spaced, or if a value is too near one of them to be sure which side it is on.
    ///
    /// Values and thresholds are measured in steps by the same formula, which never reverses the
    /// order of two numbers. So its rounding cannot put a value on the wrong side.
    fn count_steps(&self, values: &[f64], below: &mut [u32]) -> bool {
        let Some(per_unit) = self.steps_per_unit else {
            return false;
        };
        let (lowest, len) = (self.thresholds[0], self.thresholds.len() as f64);
        vectorized!({
            let mut doubtful = false;
            for (count, &value) in below.iter_mut().zip(values) {
                // Each position's interval is centred on that whole number.
                let centred = min(max((value - lowest) * per_unit + 0.5, 0.0), len);
                let rounded = centred + ROUNDER;
                *count = rounded.to_bits() as u32;
                doubtful |= (centred - (rounded - ROUNDER)).abs() > 0.5 - 2.0 * UNEVENNESS;
            }
            !doubtful
        })
    }

    /// [`Grid::search`], where no bucket has two thresholds.
    fn look_up(&self, values: &[f64], below: &mut [u32]) {
        if self.count_steps(values, below) {
            return;
        }
        let (lone, buckets) = (&self.lone[..], &mut *below);
        let bucket_of = self.buckets(lone.len() - 1);
        vectorized!(for (bucket, &value) in buckets.iter_mut().zip(values) {
            *bucket = bucket_of(value);
        });
        for (count, &value) in below.iter_mut().zip(values) {
            *count = lone_position(lone, *count, value);
        }
    }

    /// For each value, how many thresholds lie below it.
    fn search(&self, values: &mut [f64], below: &mut [u32]) {
        below[..values.len()].fill(0);
        if self.from_left {
            for value in &mut *values {
                *value = value.next_up();
            }
        }
        let values = &*values;
        let Some(last) = self.thresholds.len().checked_sub(1) else {
            return;
        };
        let mut fullest = last as u32 + 1;
        if !self.before.is_empty() {
            let bucket_of = self.buckets(self.before.len() - 2);
            fullest = 0;
            for (count, &value) in below.iter_mut().zip(values) {
                let bucket = bucket_of(value) as usize;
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

#[inline]
fn lone_position(lone: &[(u32, f64)], bucket: u32, value: f64) -> u32 {
    let (before, theta) = lone[bucket as usize];
    before + u32::from(theta < value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_on_and_between_even_thresholds_get_their_positions() {
        for (lowest, step) in [(-3.0, 0.1), (1e9, 0.7), (0.0, 1e-300)] {
            let thresholds: Vec<_> = (0..50).map(|i| lowest + step * f64::from(i)).collect();
            for from_left in [false, true] {
                let grid = Grid::new(&thresholds, from_left).unwrap();
                assert!(grid.count_steps(&[lowest + 0.4 * step], &mut [0]));
                let around = |&t: &f64| {
                    [
                        t,
                        t.next_down(),
                        t.next_up(),
                        t - 1e-5 * step,
                        t + 0.6 * step,
                    ]
                };
                for value in thresholds
                    .iter()
                    .flat_map(around)
                    .chain([f64::MIN, f64::MAX])
                {
                    let counts = |&theta: &f64| theta < value || (from_left && theta == value);
                    let mut found = [0];
                    grid.find_positions(&[value], &mut found);
                    assert_eq!(found[0] as usize, thresholds.partition_point(counts));
                }
            }
        }
    }
}
