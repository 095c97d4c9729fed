//! Boxes of cases, and how they are halved.
//!
//! The cases of a job form an n-dimensional array, and a [`Tile`] is a box within it. A tile lists
//! its axes in walking order, from the slowest in memory to the fastest, and an axis's *level* is
//! its index in that list.

use super::reader::Input;
use super::strided::Strided;
use crate::array::step;

/// A tile's range along one axis of the cases.
#[derive(Clone, Copy)]
pub struct Span {
    pub axis: usize,
    pub start: usize,
    pub extent: usize,
    /// Whether the output has this axis. If not, it is *reduced*: summed over.
    pub kept: bool,
}

impl Span {
    /// Whether any of the inputs has more than one value along it.
    pub fn varies(&self, inputs: &[Input]) -> bool {
        self.extent > 1 && inputs.iter().any(|input| input.strides[self.axis] != 0)
    }
}

/// A box of cases, with its axes in walking order.
#[derive(Clone)]
pub struct Tile(pub Vec<Span>);

impl Tile {
    pub fn new(shape: &[usize], order: &[usize], keep: &[usize]) -> Self {
        let span = |&axis: &usize| Span {
            axis,
            start: 0,
            extent: shape[axis],
            kept: keep.contains(&axis),
        };
        Self(order.iter().map(span).collect())
    }

    pub fn cases(&self) -> usize {
        self.cases_from(0)
    }

    /// The product of the extents of the axes from `level` inwards.
    pub fn cases_from(&self, level: usize) -> usize {
        self.0[level..].iter().map(|span| span.extent).product()
    }

    /// The number of places in the output: the positions along the kept axes.
    pub fn places(&self) -> usize {
        let kept = self.0.iter().filter(|span| span.kept);
        kept.map(|span| span.extent).product()
    }

    /// The level of the outermost kept, or reduced, axis that can be halved.
    pub fn outermost(&self, kept: bool) -> Option<usize> {
        let can_halve = |span: &Span| span.kept == kept && span.extent > 1;
        self.0.iter().position(can_halve)
    }

    /// The level of the innermost axis, if it is reduced and longer than `limit`.
    pub fn long_rows(&self, limit: usize) -> Option<usize> {
        let level = self.0.iter().rposition(|span| span.extent > 1)?;
        (!self.0[level].kept && self.0[level].extent > limit).then_some(level)
    }

    pub fn halves(&self, level: usize) -> (Self, Self) {
        let extent = self.0[level].extent;
        // Whole vectors leave no remainder to the scalar loops.
        let unit = if extent >= 256 { 64 } else { 1 };
        let half = (extent / 2).next_multiple_of(unit);
        let (mut left, mut right) = (self.clone(), self.clone());
        left.0[level].extent = half;
        right.0[level].start += half;
        right.0[level].extent -= half;
        (left, right)
    }

    /// The position of the tile's first case in an input.
    pub fn origin(&self, input: &Input) -> usize {
        self.0.iter().fold(input.view.origin, |at, span| {
            step(at, span.start, input.strides[span.axis])
        })
    }

    /// Where each case falls among the tile's own places.
    pub fn place_of_each_case(&self) -> Strided {
        self.places_along(&self.0)
    }

    /// Like [`Tile::place_of_each_case`], for a walk along some of the tile's axes, in any order.
    pub fn places_along(&self, spans: &[Span]) -> Strided {
        let axis = |span: &Span| {
            let inner = self
                .0
                .iter()
                .rev()
                .take_while(|other| other.axis != span.axis);
            let stride: usize = inner
                .filter(|other| other.kept)
                .map(|other| other.extent)
                .product();
            (
                span.extent,
                if span.kept { stride.cast_signed() } else { 0 },
            )
        };
        Strided::new(0, spans.iter().map(axis))
    }
}
