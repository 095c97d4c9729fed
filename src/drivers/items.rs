//! Reading members, thresholds or levels into lanes of cases.
//!
//! These are a forecast's *items*. Kernels want them with a row for each item and a lane (a column)
//! for each of `L` cases, so that one SIMD instruction works on many cases. Such a set of `L` cases
//! is a *run*. The input may have any strides, so loading is a copy or a transposition. While one
//! run is scored, [`Upcoming`] prefetches the memory of a later one.

use std::ops::Range;

use super::{Block, Scored};
use crate::array::{Data, Rule, step};
use crate::simd::{Key, Ordered, WIDEST, prefetch, vectorized, with_vectors};

/// The runs of cases whose memory is asked for together.
const STRIPE: usize = 16;
const CACHE_LINE: usize = 64;

/// An input with several values for each case of a block: members, thresholds or levels.
#[derive(Clone, Copy)]
pub struct Items<'a> {
    pub data: Data<'a>,
    /// Where each case's first item lies in `data`.
    pub(super) positions: &'a [usize],
    pub count: usize,
    /// The distance from one item of a case to the next.
    pub(super) stride: isize,
}

impl Items<'_> {
    pub fn get(&self, case: usize, item: usize) -> f64 {
        self.data.get(step(self.positions[case], item, self.stride))
    }

    /// The memory to prefetch while the `lanes` cases before `first` are scored. It is as large as
    /// those cases are, so that prefetching keeps pace.
    ///
    /// Where each item has its own row of cases, memory is quickest in long stretches. So a stripe
    /// of runs asks for the next stripe row by row, even past the block's end.
    pub fn upcoming(&self, first: usize, lanes: usize) -> Upcoming {
        let (base, size) = self.data.address_and_size();
        let (start, case_stride) = match *self.positions {
            [start, second, ..] => (start, second.wrapping_sub(start)),
            _ => (0, 0),
        };
        let (next, count) = (
            start.wrapping_add(first.wrapping_mul(case_stride)),
            self.count,
        );
        let (corner, stride, pieces) = match case_stride {
            // The cases are adjacent, and each item has its own row.
            1 => {
                let run = next / lanes % STRIPE;
                let corner = next + (STRIPE - run) * lanes;
                (corner, self.stride, run * count..(run + 1) * count)
            }
            // Each case's items are adjacent, and the next case follows them.
            _ if case_stride == count && self.stride == 1 => {
                (next, (STRIPE * lanes).cast_signed(), 0..count)
            }
            _ => (0, 0, 0..0),
        };
        Upcoming {
            corner: base.wrapping_add(corner.wrapping_mul(size)),
            stride: stride * size.cast_signed(),
            width: lanes * size,
            pieces,
        }
    }

    /// A row for each item, and a lane for each case from `first`. Spare lanes repeat the last.
    pub fn load<const L: usize>(&self, first: usize, rows: &mut [[f64; L]]) {
        match self.data {
            Data::F32(values) => load(values, &self.starts(first), self.stride, rows),
            Data::F64(values) => load(values, &self.starts(first), self.stride, rows),
        }
    }

    /// The position of the first item of `L` cases from `first`. Spare lanes repeat the last case.
    #[inline]
    fn starts<const L: usize>(&self, first: usize) -> [usize; L] {
        let last = self.positions.len() - 1;
        let whole = self.positions[first..].first_chunk().copied();
        whole
            .unwrap_or_else(|| std::array::from_fn(|lane| self.positions[(first + lane).min(last)]))
    }
}

/// For each lane, the lowest and the highest of the items that are present.
pub struct Extent<T, const L: usize> {
    pub low: [T; L],
    pub high: [T; L],
    /// Whether an item may be missing. It is also true if the sum of a lane is inf − inf.
    pub gappy: bool,
}

impl<T: Key, const L: usize> Extent<T, L> {
    pub const EMPTY: Self = Self {
        low: [T::INFINITY; L],
        high: [T::NEG_INFINITY; L],
        gappy: false,
    };

    /// Becomes the extent of the rows, and says whether any value in them breaks the rule.
    #[inline(always)]
    fn measure(&mut self, rows: impl Iterator<Item = [T; L]>, rule: &Rule) -> bool {
        vectorized!({
            let Self {
                mut low, mut high, ..
            } = Self::EMPTY;
            let mut sums = [T::zeroed(); L];
            for row in rows {
                for (lane, &item) in row.iter().enumerate() {
                    low[lane] = if low[lane] > item { item } else { low[lane] };
                    high[lane] = if item > high[lane] { item } else { high[lane] };
                    sums[lane] += item;
                }
            }
            // Without this barrier the compiler shuffles the lanes inside the loop above.
            let sums = std::hint::black_box(sums);
            let (mut gappy, mut breaks) = (false, false);
            for lane in 0..L {
                gappy |= sums[lane].into().is_nan();
                breaks |= (low[lane].into() < rule.low) | (high[lane].into() > rule.high);
            }
            *self = Self { low, high, gappy };
            breaks
        })
    }
}

impl Block<'_> {
    /// Like [`Block::load`], but `f32` stays `f32`. `values` must be the items' data.
    ///
    /// It sets `extent` in place, since moving that out of a `Result` is slow enough to show.
    #[inline(always)]
    pub fn load_as_is<T: Key, const L: usize>(
        &self,
        values: &[T],
        first: usize,
        rows: &mut [[T; L]],
        extent: &mut Extent<T, L>,
    ) -> Scored {
        let (items, rule) = (self.items(), &self.readers[self.first_operand].input.rule);
        let (starts, stride) = (items.starts(first), items.stride);
        let breaks = if are_adjacent(&starts) {
            // The copy waits for memory, which leaves time to find the extent as it goes.
            let start = starts[0];
            let copied = rows.iter_mut().enumerate().map(
                #[inline(always)]
                move |(item, row)| {
                    let lanes = values[step(start, item, stride)..][..L].as_chunks().0[0];
                    *row = lanes;
                    lanes
                },
            );
            extent.measure(copied, rule)
        } else {
            load::<T, T, L>(values, &starts, stride, rows);
            extent.measure(rows.iter().copied(), rule)
        };
        if breaks {
            // Load them again the slow way, only for the error that names the bad value.
            self.load(first, &mut vec![[0.0; L]; rows.len()])?;
        }
        Ok(())
    }
}

/// Whether the cases follow one another in memory, as they do when the items' axis comes first.
#[inline(always)]
fn are_adjacent<const L: usize>(starts: &[usize; L]) -> bool {
    (0..L).fold(0, |mismatch, lane| {
        mismatch | (starts[lane] ^ (starts[0] + lane))
    }) == 0
}

/// Pieces of memory to prefetch, a few at a time, while a kernel computes. Sizes are in bytes.
pub struct Upcoming {
    /// The address of piece 0.
    corner: *const u8,
    /// From one row of [`STRIPE`] pieces to the next.
    stride: isize,
    /// The size of a piece, which holds as many values as there are lanes.
    width: usize,
    pieces: Range<usize>,
}

impl Upcoming {
    pub fn nothing() -> Self {
        Self::after(&[], 0)
    }

    /// The memory of the `lanes` cases that follow the case whose values are `items`.
    pub fn after(items: &[f64], lanes: usize) -> Self {
        let width = lanes * size_of::<f64>();
        Self {
            corner: items.as_ptr_range().end.cast(),
            stride: (STRIPE * width).cast_signed(),
            width,
            pieces: 0..items.len(),
        }
    }

    #[inline(always)]
    pub fn prefetch(&mut self, pieces: usize) {
        let Range { start, end } = self.pieces;
        self.pieces.start = end.min(start + pieces);
        for piece in start..self.pieces.start {
            let end = step(
                (piece % STRIPE + 1) * self.width - 1,
                piece / STRIPE,
                self.stride,
            );
            if self.width > CACHE_LINE {
                prefetch(self.corner.wrapping_add(end).wrapping_sub(CACHE_LINE));
            }
            prefetch(self.corner.wrapping_add(end));
        }
    }
}

fn load<S: Copy + Into<T>, T: Key, const L: usize>(
    values: &[S],
    starts: &[usize; L],
    stride: isize,
    rows: &mut [[T; L]],
) {
    let first = starts[0];
    if are_adjacent(starts) {
        return vectorized!(for (item, row) in rows.iter_mut().enumerate() {
            let values = &values[step(first, item, stride)..][..L];
            *row = std::array::from_fn(|lane| values[lane].into());
        });
    }
    if stride == 1 {
        return load_slices(starts.map(|start| &values[start..]), rows);
    }
    for (lane, &start) in starts.iter().enumerate() {
        for (item, row) in rows.iter_mut().enumerate() {
            row[lane] = values[step(start, item, stride)].into();
        }
    }
}

/// Fills each lane from the start of its own slice.
pub fn load_slices<S: Copy + Into<T>, T: Key, const L: usize>(
    slices: [&[S]; L],
    rows: &mut [[T; L]],
) {
    let slices = &slices;
    with_vectors!(|zero| transpose(T::vector(zero), slices, rows));
}

/// Stores bound the speed, so the lanes are put together in registers.
#[inline(always)]
fn transpose<S: Copy + Into<T>, T: Key, V: Ordered<T>, const L: usize>(
    zero: V,
    slices: &[&[S]; L],
    rows: &mut [[T; L]],
) {
    let (len, width) = (rows.len(), V::WIDTH.min(L));
    let top = zero.read(&[T::INFINITY; WIDEST], 0);
    for at in (0..L).step_by(width) {
        let mut sources: [&[S]; WIDEST] = [&[]; WIDEST];
        for lane in 0..width {
            sources[lane] = &slices[at + lane][..len];
        }
        for (item, row) in (0..len).zip(&mut *rows) {
            let mut lanes = [T::zeroed(); WIDEST];
            for lane in 0..width {
                lanes[lane] = sources[lane][item].into();
            }
            if width == V::WIDTH {
                // This changes no value, but keeps the compiler from storing lane by lane.
                top.in_order(zero.read(&lanes, 0))[0].write(row, at);
            } else {
                row.copy_from_slice(&lanes[..L]);
            }
        }
    }
}
