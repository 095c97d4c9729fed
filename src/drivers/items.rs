//! Reading members, thresholds or levels into lanes of cases.

use super::reader::convert;
use crate::array::{Data, Float, step};
use crate::simd::{prefetch, vectorized};

/// An input with several values for each case of a block: members, thresholds or levels.
#[derive(Clone, Copy)]
pub struct Items<'a> {
    pub(super) data: Data<'a>,
    pub(super) positions: &'a [usize],
    pub count: usize,
    pub(super) stride: isize,
}

impl Items<'_> {
    pub fn get(&self, case: usize, item: usize) -> f64 {
        self.data.get(step(self.positions[case], item, self.stride))
    }

    /// The memory that the `lanes` cases from `first` probably lie in, even past the block's end.
    pub fn upcoming(&self, first: usize, lanes: usize) -> Upcoming {
        let (base, size) = self.data.address_and_size();
        let (start, apart) = match *self.positions {
            [start, second, ..] => (start, second.wrapping_sub(start)),
            _ => (0, 0),
        };
        let (stride, rows) = match apart {
            1 => (self.stride, self.count),
            _ if apart == self.count && self.stride == 1 => (lanes.cast_signed(), self.count),
            _ => (0, 0),
        };
        Upcoming {
            address: base.wrapping_add(
                start
                    .wrapping_add(first.wrapping_mul(apart))
                    .wrapping_mul(size),
            ),
            stride: stride * size.cast_signed(),
            width: lanes * size,
            rows,
        }
    }

    /// A row for each item, and a lane for each case from `first`. Spare lanes repeat the last.
    pub fn load<const L: usize>(&self, first: usize, rows: &mut [[f64; L]]) {
        let last = self.positions.len() - 1;
        let whole = self.positions[first..].first_chunk().copied();
        let starts = whole.unwrap_or_else(|| {
            std::array::from_fn(|lane| self.positions[(first + lane).min(last)])
        });
        match self.data {
            Data::F32(values) => load(values, &starts, self.stride, rows),
            Data::F64(values) => load(values, &starts, self.stride, rows),
        }
    }
}

/// Rows of memory to prefetch, a few at a time, while a kernel computes. All in bytes.
pub struct Upcoming {
    address: *const u8,
    stride: isize,
    width: usize,
    rows: usize,
}

impl Upcoming {
    #[inline(always)]
    pub fn prefetch(&mut self, rows: usize) {
        for _ in 0..rows.min(self.rows) {
            prefetch(self.address.wrapping_add(self.width / 2 - 1));
            prefetch(self.address.wrapping_add(self.width - 1));
            self.address = self.address.wrapping_offset(self.stride);
            self.rows -= 1;
        }
    }
}

fn load<T: Float, const L: usize>(
    values: &[T],
    starts: &[usize; L],
    stride: isize,
    rows: &mut [[f64; L]],
) {
    if starts.windows(2).all(|pair| pair[1] == pair[0] + 1) {
        return vectorized!(for (item, row) in rows.iter_mut().enumerate() {
            convert(&values[step(starts[0], item, stride)..][..L], row);
        });
    }
    if stride == 1 && L > 1 {
        for (pair, &[a, b]) in starts.as_chunks().0.iter().enumerate() {
            interleave(&values[a..], &values[b..], 2 * pair, rows);
        }
        return;
    }
    for (lane, &start) in starts.iter().enumerate() {
        for (item, row) in rows.iter_mut().enumerate() {
            row[lane] = values[step(start, item, stride)].into();
        }
    }
}

/// Fills two lanes at once. Memory bounds the speed, so wider vectors are no quicker.
#[inline(always)]
fn interleave<T: Float, const L: usize>(a: &[T], b: &[T], lane: usize, rows: &mut [[f64; L]]) {
    let (a, b) = (&a[..rows.len()], &b[..rows.len()]);
    let (fours, rest) = rows.as_chunks_mut::<4>();
    let fill =
        |row: &mut [f64; L], a: T, b: T| row[lane..lane + 2].copy_from_slice(&[a.into(), b.into()]);
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    for ((rows, &a), &b) in fours.iter_mut().zip(a).zip(b) {
        for i in 0..4 {
            fill(&mut rows[i], a[i], b[i]);
        }
    }
    for ((row, &a), &b) in rest.iter_mut().zip(a_rest).zip(b_rest) {
        fill(row, a, b);
    }
}
