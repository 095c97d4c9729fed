//! The sums behind the pointwise variance of a difference between two curves.
//!
//! With Bartlett weights to lag L, the variance of a sum over time is the sum of the squares of
//! every window of L + 1 times, over L + 1. A window's difference is piecewise polynomial in θ,
//! and so is its square, so what sums curves also sums these, and no table of times by
//! thresholds is needed.
//!
//! A system's elementary score comes as *spans*: polynomials of `N` terms on intervals of the
//! threshold θ. Here they become `Piece`s on ranges of the given thresholds, and are added into one
//! `Pool` for each time and then for each window.

use std::cmp::Ordering;
use std::ops::Range;

use super::grid::Grid;
use super::poly::Poly;
use super::spans::{AnyPiecewise, Degree, PushSpans, Side, Span, Spans};
use super::sum::{Sum, Thresholds};
use super::{BLOCK, Sample, reserve, split, with_capacity};
use crate::drivers::Control;
use crate::error::Result;

/// Pieces that are not worth summing before more come.
const FEW_PIECES: usize = 1 << 14;

/// A polynomial on the thresholds from `first` to `last` inclusive.
#[derive(Clone, Copy)]
struct Piece<const N: usize> {
    first: u32,
    last: u32,
    poly: Poly<N>,
}

impl<const N: usize> Piece<N> {
    fn new(first: u32, last: u32, poly: Poly<N>) -> Self {
        Self { first, last, poly }
    }
}

/// Pieces in order, none overlapping another. So there are never more pieces than thresholds.
type Curve<const N: usize> = Vec<Piece<N>>;

/// Adds Σ D² to `squares` and Σ D·W to `products`, and returns Σ W².
///
/// The sums are over all windows of `lag + 1` times, including those that overhang an end. D is a
/// window's weighted score for the first system less that for the second, and W is its weight.
/// Time t has the cases from `starts[t]` up to `starts[t + 1]`.
pub(crate) fn add_window_moments(
    systems: [Sample; 2],
    starts: &[usize],
    lag: usize,
    thresholds: &[f64],
    out: (&mut [f64], &mut [f64]),
    control: &Control,
) -> Result<f64> {
    let grid = &Grid::new(thresholds, false)?;
    match systems[0].kernel.degree().max(systems[1].kernel.degree()) {
        Degree::Constant => Windows::<1, 1>::new(systems, starts, lag, grid, out, control).run(),
        Degree::Linear => Windows::<2, 3>::new(systems, starts, lag, grid, out, control).run(),
        Degree::Quadratic => Windows::<3, 5>::new(systems, starts, lag, grid, out, control).run(),
    }
}

/// The sum over some times of the weighted difference between the systems, and of the weight.
#[derive(Default)]
struct Pool<const N: usize> {
    curve: Curve<N>,
    weight: f64,
}

/// Window w holds the times from w − lag to w. Squares have `M` terms.
struct Windows<'a, const N: usize, const M: usize> {
    systems: [Sample<'a>; 2],
    starts: &'a [usize],
    lag: usize,
    grid: &'a Grid<'a>,
    out: (&'a mut [f64], &'a mut [f64]),
    control: &'a Control<'a>,
    spans: [Spans<N>; 2],
    /// Squares and products: of pieces that rise, and of those that fall, as polynomials of −θ.
    waiting: [(Vec<Span<M>>, Vec<Span<N>>); 2],
    squared_weights: f64,
}

impl<'a, const N: usize, const M: usize> Windows<'a, N, M>
where
    dyn AnyPiecewise: PushSpans<N>,
{
    fn new(
        systems: [Sample<'a>; 2],
        starts: &'a [usize],
        lag: usize,
        grid: &'a Grid<'a>,
        out: (&'a mut [f64], &'a mut [f64]),
        control: &'a Control<'a>,
    ) -> Self {
        Self {
            systems,
            starts,
            lag,
            grid,
            out,
            control,
            spans: Side::BOTH.map(Spans::new),
            waiting: Default::default(),
            squared_weights: 0.0,
        }
    }

    fn run(mut self) -> Result<f64> {
        let times = self.starts.len().saturating_sub(1);
        // The pools of the lag times before the windows in hand, and then of their own times.
        let mut pools = with_capacity(2 * self.lag + 1)?;
        pools.resize_with(self.lag, Pool::default);
        for windows in split(0..times + self.lag, self.lag + 1) {
            for time in windows.clone() {
                let cases = self.starts[time.min(times)]..self.starts[times.min(time + 1)];
                pools.push(self.pool(cases)?);
            }
            let shared = self.total(&pools[windows.len() - 1..=self.lag])?;
            self.visit(&pools, windows.len(), &shared)?;
            pools.drain(..windows.len());
        }
        self.flush()?;
        Ok(self.squared_weights)
    }

    /// Visits the first `count` windows of `pools`, given the times that all of them share.
    ///
    /// Halving adds each time O(log lag) times, where a sliding window would have to subtract.
    fn visit(&mut self, pools: &[Pool<N>], count: usize, shared: &Pool<N>) -> Result<()> {
        if count == 1 {
            return self.record(shared);
        }
        let half = count / 2;
        let earlier = self.join(shared, &self.total(&pools[half - 1..count - 1])?)?;
        self.visit(pools, half, &earlier)?;
        let later = self.join(shared, &self.total(&pools[self.lag + 1..][..half])?)?;
        self.visit(&pools[half..], count - half, &later)
    }

    /// Queues one window's D² and D·W, to be summed at the thresholds by `flush`.
    fn record(&mut self, window: &Pool<N>) -> Result<()> {
        for (squares, products) in &mut self.waiting {
            reserve(squares, window.curve.len())?;
            reserve(products, window.curve.len())?;
        }
        for &Piece { first, last, poly } in &window.curve {
            if poly.terms.iter().any(|&term| term != 0.0) {
                let ends = [first, last].map(|end| self.grid.thresholds[end as usize]);
                let [start, end] = ends.map(|theta| poly.about(theta));
                let (low, high) = (ends[0], ends[1].next_up());
                // Expanded about its large end, a piece would cancel at its small end.
                let falls = end.terms[0].abs() < start.terms[0].abs();
                let rising = if falls { end.mirrored() } else { start };
                let (squares, products) = &mut self.waiting[usize::from(falls)];
                let poly = rising.squared();
                squares.push(Span { low, high, poly });
                let poly = rising.times(window.weight);
                products.push(Span { low, high, poly });
            }
        }
        self.squared_weights += window.weight * window.weight;
        let waiting = self.waiting[0].0.len() + self.waiting[1].0.len();
        if waiting > FEW_PIECES.max(self.grid.thresholds.len()) {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let (thresholds, control) = (&Thresholds::new(self.grid.thresholds, false), self.control);
        for ((squares, products), falls) in self.waiting.iter_mut().zip([false, true]) {
            control.join(
                || add_spans(squares, thresholds, falls, self.out.0, control),
                || add_spans(products, thresholds, falls, self.out.1, control),
            )?;
            squares.clear();
            products.clear();
        }
        Ok(())
    }

    /// The pool of one time's cases.
    fn pool(&mut self, cases: Range<usize>) -> Result<Pool<N>> {
        if cases.len() > self.systems[0].cases_in(BLOCK) {
            let middle = cases.start.midpoint(cases.end);
            let halves = [
                self.pool(cases.start..middle)?,
                self.pool(middle..cases.end)?,
            ];
            return self.total(&halves);
        }
        self.control.check()?;
        let mut pieces = Vec::new();
        for (sample, sign) in self.systems.into_iter().zip([1.0, -1.0]) {
            sample.push_spans(cases.clone(), &mut self.spans)?;
            for buffer in &mut self.spans {
                let falls = sample.kernel.falls(buffer.side);
                let spans = buffer.take();
                self.grid
                    .locate(spans, Span::ends, |&Span { poly, .. }, [start, end]| {
                        if start < end {
                            let poly = if falls { poly.mirrored() } else { poly };
                            pieces.push(Piece::new(start, end - 1, poly.times(sign)));
                        }
                    });
            }
        }
        Ok(Pool {
            curve: overlay_all(&pieces, self.grid.thresholds)?,
            weight: cases.map(|case| self.systems[0].weight(case)).sum(),
        })
    }

    fn total(&self, pools: &[Pool<N>]) -> Result<Pool<N>> {
        match pools {
            [] => Ok(Pool::default()),
            [only] => self.join(only, &Pool::default()),
            [first, second] => self.join(first, second),
            _ => {
                let (earlier, later) = pools.split_at(pools.len() / 2);
                self.join(&self.total(earlier)?, &self.total(later)?)
            }
        }
    }

    fn join(&self, first: &Pool<N>, second: &Pool<N>) -> Result<Pool<N>> {
        self.control.check()?;
        Ok(Pool {
            curve: overlay(&first.curve, &second.curve, self.grid.thresholds)?,
            weight: first.weight + second.weight,
        })
    }
}

fn add_spans<const N: usize>(
    spans: &[Span<N>],
    thresholds: &Thresholds,
    mirrored: bool,
    out: &mut [f64],
    control: &Control,
) -> Result<()> {
    let mut sum = Sum::new(thresholds, mirrored, 0)?;
    sum.add(spans)?;
    sum.finish(out, control)
}

/// The sum of pieces in any order.
fn overlay_all<const N: usize>(pieces: &[Piece<N>], thresholds: &[f64]) -> Result<Curve<N>> {
    let (left, right) = pieces.split_at(pieces.len() / 2);
    if pieces.len() <= 2 {
        return overlay(left, right, thresholds);
    }
    overlay(
        &overlay_all(left, thresholds)?,
        &overlay_all(right, thresholds)?,
        thresholds,
    )
}

/// The sum of two curves.
fn overlay<const N: usize>(
    left: &[Piece<N>],
    right: &[Piece<N>],
    thresholds: &[f64],
) -> Result<Curve<N>> {
    let mut sum = with_capacity(2 * (left.len() + right.len()))?;
    let (mut left, mut right) = (left, right);
    let mut next = 0; // the first position not yet written
    while let ([a, ..], [b, ..]) = (left, right) {
        let (a_first, b_first) = (a.first.max(next), b.first.max(next));
        let piece = match a_first.cmp(&b_first) {
            Ordering::Less => Piece::new(a_first, a.last.min(b_first - 1), a.poly),
            Ordering::Greater => Piece::new(b_first, b.last.min(a_first - 1), b.poly),
            Ordering::Equal => {
                let last = a.last.min(b.last);
                // As near the middle as can be: about an outlier, ordinary values would be lost.
                let origin =
                    thresholds[(thresholds.len() / 2).clamp(a_first as usize, last as usize)];
                Piece::new(
                    a_first,
                    last,
                    a.poly.about(origin).plus(b.poly.about(origin)),
                )
            }
        };
        sum.push(piece);
        next = piece.last + 1;
        left = &left[usize::from(a.last < next)..];
        right = &right[usize::from(b.last < next)..];
    }
    let rest = left.iter().chain(right);
    sum.extend(rest.map(|piece| Piece::new(piece.first.max(next), piece.last, piece.poly)));
    Ok(sum)
}
