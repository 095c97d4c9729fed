//! What each region's weight is.
//!
//! Weights are cut into cells. A cell is flat, or has a falling and a rising side that sum to 1.
//! Neighbouring regions use opposite sides of the same cell, so one integration serves both.
//!
//! For example, two regions that blend from 10 to 20 have three cells: a flat one below 10, a ramp
//! from 10 to 20, and a flat one above 20. The ends of cells are *knots*. A knot is a fixed number,
//! or refers to an array that has a value for each case.

mod chain;
mod curve;
mod integrand;
mod masses;
mod reach;
mod sigmoid;
mod table;
mod weight;

pub use chain::{Chain, Link};
pub use curve::{Curve, Ramp, Split};
pub(crate) use integrand::with_knots;
pub use integrand::{Integrand, Knots, Sides, Values};
pub use masses::Threshold;
pub use sigmoid::{Sigmoid, Tail};
pub use table::{Cursor, Table};
#[cfg(feature = "python")]
pub use table::{Polynomial, TERMS};
pub use weight::{Knot, Weight};

use std::sync::Arc;

use crate::array::Rule;
use crate::error::{Result, require};
use masses::Mass;
use weight::Shape;

#[derive(Debug, Clone, PartialEq)]
enum Cell {
    Flat(Knot, Knot),
    Ramp(Knot, Knot),
    Sigmoid(Sigmoid, Knot, Knot),
    Table(Arc<Table>),
}

/// How much of each side of a cell a region takes. A flat cell has only a rising side.
#[derive(Debug, Clone)]
struct Share {
    region: usize,
    heights: Split,
}

/// Two neighbouring knots, at least one of which varies by case and so is checked with the data.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Neighbours {
    pub low: Knot,
    pub high: Knot,
    pub sloped: bool,
}

/// The weights that a score is split over. Results hold one value for each, in order.
#[derive(Debug, Clone)]
pub struct Regions {
    count: usize,
    cells: Vec<(Cell, Vec<Share>)>,
    masses: Vec<Mass>,
    pub(crate) neighbours: Vec<Neighbours>,
    pub(crate) domain: (f64, f64),
    /// The knots that vary by case, if the regions came with them.
    pub(crate) arrays: Vec<Vec<f64>>,
    /// The cells again, if they are all linear.
    pub(crate) chain: Option<Chain>,
}

impl Regions {
    /// One region that covers every outcome: the unweighted score.
    #[must_use]
    pub fn whole() -> Self {
        Self::new(&[Weight::everywhere()])
    }

    /// Any weights. The parts sum to the whole score if the weights sum to 1.
    #[must_use]
    pub fn new(weights: &[Weight]) -> Self {
        let mut regions = Self {
            count: weights.len(),
            cells: Vec::new(),
            masses: Vec::new(),
            neighbours: Vec::new(),
            arrays: Vec::new(),
            domain: (f64::NEG_INFINITY, f64::INFINITY),
            chain: None,
        };
        for (region, weight) in weights.iter().enumerate() {
            for (cell, heights) in regions.cells_of(region, weight) {
                let share = Share { region, heights };
                match regions.cells.iter_mut().rfind(|(known, _)| *known == cell) {
                    Some((_, shares)) => shares.push(share),
                    None => regions.cells.push((cell, vec![share])),
                }
            }
        }
        regions.chain = Chain::of(&regions);
        regions
    }

    /// Two regions: one minus the weight, then the weight.
    #[must_use]
    pub fn split(weight: &Weight) -> Self {
        Self::new(&[weight.complement(), weight.clone()])
    }

    /// Regions that meet at cut points.
    ///
    /// # Errors
    /// If the cut points fall or hold NaN.
    pub fn rectangular(cuts: &[f64]) -> Result<Self> {
        let jumps: Vec<_> = cuts.iter().map(|&cut| (cut, cut)).collect();
        Self::trapezoidal(&jumps)
    }

    /// Regions that blend linearly into each other across ramps, each `(start, end)`.
    ///
    /// # Errors
    /// If the ramps fall, overlap or are not finite.
    pub fn trapezoidal(ramps: &[(f64, f64)]) -> Result<Self> {
        let finite = ramps.iter().all(|(a, b)| a.is_finite() && b.is_finite());
        require(finite, "cut points and ramps must be finite")?;
        let fixed = |&(start, end): &(f64, f64)| [Knot::Fixed(start), Knot::Fixed(end)];
        Self::between(ramps.iter().map(fixed), &[])
    }

    /// [`Regions::rectangular`], where each cut has a value for each case. NaN makes it missing.
    ///
    /// The values are copied, and are checked when they are scored.
    ///
    /// ```
    /// use tailscore::{Regions, Score};
    ///
    /// let by_station = Regions::rectangular_per_case(&[&[2.0, 11.0]])?;
    /// let parts = Score::absolute_error().per_case(&by_station, &[5.0, 13.0], &[1.0, 10.0])?;
    /// assert_eq!(parts, [[1.0, 1.0], [3.0, 2.0]]);
    /// # Ok::<(), tailscore::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the cuts differ in length.
    pub fn rectangular_per_case(cuts: &[&[f64]]) -> Result<Self> {
        Self::between((0..cuts.len()).map(|at| [Knot::PerCase(at); 2]), cuts)
    }

    /// [`Regions::trapezoidal`], where each ramp has a start and an end for each case.
    ///
    /// # Errors
    /// As for [`Regions::rectangular_per_case`].
    pub fn trapezoidal_per_case(ramps: &[(&[f64], &[f64])]) -> Result<Self> {
        let arrays: Vec<_> = ramps
            .iter()
            .flat_map(|&(start, end)| [start, end])
            .collect();
        let knots = (0..ramps.len()).map(|at| [2 * at, 2 * at + 1].map(Knot::PerCase));
        Self::between(knots, &arrays)
    }

    /// Regions that each rise over one ramp and fall over the next. A cut is a ramp of no width.
    fn between(ramps: impl Iterator<Item = [Knot; 2]>, arrays: &[&[f64]]) -> Result<Self> {
        let mut ends = vec![[Knot::BOTTOM; 2]];
        ends.extend(ramps.chain([[Knot::TOP; 2]]));
        let weight =
            |pair: &[[Knot; 2]]| Weight::linear(pair.as_flattened(), &[0.0, 1.0, 1.0, 0.0]);
        let weights: Result<Vec<_>> = ends.windows(2).map(weight).collect();
        Self::new(&weights?).with_arrays(arrays)
    }

    fn with_arrays(mut self, arrays: &[&[f64]]) -> Result<Self> {
        let alike = arrays.windows(2).all(|pair| pair[0].len() == pair[1].len());
        require(alike, "knots must all have a value for each case")?;
        self.arrays = arrays.iter().map(|array| array.to_vec()).collect();
        Ok(self)
    }

    /// The number of regions.
    #[must_use]
    pub fn count(&self) -> usize {
        self.count
    }

    /// A weight's cells, with the height of each side. Point masses are recorded in `self` instead.
    fn cells_of(&mut self, region: usize, weight: &Weight) -> Vec<(Cell, Split)> {
        let (falling, rising) = if weight.flipped {
            (1.0, 0.0)
        } else {
            (0.0, 1.0)
        };
        let one_side = Split { falling, rising };
        match &weight.shape {
            Shape::Sigmoid(kind, centre, scale) => {
                vec![(Cell::Sigmoid(*kind, *centre, *scale), one_side)]
            }
            Shape::Table(table) => vec![(Cell::Table(table.clone()), one_side)],
            Shape::Masses(points, inclusive) => {
                self.add_masses(region, points, *inclusive);
                Vec::new()
            }
            Shape::Linear(points) => {
                let height = |value: f64| if weight.flipped { 1.0 - value } else { value };
                let mut path = vec![(Knot::BOTTOM, height(points[0].1))];
                path.extend(points.iter().map(|&(knot, value)| (knot, height(value))));
                path.push((Knot::TOP, path[points.len()].1));
                self.linear_cells(&path)
            }
        }
    }

    /// The cells of the weight that joins the knots and heights in `path`. It also records the
    /// pairs of knots whose order must be checked with the data.
    fn linear_cells(&mut self, path: &[(Knot, f64)]) -> Vec<(Cell, Split)> {
        let mut cells = Vec::new();
        for pair in path.windows(2) {
            let ((low, falling), (high, rising)) = (pair[0], pair[1]);
            if low == high {
                continue;
            }
            let sloped = falling != rising;
            let neighbours = Neighbours { low, high, sloped };
            let always_ordered = !sloped && (low == Knot::BOTTOM || high == Knot::TOP);
            let varies = low.array().or(high.array()).is_some();
            if varies && !always_ordered && !self.neighbours.contains(&neighbours) {
                self.neighbours.push(neighbours);
            }
            let heights = Split { falling, rising };
            // A level stretch extends the flat cell before it, starts a new one, or is 0.
            match cells.last_mut() {
                _ if sloped => cells.push((Cell::Ramp(low, high), heights)),
                Some((Cell::Flat(_, end), same)) if *end == low && *same == heights => *end = high,
                _ if rising > 0.0 => cells.push((Cell::Flat(low, high), heights)),
                _ => {}
            }
        }
        cells
    }

    /// The rule for the array of knots at `position`.
    pub(crate) fn knot_rule(&self, position: usize) -> Rule {
        let knot = Knot::PerCase(position);
        let mut rules = self.cells.iter().filter_map(|(cell, _)| match cell {
            Cell::Sigmoid(_, _, scale) if *scale == knot => Some(Rule::POSITIVE),
            Cell::Sigmoid(_, centre, _) if *centre == knot => Some(Rule::FINITE),
            _ => None,
        });
        rules.next_back().unwrap_or(Rule::ANY)
    }

    /// How many arrays of knots the regions read.
    pub(crate) fn knot_arrays(&self) -> usize {
        let in_cells = self.cells.iter().flat_map(|(cell, _)| match *cell {
            Cell::Flat(a, b) | Cell::Ramp(a, b) | Cell::Sigmoid(_, a, b) => [a, b],
            Cell::Table(_) => [Knot::TOP; 2],
        });
        let in_order = self.neighbours.iter().flat_map(|n| [n.low, n.high]);
        let knots = in_cells
            .chain(in_order)
            .chain(self.masses.iter().map(|mass| mass.knot));
        let last = knots.filter_map(Knot::array).max();
        last.map_or(0, |position| position + 1)
    }

    /// Roughly the nanoseconds that it takes to integrate all the weights over one interval.
    pub(crate) fn cost(&self) -> usize {
        let costs = self.cells.iter().map(|(cell, _)| match cell {
            Cell::Flat(..) | Cell::Ramp(..) => 1,
            Cell::Sigmoid(..) => 30,
            Cell::Table(_) => 200,
        });
        (costs.sum::<usize>() + self.masses.len()).max(1)
    }
}
