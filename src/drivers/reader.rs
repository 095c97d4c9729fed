//! Reading one input, block by block, with no full copy.
//!
//! An input is one of a job's arrays, of `f32` or `f64` with any strides. A tile is a box of cases,
//! and a block is a run of consecutive cases in it. A [`Reader`] gives each block as a slice of
//! `f64`: in place if it is contiguous `f64`, and otherwise through a buffer. For an input with
//! several *items* a case, such as members, it finds only where each case starts.

use super::Operand;
use super::items::Items;
use super::strided::{Patch, SHORT_ROW, Strided};
use super::tile::Tile;
use crate::array::{Data, Float, Rule, View, step};
use crate::error::{Error, Result};
use crate::simd::{Rows, prefetch, vectorized};

/// An array, with the rule that its values must obey.
pub struct Input<'a> {
    pub view: View<'a>,
    pub rule: Rule,
    pub has_items: bool,
    /// Its stride along each axis of the job's cases, which is 0 where it is broadcast.
    pub strides: Vec<isize>,
}

impl<'a> Input<'a> {
    pub fn new(view: View<'a>, operand: Operand) -> Result<Self> {
        let (rule, has_items) = match operand {
            Operand::Single(rule) => (rule, false),
            Operand::Several(rule) => (rule, true),
        };
        if has_items && view.shape.is_empty() {
            return Err(Error::Shape(format!("{} must be an array", view.name)));
        }
        Ok(Self {
            view,
            rule,
            has_items,
            strides: Vec::new(),
        })
    }

    pub fn case_shape(&self) -> &[usize] {
        &self.view.shape[..self.view.shape.len() - usize::from(self.has_items)]
    }

    pub fn item_count(&self) -> usize {
        let items = self.view.shape.get(self.case_shape().len());
        items.copied().unwrap_or(1)
    }

    pub fn broadcast_to(&mut self, shape: &[usize]) {
        let mut strides = vec![0; shape.len() - self.case_shape().len()];
        let axes = self.case_shape().iter().zip(&self.view.strides);
        strides.extend(axes.map(|(&extent, &stride)| if extent == 1 { 0 } else { stride }));
        self.strides = strides;
    }

    /// How many distinct values it has for cases of this shape.
    pub fn size(&self, shape: &[usize]) -> usize {
        let extents = shape.iter().zip(&self.strides);
        let varying = extents.filter_map(|(&extent, &stride)| (stride != 0).then_some(extent));
        varying.product::<usize>().saturating_mul(self.item_count())
    }

    /// Whether its neighbours along `axis` are a cache line apart, and those along another are not.
    pub fn runs_across(&self, axis: usize) -> bool {
        self.strides[axis].unsigned_abs() >= 8 && self.strides.contains(&1)
    }

    /// The error for this input's value at an index of the job's cases.
    pub fn error_at(&self, case: &[usize], item: Option<usize>, rule: String) -> Error {
        let case_shape = self.case_shape();
        let along = case[case.len() - case_shape.len()..].iter().zip(case_shape);
        let mut index: Vec<_> = along.map(|(&i, &extent)| i.min(extent - 1)).collect();
        index.extend(item);
        let steps = index.iter().zip(&self.view.strides);
        let position = steps.fold(self.view.origin, |at, (&i, &stride)| step(at, i, stride));
        Error::Value {
            argument: self.view.name.to_owned(),
            value: self.view.data.get(position),
            index,
            rule,
        }
    }
}

/// Where an input's next block starts, so that a kernel can fetch it while it computes.
#[derive(Clone, Copy)]
pub struct Ahead {
    address: *const u8,
    /// Bytes to fetch for every eight cases, or 0 if they are not contiguous.
    step: usize,
}

impl Ahead {
    /// For contiguous cases from a position, if there are any.
    #[inline]
    pub(super) fn to(data: Data, position: Option<usize>) -> Self {
        let (base, size) = data.address_and_size();
        Self {
            address: base.wrapping_add(position.unwrap_or(0).wrapping_mul(size)),
            step: position.map_or(0, |_| 8 * size),
        }
    }

    /// Asks for the cache line that is so many bytes further on.
    #[inline(always)]
    pub fn prefetch_byte(self, offset: usize) {
        prefetch(self.address.wrapping_add(offset));
    }

    /// Prefetches the `lanes` cases from `at` in the next block. They need not exist.
    #[inline(always)]
    pub fn prefetch(self, at: usize, lanes: usize) {
        for line in 0..lanes.div_ceil(8) {
            prefetch(self.address.wrapping_add((at / 8 + line) * self.step));
        }
    }
}

/// One input's values for the current block of a tile.
pub struct Reader<'a> {
    pub input: &'a Input<'a>,
    pub strided: Strided,
    start: usize,
    len: usize,
    in_place: Option<&'a [f64]>,
    buffer: Option<Rows>,
    positions: Vec<usize>,
    capacity: usize,
    /// Whether the last block had a NaN, so that this one probably has too.
    pub gappy: bool,
    /// Whether this block is the last one again, as a map of knots is at each new time.
    pub repeats: bool,
    /// Whether reading the block showed all its values to be finite.
    pub finite: bool,
    /// After this many cases the input's values come round again, because it is broadcast.
    period: usize,
}

impl<'a> Reader<'a> {
    pub fn new(input: &'a Input<'a>, tile: &Tile, capacity: usize) -> Self {
        let strided = Strided::along(input, tile.origin(input), &tile.0);
        Self {
            input,
            period: strided.period(),
            strided,
            repeats: false,
            finite: false,
            start: 0,
            len: 0,
            in_place: None,
            buffer: None,
            positions: Vec::new(),
            capacity,
            gappy: false,
        }
    }

    /// Reads the block of `len` cases from the tile's case `start`.
    pub fn advance(&mut self, start: usize, len: usize) {
        self.repeats = len == self.len && start.abs_diff(self.start).is_multiple_of(self.period);
        (self.start, self.len) = (start, len);
        if self.repeats {
            return;
        }
        if self.input.has_items {
            self.positions.resize(len, 0);
            return self.strided.positions(start, &mut self.positions);
        }
        let (data, patch) = (self.input.view.data, self.strided.patch(start, len));
        (self.in_place, self.finite) = (None, false);
        if patch.stride == 1 && patch.columns == len {
            match data {
                Data::F64(values) => self.in_place = Some(&values[patch.position..][..len]),
                Data::F32(values) => {
                    self.finite = convert_finite(&values[patch.position..], self.room(len));
                }
            }
            return;
        }
        let buffer = self
            .buffer
            .get_or_insert_with(|| Rows::new(1, self.capacity));
        let out = buffer.row_mut(0, len);
        for patch in self.strided.patches(start, len) {
            gather(data, patch, &mut out[patch.cases()]);
        }
    }

    /// Where to put a block of `len` values.
    fn room(&mut self, len: usize) -> &mut [f64] {
        self.len = len;
        let buffer = self
            .buffer
            .get_or_insert_with(|| Rows::new(1, self.capacity));
        buffer.row_mut(0, len)
    }

    #[inline]
    pub fn values(&self) -> &[f64] {
        let buffered = || Some(self.buffer.as_ref()?.row(0, self.len));
        self.in_place.or_else(buffered).unwrap_or_default()
    }

    /// The next block.
    #[inline]
    pub fn ahead(&self) -> Ahead {
        let next = self.strided.contiguous_at(self.start + self.len);
        Ahead::to(self.input.view.data, next)
    }

    pub fn items(&self) -> Items<'_> {
        Items {
            data: self.input.view.data,
            positions: &self.positions,
            count: self.input.item_count(),
            stride: self.input.view.strides.last().copied().unwrap_or(0),
        }
    }
}

/// Converts the values, and says whether all are finite. As integers, their bits compare cheaply.
fn convert_finite(values: &[f32], out: &mut [f64]) -> bool {
    vectorized!({
        let mut largest = 0;
        for (out, &value) in out.iter_mut().zip(values) {
            *out = value.into();
            largest = largest.max(value.abs().to_bits());
        }
        largest < f32::INFINITY.to_bits()
    })
}

/// Copies the values at a patch's positions to `out`, row by row, as `f64`.
pub fn gather(data: Data, patch: Patch, out: &mut [f64]) {
    match data {
        Data::F32(values) => gather_from(values, patch, out),
        Data::F64(values) => gather_from(values, patch, out),
    }
}

fn gather_from<T: Float>(values: &[T], patch: Patch, out: &mut [f64]) {
    if patch.columns < SHORT_ROW && patch.rows > 1 {
        for column in 0..patch.columns {
            let top = step(patch.position, column, patch.stride);
            for (row, out) in out.chunks_exact_mut(patch.columns).enumerate() {
                out[column] = values[step(top, row, patch.row_stride)].into();
            }
        }
        return;
    }
    vectorized!(
        for (row, out) in out.chunks_exact_mut(patch.columns).enumerate() {
            let start = patch.row_start(row);
            match patch.stride {
                0 => out.fill(values[start].into()),
                1 => convert(&values[start..], out),
                stride => {
                    for (column, out) in out.iter_mut().enumerate() {
                        *out = values[step(start, column, stride)].into();
                    }
                }
            }
        }
    );
}

#[inline(always)]
pub fn convert<T: Float>(values: &[T], out: &mut [f64]) {
    for (out, &value) in out.iter_mut().zip(values) {
        *out = value.into();
    }
}
