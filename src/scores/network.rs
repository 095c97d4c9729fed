//! Sorting many small sets at once, one in each SIMD lane.

use crate::simd::{Real, each_vector, max, min, with_vectors};

/// The comparisons of Batcher's odd–even merge sort, in an order that keeps to the cache.
pub struct Network(Vec<[u16; 2]>);

impl Network {
    /// Beyond this size, its log m more comparisons cost more than the lanes save.
    pub const LARGEST: usize = 2048;

    pub fn new(size: usize) -> Self {
        let mut network = Self(Vec::new());
        network.add_sort(0, size.next_power_of_two(), size);
        network
    }

    fn add_sort(&mut self, start: usize, len: usize, size: usize) {
        let half = len / 2;
        if half == 0 {
            return;
        }
        self.add_sort(start, half, size);
        // Rows past `size` count as infinite, so they are in place already.
        if start + half >= size {
            return;
        }
        self.add_sort(start + half, half, size);
        for gap in std::iter::successors(Some(half), |gap| (*gap > 1).then_some(gap / 2)) {
            let upper = |row: &usize| (row / gap) % 2 == usize::from(gap < half);
            for low in (0..len - gap).filter(upper).map(|row| start + row) {
                if let (true, Ok(low), Ok(high)) =
                    (low + gap < size, low.try_into(), (low + gap).try_into())
                {
                    self.0.push([low, high]);
                }
            }
        }
    }

    /// Sorts each lane down the rows, which hold no NaN.
    pub fn sort<const L: usize>(&self, rows: &mut [[f64; L]]) {
        with_vectors!(|zero| for &[low, high] in &self.0 {
            let (low, high) = (usize::from(low), usize::from(high));
            each_vector!(L, |zero, at| {
                let (a, b) = (zero.load(&rows[low], at), zero.load(&rows[high], at));
                min(a, b).store(&mut rows[low], at);
                max(b, a).store(&mut rows[high], at);
            });
        });
    }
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
        for size in [31, 51, 64, 65, 1000, Network::LARGEST] {
            let mut rows: Vec<_> = (0..size).map(|i| [(i as f64 * 12.9898).sin()]).collect();
            let mut expected = rows.clone();
            expected.sort_by(|a, b| a[0].total_cmp(&b[0]));
            Network::new(size).sort(&mut rows);
            assert_eq!(rows, expected);
        }
    }
}
