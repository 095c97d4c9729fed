//! Sorting many small sets at once, one in each SIMD lane, by Batcher's odd–even merge sort.
//!
//! A [`Network`] of any size is a list of steps, which is interpreted. For a few common sizes,
//! [`unrolled`](super::unrolled) has the same network as straight-line code.
//!
//! The values are rows of `L` lanes, and each lane is sorted down the rows. A *key* is a value that
//! is sorted, and a *tag* is moved along with it. `P` is 1 for keys alone, and 2 with tags. `V` is
//! a SIMD vector that covers some lanes of a row, from the lane `at`.

use crate::drivers::Upcoming;
use crate::simd::{Key, Ordered, with_vectors};

/// Stores limit the speed of a comparison, so this many rows at a time stay in registers.
const HELD: usize = 16;

/// Rows of keys, and then any rows of tags, which move with them.
pub type Planes<'a, T, const L: usize, const P: usize> = [&'a mut [[T; L]]; P];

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

/// Sorts `size` rows. They must be padded to a power of two with infinite rows, which stay in place.
pub struct Network {
    size: usize,
    steps: Vec<Step>,
}

impl Network {
    /// A network makes about log m times as many comparisons as an ordinary sort of m members. Beyond
    /// this size that costs more than sorting many cases at once saves.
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

    /// Sorts each lane down the rows, which hold no NaN and are whole vectors wide.
    ///
    /// Sorting reads no new memory, so the `upcoming` cases are prefetched during it.
    pub fn sort<T: Key, const L: usize, const P: usize>(
        &self,
        planes: Planes<T, L, P>,
        upcoming: &mut Upcoming,
    ) {
        with_vectors!(|zero| {
            // As a local, it stays in registers.
            let mut planes = planes;
            for &step in &self.steps {
                upcoming.prefetch(3);
                take_step(T::vector(zero), step, &mut planes);
            }
        });
    }
}

#[inline(always)]
fn take_step<T, V: Ordered<T>, const L: usize, const P: usize>(
    zero: V,
    step: Step,
    planes: &mut Planes<T, L, P>,
) {
    match step {
        Step::Layer { start, stride, end } => {
            let mut low = start;
            while low + stride < end {
                for at in (0..L).step_by(V::WIDTH) {
                    let mut pair: [_; 2] = read(zero, planes, (low, stride), at);
                    order(&mut pair, 0, 1);
                    write(&pair, planes, (low, stride), at);
                }
                low += 2 * stride;
            }
        }
        Step::Merge {
            start,
            stride,
            sorted,
        } => {
            for at in (0..L).step_by(V::WIDTH) {
                // A known stride, as for up to 64 members, needs no bounds checks.
                match (sorted, stride) {
                    (false, _) => merge_rows(zero, planes, (start, 1), at, false),
                    (true, 2) => merge_rows(zero, planes, (start, 2), at, true),
                    (true, 4) => merge_rows(zero, planes, (start, 4), at, true),
                    (true, _) => merge_rows(zero, planes, (start, stride), at, true),
                }
            }
        }
    }
}

#[inline(always)]
fn read<T, V: Ordered<T>, const L: usize, const P: usize, const N: usize>(
    zero: V,
    planes: &Planes<T, L, P>,
    (start, stride): (usize, usize),
    at: usize,
) -> [[V; P]; N] {
    let mut held = [[zero; P]; N];
    for (plane, rows) in planes.iter().enumerate() {
        let rows = &rows[start..][..=(N - 1) * stride];
        for (index, row) in held.iter_mut().enumerate() {
            row[plane] = zero.read(&rows[index * stride], at);
        }
    }
    held
}

#[inline(always)]
fn write<T, V: Ordered<T>, const L: usize, const P: usize, const N: usize>(
    held: &[[V; P]; N],
    planes: &mut Planes<T, L, P>,
    (start, stride): (usize, usize),
    at: usize,
) {
    for (plane, rows) in planes.iter_mut().enumerate() {
        let rows = &mut rows[start..][..=(N - 1) * stride];
        for (index, row) in held.iter().enumerate() {
            row[plane].write(&mut rows[index * stride], at);
        }
    }
}

#[inline(always)]
fn merge_rows<T, V: Ordered<T>, const L: usize, const P: usize>(
    zero: V,
    planes: &mut Planes<T, L, P>,
    rows: (usize, usize),
    at: usize,
    sorted: bool,
) {
    let mut held: [_; HELD] = read(zero, planes, rows, at);
    if !sorted {
        sort_8(&mut held[..8]);
        sort_8(&mut held[8..]);
    }
    merge_8(&mut held, 2);
    merge_8(&mut held[1..], 2);
    for low in [1, 3, 5, 7, 9, 11, 13] {
        order(&mut held, low, low + 1);
    }
    write(&held, planes, rows, at);
}

#[inline(always)]
fn sort_8<T, const P: usize>(values: &mut [[impl Ordered<T>; P]]) {
    for low in [0, 2, 4, 6] {
        order(values, low, low + 1);
    }
    merge_4(values, 1);
    merge_4(&mut values[4..], 1);
    merge_8(values, 1);
}

#[inline(always)]
fn merge_8<T, const P: usize>(values: &mut [[impl Ordered<T>; P]], stride: usize) {
    merge_4(values, 2 * stride);
    merge_4(&mut values[stride..], 2 * stride);
    for low in [1, 3, 5] {
        order(values, low * stride, (low + 1) * stride);
    }
}

#[inline(always)]
fn merge_4<T, const P: usize>(values: &mut [[impl Ordered<T>; P]], stride: usize) {
    order(values, 0, 2 * stride);
    order(values, stride, 3 * stride);
    order(values, stride, 2 * stride);
}

#[inline(always)]
fn order<T, const P: usize>(values: &mut [[impl Ordered<T>; P]], low: usize, high: usize) {
    let (a, b) = (values[low], values[high]);
    [values[low][0], values[high][0]] = a[0].in_order(b[0]);
    for plane in 1..P {
        [values[low][plane], values[high][plane]] = a[0].swap_if_above(b[0], [a[plane], b[plane]]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sorted as `f64`, after a check that `f32` agrees and that tags follow their keys.
    fn sorted(network: &Network, values: impl Iterator<Item = f32>) -> Vec<f32> {
        let (values, rows): (Vec<_>, _) = (values.collect(), network.size.next_power_of_two());
        let mut narrow: Vec<_> = values.iter().map(|&value| [value; 16]).collect();
        narrow.resize(rows, [f32::INFINITY; 16]);
        let mut wide: Vec<_> = narrow.iter().map(|row| row.map(f64::from)).collect();
        let mut tags: Vec<_> = (0..).take(rows).map(|tag| [f32::tag(tag); 16]).collect();
        network.sort([&mut wide[..]], &mut Upcoming::nothing());
        network.sort([&mut narrow[..], &mut tags[..]], &mut Upcoming::nothing());
        narrow.truncate(network.size);
        for ((narrow, wide), tag) in narrow.iter().zip(wide).zip(tags) {
            assert_eq!(f64::from(narrow[15]), wide[15]);
            assert_eq!(narrow[15], values[tag[15].untag()]);
        }
        narrow.iter().map(|row| row[15]).collect()
    }

    /// A network that sorts every sequence of 0s and 1s sorts everything.
    #[test]
    fn small_networks_sort_all_bit_patterns() {
        for size in 1..=16 {
            let network = Network::new(size);
            for pattern in 0..1u32 << size {
                let bits = (0..size).map(|i| f32::from(pattern >> i & 1 == 1));
                assert!(sorted(&network, bits).is_sorted(), "{size}: {pattern:b}");
            }
        }
    }

    #[test]
    fn large_networks_agree_with_the_standard_sort() {
        for size in (17..200).chain([1000, Network::LARGEST]) {
            for step in [12.9898, 78.233, 0.01, -0.001] {
                let values = (0..size).map(|i| (i as f32 * step).sin());
                let mut expected: Vec<_> = values.clone().collect();
                expected.sort_by(f32::total_cmp);
                assert_eq!(sorted(&Network::new(size), values), expected);
            }
        }
    }
}
