//! The sums behind the pointwise variance of a difference between two curves.
//!
//! With Bartlett weights to lag L, the variance of a sum over time is the sum of the squares of
//! every window of L + 1 times, over L + 1. A window's difference is piecewise polynomial in θ,
//! and so is its square, so the sweeps that sum curves also sum these, and no table of times by
//! thresholds is needed.

use std::cmp::Ordering;
use std::ops::Range;

use super::form::{Side, Spans};
use super::grid::{Grid, Piece};
use super::{BATCH, BLOCK, Sample, reserve, split, sweep, with_capacity};
use crate::drivers::Control;
use crate::error::Error;

/// Pieces in order, none overlapping another. However many are added, there are at most k.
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
    grid: &Grid,
    out: (&mut [f64], &mut [f64]),
    control: &Control,
) -> Result<f64, Error> {
    match systems[0].form.degree() {
        0 => Windows::<1, 1>::new(systems, starts, lag, grid, out, control).run(),
        1 => Windows::<2, 3>::new(systems, starts, lag, grid, out, control).run(),
        _ => Windows::<3, 5>::new(systems, starts, lag, grid, out, control).run(),
    }
}

/// The difference and the weight of some times.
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
    spans: Spans<N>,
    /// Those that rise, and those that fall and so are polynomials of −θ.
    squares: [Vec<Piece<M>>; 2],
    products: Vec<Piece<N>>,
    squared_weights: f64,
}

impl<'a, const N: usize, const M: usize> Windows<'a, N, M> {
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
            spans: Spans::new(),
            squares: [Vec::new(), Vec::new()],
            products: Vec::new(),
            squared_weights: 0.0,
        }
    }

    fn run(mut self) -> Result<f64, Error> {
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
    fn visit(&mut self, pools: &[Pool<N>], count: usize, shared: &Pool<N>) -> Result<(), Error> {
        if count == 1 {
            return self.record(shared);
        }
        let half = count / 2;
        let earlier = self.join(shared, &self.total(&pools[half - 1..count - 1])?)?;
        self.visit(pools, half, &earlier)?;
        let later = self.join(shared, &self.total(&pools[self.lag + 1..][..half])?)?;
        self.visit(&pools[half..], count - half, &later)
    }

    fn record(&mut self, window: &Pool<N>) -> Result<(), Error> {
        for squares in &mut self.squares {
            reserve(squares, window.curve.len())?;
        }
        reserve(&mut self.products, window.curve.len())?;
        for &Piece { first, last, poly } in &window.curve {
            if poly.terms.iter().any(|&term| term != 0.0) {
                let [low, high] =
                    [first, last].map(|end| poly.about(self.grid.thresholds[end as usize]));
                // Expanded about its large end, a square would cancel at its small end.
                let falls = high.terms[0].abs() < low.terms[0].abs();
                let square = if falls { high.mirrored() } else { low }.squared();
                self.squares[usize::from(falls)].push(Piece::new(first, last, square));
                self.products
                    .push(Piece::new(first, last, low.times(window.weight)));
            }
        }
        self.squared_weights += window.weight * window.weight;
        if self.products.len() > BATCH.max(self.grid.thresholds.len()) {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Error> {
        let (thresholds, control) = (self.grid.thresholds, self.control);
        let [rising, falling] = &self.squares;
        control.join(
            || {
                sweep::add_pieces(rising, thresholds, false, self.out.0, control)?;
                sweep::add_pieces(falling, thresholds, true, self.out.0, control)
            },
            || sweep::add_pieces(&self.products, thresholds, false, self.out.1, control),
        )?;
        self.squares.iter_mut().for_each(Vec::clear);
        self.products.clear();
        Ok(())
    }

    /// The pool of one time's cases.
    fn pool(&mut self, cases: Range<usize>) -> Result<Pool<N>, Error> {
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
            for side in [Side::Under, Side::Over] {
                let known = pieces.len();
                let buffers = (&mut self.spans, &mut pieces);
                sample.pieces(cases.clone(), side, self.grid, buffers)?;
                for Piece { first, poly, .. } in &mut pieces[known..] {
                    if sample.form.falls(side) {
                        *poly = poly.mirrored().about(self.grid.thresholds[*first as usize]);
                    }
                    *poly = poly.times(sign);
                }
            }
        }
        Ok(Pool {
            curve: overlay_all(&pieces)?,
            weight: cases.map(|case| self.systems[0].weight(case)).sum(),
        })
    }

    fn total(&self, pools: &[Pool<N>]) -> Result<Pool<N>, Error> {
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

    fn join(&self, first: &Pool<N>, second: &Pool<N>) -> Result<Pool<N>, Error> {
        self.control.check()?;
        Ok(Pool {
            curve: overlay(&first.curve, &second.curve)?,
            weight: first.weight + second.weight,
        })
    }
}

/// The sum of pieces in any order.
fn overlay_all<const N: usize>(pieces: &[Piece<N>]) -> Result<Curve<N>, Error> {
    let (left, right) = pieces.split_at(pieces.len() / 2);
    if pieces.len() <= 2 {
        return overlay(left, right);
    }
    overlay(&overlay_all(left)?, &overlay_all(right)?)
}

/// The sum of two curves.
fn overlay<const N: usize>(left: &[Piece<N>], right: &[Piece<N>]) -> Result<Curve<N>, Error> {
    let mut sum = with_capacity(2 * (left.len() + right.len()))?;
    let (mut left, mut right) = (left, right);
    let mut next = 0; // the first position not yet written
    while let ([a, ..], [b, ..]) = (left, right) {
        let (a_first, b_first) = (a.first.max(next), b.first.max(next));
        let piece = match a_first.cmp(&b_first) {
            Ordering::Less => Piece::new(a_first, a.last.min(b_first - 1), a.poly),
            Ordering::Greater => Piece::new(b_first, b.last.min(a_first - 1), b.poly),
            Ordering::Equal => Piece::new(a_first, a.last.min(b.last), a.poly.plus(b.poly)),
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
