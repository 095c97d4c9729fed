//! Where a tile's cases lie in one array.
//!
//! A tile is a box of cases, which are numbered in the order in which they are walked. [`Strided`]
//! maps those numbers to *positions*, which are indices into the array's memory. It gives them in
//! patches, so that a caller can copy or sum whole rows at a time.

use super::reader::Input;
use super::tile::Span;
use crate::array::step;

/// The positions of `rows × columns` consecutive cases, the first of which is case `first` of a
/// block. The case in row r and column c lies at `position + r × row_stride + c × stride`.
#[derive(Clone, Copy)]
pub struct Patch {
    pub first: usize,
    pub position: usize,
    pub rows: usize,
    pub row_stride: isize,
    pub columns: usize,
    pub stride: isize,
}

/// Rows shorter than this are not worth a vector loop each.
pub const SHORT_ROW: usize = 16;

impl Patch {
    pub fn cases(&self) -> std::ops::Range<usize> {
        self.first..self.first + self.rows * self.columns
    }

    #[inline(always)]
    pub fn row_start(&self, row: usize) -> usize {
        step(self.position, row, self.row_stride)
    }
}

/// Extents and strides, fastest first, with axes merged where the memory allows.
pub struct Strided {
    origin: usize,
    axes: Vec<(usize, isize)>,
}

impl Strided {
    /// `axes` come slowest first.
    pub fn new(origin: usize, axes: impl DoubleEndedIterator<Item = (usize, isize)>) -> Self {
        let mut merged: Vec<(usize, isize)> = Vec::with_capacity(4);
        for (extent, stride) in axes.rev().filter(|&(extent, _)| extent != 1) {
            match merged.last_mut() {
                Some((inner, by)) if inner.cast_signed() * *by == stride => *inner *= extent,
                _ => merged.push((extent, stride)),
            }
        }
        while merged.len() < 2 {
            merged.push((1, 0));
        }
        Self {
            origin,
            axes: merged,
        }
    }

    /// An input's positions along some axes, from `origin`.
    pub fn along(input: &Input, origin: usize, spans: &[Span]) -> Self {
        let axis = |span: &Span| (span.extent, input.strides[span.axis]);
        Self::new(origin, spans.iter().map(axis))
    }

    /// Whether each case follows the one before it in memory.
    #[inline]
    pub fn is_contiguous(&self) -> bool {
        matches!(self.axes[..], [(_, 1), (1, _)])
    }

    pub fn row_len(&self) -> usize {
        self.axes[0].0
    }

    pub fn varies_in_row(&self) -> bool {
        self.axes[0].1 != 0
    }

    /// After this many cases, the same positions come again.
    pub fn period(&self) -> usize {
        let repeated = self.axes.iter().rev().skip_while(|&&(_, by)| by == 0);
        repeated.map(|&(extent, _)| extent).product()
    }

    /// The largest patch that starts at `case` of the tile and has at most `len` cases.
    #[inline]
    pub fn patch(&self, case: usize, len: usize) -> Patch {
        let ((columns, stride), (rows, row_stride)) = (self.axes[0], self.axes[1]);
        let (mut column, mut row, mut position) = (case, 0, self.origin);
        // Division is slow, and most tiles are a single row.
        if case >= columns {
            let mut outer = case / columns;
            column = case % columns;
            row = outer % rows;
            for &(extent, stride) in &self.axes[1..] {
                position = step(position, outer % extent, stride);
                outer /= extent;
            }
        }
        let (rows, columns) = if column == 0 && len >= columns {
            ((len / columns).min(rows - row), columns)
        } else {
            (1, len.min(columns - column))
        };
        Patch {
            first: 0,
            position: step(position, column, stride),
            rows,
            row_stride,
            columns,
            stride,
        }
    }

    /// The position of `case`, if rows are contiguous. A lone row is taken to go on past the tile.
    #[inline]
    pub fn contiguous_at(&self, case: usize) -> Option<usize> {
        match self.axes[..] {
            [(_, 1), (1, _)] => Some(self.origin + case),
            [(_, 1), ..] => Some(self.patch(case, 1).position),
            _ => None,
        }
    }

    /// The patches that cover `len` cases from `start`.
    #[inline]
    pub fn patches(&self, start: usize, len: usize) -> impl Iterator<Item = Patch> {
        let mut first = 0;
        std::iter::from_fn(move || {
            (first < len).then(|| {
                let patch = Patch {
                    first,
                    ..self.patch(start + first, len - first)
                };
                first = patch.cases().end;
                patch
            })
        })
    }

    /// Each case's position.
    pub fn positions(&self, start: usize, out: &mut [usize]) {
        for patch in self.patches(start, out.len()) {
            for (row, out) in out[patch.cases()].chunks_mut(patch.columns).enumerate() {
                for (column, out) in out.iter_mut().enumerate() {
                    *out = step(patch.row_start(row), column, patch.stride);
                }
            }
        }
    }
}
