//! Sorting many small sets at once, one in each SIMD lane, by Batcher's odd–even merge sort.

use crate::simd::{Real, each_vector, max, min, with_vectors};

/// Stores bound a comparison's speed, so this many rows at a time stay in registers.
const HELD: usize = 16;

#[derive(Clone, Copy)]
enum Step {
    Order {
        low: usize,
        high: usize,
    },
    /// Merges the halves of [`HELD`] rows, after sorting each unless it is `sorted`.
    Merge {
        start: usize,
        stride: usize,
        sorted: bool,
    },
}

/// Rows past `size` count as infinite, so they are in place already.
pub struct Network {
    size: usize,
    steps: Vec<Step>,
}

impl Network {
    /// Beyond this size, its log m more comparisons cost more than the lanes save.
    pub const LARGEST: usize = 2048;

    pub fn new(size: usize) -> Self {
        let steps = Vec::new();
        let mut network = Self { size, steps };
        network.add_sort(0, size.next_power_of_two());
        network
    }

    fn add_sort(&mut self, start: usize, len: usize) {
        if len == HELD && start + HELD / 2 < self.size {
            self.steps.push(Step::Merge {
                start,
                stride: 1,
                sorted: false,
            });
        } else if len > 1 && start < self.size {
            self.add_sort(start, len / 2);
            self.add_sort(start + len / 2, len / 2);
            self.add_merge(start, len, 1);
        }
    }

    fn add_merge(&mut self, start: usize, len: usize, stride: usize) {
        let row = |index: usize| start + index * stride;
        if row(len / 2) >= self.size {
            return;
        }
        if len == HELD {
            self.steps.push(Step::Merge {
                start,
                stride,
                sorted: true,
            });
        } else if len == 2 {
            self.steps.push(Step::Order {
                low: start,
                high: row(1),
            });
        } else {
            self.add_merge(start, len / 2, 2 * stride);
            self.add_merge(row(1), len / 2, 2 * stride);
            for high in (2..len)
                .step_by(2)
                .map(row)
                .filter(|&high| high < self.size)
            {
                self.steps.push(Step::Order {
                    low: high - stride,
                    high,
                });
            }
        }
    }

    /// Sorts each lane down the rows, which hold no NaN.
    pub fn sort<const L: usize>(&self, rows: &mut [[f64; L]]) {
        with_vectors!(|zero| for &step in &self.steps {
            match step {
                Step::Order { low, high } => each_vector!(L, |zero, at| {
                    let mut pair = [zero.load(&rows[low], at), zero.load(&rows[high], at)];
                    order(&mut pair, 0, 1);
                    pair[0].store(&mut rows[low], at);
                    pair[1].store(&mut rows[high], at);
                }),
                Step::Merge {
                    start,
                    stride,
                    sorted,
                } => each_vector!(L, |zero, at| {
                    merge_rows(zero, at, &mut rows[start..], stride, sorted);
                }),
            }
        });
    }
}

#[inline(always)]
fn merge_rows<R: Real, const L: usize>(
    zero: R,
    at: usize,
    rows: &mut [[f64; L]],
    stride: usize,
    sorted: bool,
) {
    let mut held = [zero.splat(f64::INFINITY); HELD];
    for (index, value) in held.iter_mut().enumerate() {
        if let Some(row) = rows.get(index * stride) {
            *value = zero.load(row, at);
        }
    }
    if !sorted {
        sort_8(&mut held[..8]);
        sort_8(&mut held[8..]);
    }
    merge_8(&mut held, 2);
    merge_8(&mut held[1..], 2);
    for low in [1, 3, 5, 7, 9, 11, 13] {
        order(&mut held, low, low + 1);
    }
    for (index, value) in held.iter().enumerate() {
        if let Some(row) = rows.get_mut(index * stride) {
            value.store(row, at);
        }
    }
}

#[inline(always)]
fn sort_8<R: Real>(values: &mut [R]) {
    for low in [0, 2, 4, 6] {
        order(values, low, low + 1);
    }
    merge_4(values, 1);
    merge_4(&mut values[4..], 1);
    merge_8(values, 1);
}

#[inline(always)]
fn merge_8<R: Real>(values: &mut [R], stride: usize) {
    merge_4(values, 2 * stride);
    merge_4(&mut values[stride..], 2 * stride);
    for low in [1, 3, 5] {
        order(values, low * stride, (low + 1) * stride);
    }
}

#[inline(always)]
fn merge_4<R: Real>(values: &mut [R], stride: usize) {
    order(values, 0, 2 * stride);
    order(values, stride, 3 * stride);
    order(values, stride, 2 * stride);
}

#[inline(always)]
fn order<R: Real>(values: &mut [R], low: usize, high: usize) {
    let (a, b) = (values[low], values[high]);
    (values[low], values[high]) = (min(a, b), max(b, a));
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A network that sorts every sequence of 0s and 1s sorts everything.
    #[test]
    fn small_networks_sort_all_bit_patterns() {
        for size in 1..=13 {
            let network = Network::new(size);
            for pattern in 0..1u32 << size {
                let mut rows: Vec<_> = (0..size).map(|i| [f64::from(pattern >> i & 1)]).collect();
                network.sort(&mut rows);
                assert!(rows.is_sorted(), "{size} rows, pattern {pattern:b}");
            }
        }
    }

    #[test]
    fn large_networks_agree_with_the_standard_sort() {
        for size in (14..200).chain([1000, Network::LARGEST]) {
            let mut rows: Vec<_> = (0..size).map(|i| [(i as f64 * 12.9898).sin()]).collect();
            let mut expected = rows.clone();
            expected.sort_by(|a, b| a[0].total_cmp(&b[0]));
            Network::new(size).sort(&mut rows);
            assert_eq!(rows, expected);
        }
    }
}
