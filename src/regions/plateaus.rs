//! The stretches of outcomes over which every region's weight is constant.

use super::{Cell, Knot, Knots, Regions, Values};

/// With more cells than this, too few cases lie within one plateau to repay the search.
const MOST_CELLS: usize = 32;

/// Plateaus never overlap, and each region has one height on each.
#[derive(Debug, Clone)]
pub struct Plateau {
    low: Knot,
    high: Knot,
    /// The regions whose weight is not 0 here, and that weight.
    pub heights: Vec<(usize, f64)>,
}

impl Plateau {
    pub fn ends<'a>(&self, knots: &'a dyn Knots, len: usize) -> [Values<'a>; 2] {
        [self.low, self.high].map(|knot| knot.values(knots, &(0..len)))
    }
}

impl Regions {
    /// Roughly the work of integrating over every linear cell, where a flat one counts 1.
    pub(crate) fn passes(&self) -> f64 {
        let work = |(cell, _): &(Cell, _)| if let Cell::Ramp(..) = cell { 3.5 } else { 1.0 };
        self.cells.iter().map(work).sum()
    }

    /// None unless every cell is linear, and the knots have the same order in every case.
    pub(super) fn find_plateaus(&self) -> Option<Vec<Plateau>> {
        let ends = |(cell, _): &(Cell, _)| match *cell {
            Cell::Flat(a, b) | Cell::Ramp(a, b) if self.cells.len() <= MOST_CELLS => Some((a, b)),
            _ => None,
        };
        let ends: Vec<_> = self.cells.iter().map(ends).collect::<Option<_>>()?;
        let knots = self.in_order(&ends)?;
        let steps = knots.windows(2).map(|pair| Plateau {
            low: pair[0],
            high: pair[1],
            heights: Vec::new(),
        });
        let mut steps: Vec<_> = steps.map(Some).collect();
        let position = |knot| knots.iter().position(|&known| known == knot);
        for ((cell, shares), &(a, b)) in self.cells.iter().zip(&ends) {
            for step in steps.get_mut(position(a)?..position(b)?)? {
                match (cell, step) {
                    (Cell::Flat(..), Some(plateau)) => {
                        let heights = shares.iter().map(|s| (s.region, s.heights.rising));
                        plateau.heights.extend(heights);
                    }
                    (_, step) => *step = None,
                }
            }
        }
        Some(steps.into_iter().flatten().collect())
    }

    /// The cells' knots from the bottom to the top, if none can exceed the next.
    fn in_order(&self, ends: &[(Knot, Knot)]) -> Option<Vec<Knot>> {
        let mut knots = vec![Knot::BOTTOM];
        for knot in ends.iter().flat_map(|&(a, b)| [a, b]) {
            if knot != Knot::TOP && !knots.contains(&knot) {
                let is_above = |&known: &Knot| known != Knot::BOTTOM && rises(knot, known);
                knots.insert(knots.iter().position(is_above).unwrap_or(knots.len()), knot);
            }
        }
        knots.push(Knot::TOP);
        let checked = |a, b| self.neighbours.iter().any(|n| (n.low, n.high) == (a, b));
        let ordered = |&a: &Knot, &b: &Knot| rises(a, b) || ends.contains(&(a, b)) || checked(a, b);
        knots.is_sorted_by(ordered).then_some(knots)
    }
}

/// Whether `a` is known not to exceed `b`, without a look at the cases.
fn rises(a: Knot, b: Knot) -> bool {
    let fixed = matches!((a, b), (Knot::Fixed(a), Knot::Fixed(b)) if a <= b);
    fixed || a == Knot::BOTTOM || b == Knot::TOP
}
