//! Batcher's odd–even merge sort as straight-line code, for the usual sizes of ensembles.
//!
//! The comparisons are listed at compile time, so the rows stay in registers as far as they fit,
//! and no time goes on loops or bounds checks. Each network takes seconds to compile, for two float
//! types and three instruction sets, so there are only a few, for the sizes that gain most.
//!
//! The values are rows of `L` lanes, and each lane is sorted down the rows. `V` is a SIMD vector
//! that covers some lanes of a row. `upcoming` is the next cases' memory, prefetched meanwhile.

use crate::drivers::Upcoming;
use crate::simd::{Key, Ordered, with_vectors};

/// The comparisons between two requests to prefetch.
const GROUP: usize = 32;
/// Enough groups for the 423 comparisons that sort 52 rows.
const GROUPS: usize = 14;

/// As [`Network::sort`](super::network::Network::sort), for `size` rows without tags. Returns
/// false, and does nothing, if no compiled network suits that size.
pub fn sort<T: Key, const L: usize>(
    rows: &mut [[T; L]],
    size: usize,
    upcoming: &mut Upcoming,
) -> bool {
    match size {
        9..=12 => sort_rows::<T, L, 12>(rows, upcoming),
        17..=24 => sort_rows::<T, L, 24>(rows, upcoming),
        41..=52 => sort_rows::<T, L, 52>(rows, upcoming),
        _ => return false,
    }
    true
}

/// The pairs of rows to put in order, one pair after another, to sort `N` rows.
struct Comparisons<const N: usize> {
    pairs: [[usize; 2]; GROUPS * GROUP],
    len: usize,
    /// For each row, the first and the last pair that it is in. Loading and storing a row just
    /// there, rather than all at the start and the end, saves a third of the time.
    first: [usize; N],
    last: [usize; N],
}

impl<const N: usize> Comparisons<N> {
    const ALL: &'static Self = &{
        let mut all = Self {
            pairs: [[0; 2]; GROUPS * GROUP],
            len: 0,
            first: [usize::MAX; N],
            last: [0; N],
        };
        all.add_sort(0, N.next_power_of_two());
        all
    };

    const fn add_sort(&mut self, start: usize, len: usize) {
        if len > 1 {
            self.add_sort(start, len / 2);
            self.add_sort(start + len / 2, len / 2);
            self.add_merge(start, len, 1);
        }
    }

    /// A row past the last counts as infinite, and so is in place already.
    const fn add_merge(&mut self, start: usize, len: usize, stride: usize) {
        if start + len / 2 * stride >= N {
            return;
        }
        if len == 2 {
            return self.add_pair(start, start + stride);
        }
        self.add_merge(start, len / 2, 2 * stride);
        self.add_merge(start + stride, len / 2, 2 * stride);
        let mut index = 1;
        while index + 1 < len && start + (index + 1) * stride < N {
            self.add_pair(start + index * stride, start + (index + 1) * stride);
            index += 2;
        }
    }

    const fn add_pair(&mut self, low: usize, high: usize) {
        self.pairs[self.len] = [low, high];
        self.mark_used(low);
        self.mark_used(high);
        self.len += 1;
    }

    const fn mark_used(&mut self, row: usize) {
        if self.first[row] == usize::MAX {
            self.first[row] = self.len;
        }
        self.last[row] = self.len;
    }
}

fn sort_rows<T: Key, const L: usize, const N: usize>(rows: &mut [[T; L]], upcoming: &mut Upcoming) {
    let rows = rows.first_chunk_mut().expect("the rows are padded");
    with_vectors!(|zero| sort_vectors::<T, _, L, N>(T::vector(zero), rows, upcoming));
}

/// Repeats the body with a constant set to each of the numbers. A loop might not be unrolled.
macro_rules! unroll {
    ($name:ident in [$($number:literal)*] $body:block) => {
        $({
            const $name: usize = $number;
            $body
        })*
    };
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn sort_vectors<T, V: Ordered<T>, const L: usize, const N: usize>(
    zero: V,
    rows: &mut [[T; L]; N],
    upcoming: &mut Upcoming,
) {
    let groups = const { Comparisons::<N>::ALL.len.div_ceil(GROUP) };
    let rows_to_prefetch = N.div_ceil(groups * L.div_ceil(V::WIDTH));
    for at in (0..L).step_by(V::WIDTH) {
        let mut held = [zero; N];
        unroll!(G in [0 1 2 3 4 5 6 7 8 9 10 11 12 13] {
            if const { G * GROUP < Comparisons::<N>::ALL.len } {
                upcoming.prefetch(rows_to_prefetch);
                compare_group::<T, V, L, N, G>(&mut held, rows, at);
            }
        });
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn compare_group<T, V: Ordered<T>, const L: usize, const N: usize, const G: usize>(
    held: &mut [V; N],
    rows: &mut [[T; L]; N],
    at: usize,
) {
    unroll!(I in [
        0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31
    ] {
        if const { G * GROUP + I < Comparisons::<N>::ALL.len } {
            let (all, number) = (Comparisons::<N>::ALL, G * GROUP + I);
            let [low, high] = const { Comparisons::<N>::ALL.pairs[G * GROUP + I] };
            if all.first[low] == number {
                held[low] = held[low].read(&rows[low], at);
            }
            if all.first[high] == number {
                held[high] = held[high].read(&rows[high], at);
            }
            [held[low], held[high]] = held[low].in_order(held[high]);
            if all.last[low] == number {
                held[low].write(&mut rows[low], at);
            }
            if all.last[high] == number {
                held[high].write(&mut rows[high], at);
            }
        }
    });
}
