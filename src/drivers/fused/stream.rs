//! Reading the forecasts and observations row by row, in place where their layout allows it.
//!
//! A row is a stretch of cases along the innermost axes, which the fused kernel scores in one call.
//! A *batch* is some consecutive rows, and a *piece* is a range of columns within a row.

use std::ops::Range;

use pulp::bytemuck::{cast, cast_slice};

use crate::array::Data;
use crate::drivers::reader::{Ahead, Input, gather};
use crate::drivers::strided::{Patch, Strided};
use crate::drivers::tile::{Span, Tile};
use crate::simd::vectorized;

/// The observations, or one system's forecasts.
pub struct Stream<'a> {
    input: &'a Input<'a>,
    /// Where each row of the tile starts, and where a row's cases lie from there.
    rows: Strided,
    columns: Strided,
    /// Where each row of the current batch starts.
    starts: Vec<usize>,
    /// The start of the current row, and the columns of it that are being scored.
    start: usize,
    piece: Range<usize>,
    /// A copy of those cases, if they are `copied`.
    buffer: Vec<f64>,
    copied: bool,
    /// The memory to prefetch while the current cases are checked and scored.
    pub ahead: Ahead,
}

impl<'a> Stream<'a> {
    pub fn new(input: &'a Input<'a>, tile: &Tile, rows: &[Span], columns: &[Span]) -> Self {
        Self {
            input,
            rows: Strided::along(input, tile.origin(input), rows),
            columns: Strided::along(input, 0, columns),
            starts: Vec::new(),
            start: 0,
            piece: 0..0,
            buffer: Vec::new(),
            copied: false,
            ahead: Ahead::to(input.view.data, None),
        }
    }

    /// Starts a batch of rows. Numbers past the tile's last row wrap around to its first.
    pub fn find_rows(&mut self, rows: Range<usize>) {
        self.starts.resize(rows.len(), 0);
        self.rows.positions(rows.start, &mut self.starts);
    }

    /// Moves to a piece of one of the batch's rows. `ahead` is the row and the column to prefetch.
    #[inline]
    pub fn seek(&mut self, row: usize, piece: Range<usize>, ahead: (usize, usize)) {
        (self.start, self.piece, self.copied) = (self.starts[row], piece, false);
        if self.columns.is_contiguous() {
            self.ahead = Ahead::to(self.input.view.data, Some(self.starts[ahead.0] + ahead.1));
        } else {
            self.copy();
        }
    }

    /// Copies the current cases to the buffer, as `f64`.
    pub fn copy(&mut self) {
        self.copied = true;
        self.buffer.resize(self.piece.len(), 0.0);
        for patch in self.columns.patches(self.piece.start, self.piece.len()) {
            let position = self.start.wrapping_add(patch.position);
            let out = &mut self.buffer[patch.cases()];
            gather(self.input.view.data, Patch { position, ..patch }, out);
        }
    }

    /// Whether any of the current values is NaN. None if any breaks its rule.
    #[inline]
    pub fn has_gaps(&self) -> Option<bool> {
        let (rule, values) = (&self.input.rule, self.values());
        if surely_finite(values, self.ahead) && rule.admits_all_finite() {
            return Some(false);
        }
        rule.has_gaps(values)
    }

    #[inline]
    pub fn values(&self) -> Data<'_> {
        match self.input.view.data {
            _ if self.copied => Data::F64(&self.buffer),
            Data::F32(values) => Data::F32(&values[self.start..][self.piece.clone()]),
            Data::F64(values) => Data::F64(&values[self.start..][self.piece.clone()]),
        }
    }
}

/// Whether all the values are finite. It also says no if there are too few to test this way.
///
/// A float is finite unless all the bits of its exponent are set, and integers compare more cheaply
/// than floats do. Meanwhile it prefetches the first quarter of the next row.
fn surely_finite(values: Data, ahead: Ahead) -> bool {
    const LINE: usize = 16;
    let (words, exponents): (&[u32], [u32; LINE]) = match values {
        Data::F32(values) => (cast_slice(values), cast([f32::INFINITY; LINE])),
        Data::F64(values) => (cast_slice(values), cast([f64::INFINITY; LINE / 2])),
    };
    let Some(last) = words.last_chunk::<{ 4 * LINE }>() else {
        return false;
    };
    let greatest = vectorized!({
        let mut greatest = [0; LINE];
        // The last four lines may overlap those before them.
        for (number, lines) in words.as_chunks().0.iter().chain([last]).enumerate() {
            ahead.prefetch_byte(64 * number);
            for line in lines.as_chunks::<LINE>().0 {
                for lane in 0..LINE {
                    greatest[lane] = greatest[lane].max(line[lane] & exponents[lane]);
                }
            }
        }
        greatest.into_iter().fold(0, u32::max)
    });
    greatest < exponents[0].max(exponents[1])
}
