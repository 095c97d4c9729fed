//! Sorting many small sets at once, one in each SIMD lane, by Batcher's odd–even merge sort.

use crate::simd::{Real, each_vector, max, min, with_vectors};

/// Stores bound a comparison's speed, so this many rows at a time stay in registers.
const HELD: usize = 16;

#[derive(Clone, Copy)]
enum Step {
    /// Orders each row from `start` with the one a `stride` later, in pairs that end before `end`.
    Layer {
        start: usize,
        stride: usize,
        end: usize,
    },
    /// Merges the halves of [`HELD`] rows, after sorting each unless it is `sorted`.
    Merge {
        start: usize,
        stride: usize,
        sorted: bool,
    },
}

/// It runs on a power of two of rows. Those past `size` are infinite, and so in place already.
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
            self.steps.push(Step::Layer {
                start,
                stride,
                end: row(1) + 1,
            });
        } else {
            self.add_merge(start, len / 2, 2 * stride);
            self.add_merge(row(1), len / 2, 2 * stride);
            let (start, end) = (row(1), row(len - 1).min(self.size));
            self.steps.push(Step::Layer { start, stride, end });
        }
    }

    /// Sorts each lane down the rows, which hold no NaN. `meanwhile` is called at every step.
    pub fn sort<const L: usize>(&self, rows: &mut [[f64; L]], mut meanwhile: impl FnMut()) {
        with_vectors!(|zero| for &step in &self.steps {
            meanwhile();
            match step {
                Step::Layer { start, stride, end } => {
                    for pair in rows[start..end].chunks_mut(2 * stride) {
                        if let Some([low, .., high]) = pair.get_mut(..=stride) {
                            each_vector!(L, |zero, at| {
                                let (a, b) = (zero.load(low, at), zero.load(high, at));
                                min(a, b).store(low, at);
                                max(b, a).store(high, at);
                            });
                        }
                    }
                }
                Step::Merge {
                    start,
                    stride,
                    sorted,
                } => each_vector!(L, |zero, at| {
                    let rows = &mut rows[start..];
                    // A known stride, as for up to 64 members, needs no bounds checks.
                    match (sorted, stride) {
                        (false, _) => merge_rows(zero, at, rows, 1, false),
                        (true, 2) => merge_rows(zero, at, rows, 2, true),
                        (true, 4) => merge_rows(zero, at, rows, 4, true),
                        (true, _) => merge_rows(zero, at, rows, stride, true),
                    }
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
    let rows = &mut rows[..=(HELD - 1) * stride];
    let mut held = [zero; HELD];
    for (index, value) in held.iter_mut().enumerate() {
        *value = zero.load(&rows[index * stride], at);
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
        value.store(&mut rows[index * stride], at);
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

    fn sorted(network: &Network, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut rows: Vec<_> = values.map(|value| [value]).collect();
        rows.resize(network.size.next_power_of_two(), [f64::INFINITY]);
        network.sort(&mut rows, || {});
        rows[..network.size].as_flattened().to_vec()
    }

    /// A network that sorts every sequence of 0s and 1s sorts everything.
    #[test]
    fn small_networks_sort_all_bit_patterns() {
        for size in 1..=16 {
            let network = Network::new(size);
            for pattern in 0..1u32 << size {
                let bits = (0..size).map(|i| f64::from(pattern >> i & 1));
                assert!(sorted(&network, bits).is_sorted(), "{size}: {pattern:b}");
            }
        }
    }

    #[test]
    fn large_networks_agree_with_the_standard_sort() {
        for size in (17..200).chain([1000, Network::LARGEST]) {
            for step in [12.9898, 78.233, 0.01, -0.001] {
                let values = (0..size).map(|i| (i as f64 * step).sin());
                let mut expected: Vec<_> = values.clone().collect();
                expected.sort_by(f64::total_cmp);
                assert_eq!(sorted(&Network::new(size), values), expected);
            }
        }
    }
}
