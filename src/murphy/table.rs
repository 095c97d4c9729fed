//! Summing polynomials over runs of positions, without subtraction.
//!
//! A running sum that adds a piece where it starts and subtracts it where it ends keeps the
//! rounding error of pieces long gone, so one outlier or one heavy weight spoils the whole curve.
//! Instead, each run is cut at the roundest binary position inside it, its *pivot*. Runs with the
//! same pivot are then summed from their ends in towards it, and none ends on the way.

use super::grid::Grid;
use super::poly::Poly;
use super::spans::Span;
use crate::error::{Result, filled};

pub(super) struct Table<const N: usize> {
    len: usize,
    /// A row for each count of trailing zeros in a pivot, with the runs that start or end at each
    /// position.
    slots: Vec<Poly<N>>,
    is_pivot: Vec<bool>,
}

impl<const N: usize> Table<N> {
    /// For runs within `0..len`.
    pub fn new(len: usize) -> Result<Self> {
        let rows = (len | 1).ilog2() as usize + 1;
        Ok(Self {
            len,
            slots: filled(Poly::ZERO, rows * (len + 1))?,
            is_pivot: filled(false, len + 1)?,
        })
    }

    /// Adds `poly` from `start` up to `end`, if that is any position at all.
    #[inline]
    pub fn add(&mut self, start: usize, end: usize, poly: Poly<N>) {
        self.adder()(start, end, poly);
    }

    /// [`Table::add`], with what it needs of the table kept in registers.
    #[inline]
    fn adder(&mut self) -> impl FnMut(usize, usize, Poly<N>) {
        let (slots, is_pivot) = (&mut self.slots[..], &mut self.is_pivot[..]);
        move |start, end, poly| {
            if start < end {
                let level = (start ^ end).ilog2() as usize;
                is_pivot[end >> level << level] = true;
                for position in [start, end] {
                    let slot = &mut slots[level * is_pivot.len() + position];
                    *slot = slot.plus(poly);
                }
            }
        }
    }

    pub fn add_spans(&mut self, grid: &Grid, spans: &[Span<N>]) {
        let mut add = self.adder();
        grid.locate(spans, Span::ends, move |span, [start, end]| {
            add(start as usize, end as usize, span.poly);
        });
    }

    /// Empties the table. The polynomials that `visit` gets for a position add up to its sum.
    #[inline]
    pub fn drain(&mut self, mut visit: impl FnMut(usize, Poly<N>)) {
        for pivot in 1..=self.len {
            if !std::mem::take(&mut self.is_pivot[pivot]) {
                continue;
            }
            let level = pivot.trailing_zeros() as usize;
            let row = &mut self.slots[level * (self.len + 1)..][..=self.len];
            let mut take = |position: usize| std::mem::replace(&mut row[position], Poly::ZERO);
            let mut sum = Poly::ZERO;
            for start in pivot - (1 << level)..pivot {
                sum = sum.plus(take(start));
                visit(start, sum);
            }
            sum = Poly::ZERO;
            for end in (pivot + 1..(pivot + (1 << level)).min(self.len + 1)).rev() {
                sum = sum.plus(take(end));
                visit(end - 1, sum);
            }
            take(pivot);
        }
    }
}
