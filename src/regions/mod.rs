//! What each region's weight is.
//!
//! Weights are cut into cells. A cell is flat, or has a falling and a rising side that sum to 1.
//! Neighbouring regions use opposite sides of the same cell, so one integration serves both.

mod curve;
mod integrand;
mod masses;
mod plateaus;
mod reach;
mod sigmoid;
mod table;
mod weight;

pub use curve::{Curve, Ramp, Split};
pub(crate) use integrand::with_knots;
pub use integrand::{Integrand, Knots, Sides, Totals, Turn, Values};
pub use masses::Threshold;
pub use plateaus::Plateau;
pub use sigmoid::{Sigmoid, Tail};
pub use table::{Cursor, Table};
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
    pub(crate) plateaus: Vec<Plateau>,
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
            domain: (f64::NEG_INFINITY, f64::INFINITY),
            plateaus: Vec::new(),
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
        regions.plateaus = regions.find_plateaus().unwrap_or_default();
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
        let (bottom, top) = (f64::NEG_INFINITY, f64::INFINITY);
        let ends = [&[(bottom, bottom)], ramps, &[(top, top)]].concat();
        let weights: Result<Vec<_>> = ends
            .windows(2)
            .map(|pair| Weight::trapezoidal(pair[0].0, pair[0].1, pair[1].0, pair[1].1))
            .collect();
        Ok(Self::new(&weights?))
    }

    /// The number of regions.
    #[must_use]
    pub fn count(&self) -> usize {
        self.count
    }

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

    /// Roughly the nanoseconds that one interval takes.
    pub(crate) fn cost(&self) -> usize {
        let costs = self.cells.iter().map(|(cell, _)| match cell {
            Cell::Flat(..) | Cell::Ramp(..) => 1,
            Cell::Sigmoid(..) => 30,
            Cell::Table(_) => 200,
        });
        (costs.sum::<usize>() + self.masses.len()).max(1)
    }
}
