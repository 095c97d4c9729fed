//! Piecewise polynomials: the form in which the user's own functions reach the core.
//!
//! A *panel* is one interval of a quadrature. It starts `at` a position, has a `width`, and lies
//! within one piece. Its *nodes* are given as fractions of that width.

use std::cell::Cell;

use crate::error::{Result, require};
use crate::quadrature::{NODES, Nodes, Position};
use crate::simd::{Real, each_vector, with_vectors};

pub const TERMS: usize = 16;

/// Coefficients of rising powers, for an argument in [−1, 1].
#[derive(Debug, Clone, PartialEq)]
pub struct Polynomial([f64; TERMS]);

impl Polynomial {
    /// Powers are quicker to evaluate, and as accurate when the series has converged.
    pub fn from_chebyshev(series: &[f64; TERMS]) -> Self {
        let mut powers = [0.0; TERMS];
        // T₋₁ = T₁ starts the recurrence.
        let (mut previous, mut chebyshev) = ([0.0; TERMS], [0.0; TERMS]);
        (previous[1], chebyshev[0]) = (1.0, 1.0);
        for coefficient in series {
            for (power, term) in powers.iter_mut().zip(chebyshev) {
                *power += coefficient * term;
            }
            let raised = |k: usize| if k == 0 { 0.0 } else { 2.0 * chebyshev[k - 1] };
            (previous, chebyshev) = (chebyshev, std::array::from_fn(|k| raised(k) - previous[k]));
        }
        Self(powers)
    }

    fn derivative(&self) -> Self {
        let term = |k: usize| self.0.get(k + 1).map_or(0.0, |c| c * (k + 1) as f64);
        Self(std::array::from_fn(term))
    }

    /// At the nodes of a panel that covers the fraction `width` of [−1, 1] from fraction `start`.
    #[inline]
    pub fn at_nodes(&self, start: f64, width: f64) -> Nodes {
        self.at(&NODES, start, width)
    }

    #[inline]
    fn at<const N: usize>(&self, nodes: &[f64; N], start: f64, width: f64) -> [f64; N] {
        let mut values = [0.0; N];
        let out = &mut values;
        with_vectors!(|zero| each_vector!(N, |zero, at| {
            let u = zero.splat(2.0 * start - 1.0) + zero.load(nodes, at) * zero.splat(2.0 * width);
            let (square, mut chains) = (u * u, [zero; 4]);
            let fourth = square * square;
            // Four chains, one for each power modulo 4, shorten the wait for each result.
            for terms in self.0.as_chunks::<4>().0.iter().rev() {
                for (chain, &term) in chains.iter_mut().zip(terms) {
                    *chain = *chain * fourth + zero.splat(term);
                }
            }
            let [a, b, c, d] = chains;
            ((a + b * u) + (c + d * u) * square).store(out, at);
        }));
        values
    }
}

/// A polynomial between each pair of edges, and a constant beyond the ends.
#[derive(Debug, PartialEq)]
pub struct Table {
    edges: Vec<f64>,
    pieces: Vec<Polynomial>,
}

impl Table {
    pub fn new(edges: Vec<f64>, series: &[[f64; TERMS]]) -> Result<Self> {
        let fits = !series.is_empty() && edges.len() == series.len() + 1;
        require(fits, "a table needs one series between each pair of edges")?;
        let mut numbers = edges.iter().chain(series.as_flattened());
        require(numbers.all(|x| x.is_finite()), "a table must be finite")?;
        require(edges.is_sorted_by(|a, b| a < b), "edges must rise")?;
        let pieces = series.iter().map(Polynomial::from_chebyshev).collect();
        Ok(Self { edges, pieces })
    }

    /// From series of any length up to [`TERMS`].
    pub fn padded(edges: &[f64], series: &[&[f64]]) -> Result<Self> {
        let short = series.iter().all(|piece| piece.len() <= TERMS);
        require(short, "a series must have at most 16 terms")?;
        let pad = |piece: &&[f64]| std::array::from_fn(|k| piece.get(k).copied().unwrap_or(0.0));
        Self::new(edges.to_vec(), &series.iter().map(pad).collect::<Vec<_>>())
    }

    /// Whether the values lie from `low` to `high`, judged at the nodes of each piece and allowing
    /// for the noise of a fit.
    pub fn seems_within(&self, low: f64, high: f64) -> bool {
        let values = || {
            self.pieces
                .iter()
                .flat_map(|piece| piece.at_nodes(0.0, 1.0))
        };
        let noise = 1e-9 * values().fold(0.0, |most, value| value.abs().max(most));
        values().all(|value| low - noise <= value && value <= high + noise)
    }

    /// The table of slopes, each for a piece of width 2; [`Cursor::increments`] reads it.
    pub fn derivative(&self) -> Self {
        Self {
            edges: self.edges.clone(),
            pieces: self.pieces.iter().map(Polynomial::derivative).collect(),
        }
    }

    pub fn cursor(&self) -> Cursor<'_> {
        Cursor {
            edges: &self.edges,
            pieces: &self.pieces,
            passed: Cell::new(0),
        }
    }
}

/// Reads a table for one case, whose panels mostly follow each other.
#[derive(Default)]
pub struct Cursor<'a> {
    edges: &'a [f64],
    pieces: &'a [Polynomial],
    /// How many edges lay at or below the last position, which is the first guess for the next.
    passed: Cell<usize>,
}

impl Cursor<'_> {
    #[inline]
    fn edges_passed(&self, at: Position) -> usize {
        let nearest = at.minus(0.0);
        let reached = |edge: usize| self.edges.get(edge).is_some_and(|&edge| edge <= nearest);
        let guess = self.passed.get() + usize::from(reached(self.passed.get()));
        let passed = if reached(guess.wrapping_sub(1)) && !reached(guess) {
            guess
        } else {
            self.edges.partition_point(|&edge| edge <= nearest)
        };
        self.passed.set(passed);
        passed - usize::from(passed > 0 && at < self.edges[passed - 1].into())
    }

    #[inline]
    pub fn next_edge(&self, at: Position) -> Position {
        let edge = self.edges.get(self.edges_passed(at));
        edge.map_or(Position::END, |&edge| edge.into())
    }

    /// The distance from `t` to the nearest edge above it, or below it.
    pub fn room(&self, t: f64, above: bool) -> f64 {
        let edge = if above {
            self.edges.iter().find(|&&edge| edge > t)
        } else {
            self.edges.iter().rfind(|&&edge| edge < t)
        };
        edge.map_or(f64::INFINITY, |edge| (edge - t).abs())
    }

    /// The piece that holds a panel, and the panel's start and width as fractions of it.
    #[inline]
    fn locate(&self, at: Position, width: f64) -> (&Polynomial, f64, f64) {
        let Some(piece) = self.edges_passed(at).checked_sub(1) else {
            return (&self.pieces[0], 0.0, 0.0);
        };
        let Some(polynomial) = self.pieces.get(piece) else {
            return (&self.pieces[piece - 1], 1.0, 0.0);
        };
        let span = self.edges[piece + 1] - self.edges[piece];
        (polynomial, at.minus(self.edges[piece]) / span, width / span)
    }

    #[inline]
    pub fn values<const N: usize>(&self, nodes: &[f64; N], at: Position, width: f64) -> [f64; N] {
        let (polynomial, start, width) = self.locate(at, width);
        polynomial.at(nodes, start, width)
    }

    /// For a table of slopes: the slope at a panel's nodes, times the panel's width.
    #[inline]
    pub fn increments(&self, at: Position, width: f64) -> Nodes {
        let (polynomial, start, width) = self.locate(at, width);
        let slopes = polynomial.at_nodes(start, width);
        slopes.map(|slope| 2.0 * width * slope)
    }
}
