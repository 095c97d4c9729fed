//! Linear cells in an order in which each starts at the knot where the one before it ends.
//!
//! The fused kernel follows this chain with every case, and so clamps each knot only once.
//!
//! A *cell* is a piece of a region's weight between two thresholds, its *knots*. The kernel keeps a
//! sum for each *side*: one for a flat cell, and a falling and a rising one for a ramp. For
//! example, two regions that blend from 10 to 20 have the links `[Flat, Ramp]`, which end at the
//! knots 10 and 20, and an open cell from 20 on. The lower region takes sides 0 and 1, and the
//! upper 2 and 3.

use std::collections::VecDeque;

use super::{Cell, Knot, Regions, Share};

/// What lies between a knot of the chain and the one before it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Link {
    /// No cell. The knots need not be in order.
    Gap,
    Flat,
    Ramp,
}

impl Link {
    /// How many knots and slopes some links have.
    #[inline(always)]
    pub fn entries(links: &[Self]) -> usize {
        links.len() + links.iter().filter(|&&link| link == Self::Ramp).count()
    }

    /// A flat cell has one side, and a ramp has a falling and then a rising one.
    #[inline(always)]
    pub fn sides(links: &[Self]) -> usize {
        Self::entries(links) - links.iter().filter(|&&link| link == Self::Gap).count()
    }
}

/// The cells of some regions, starting from minus infinity.
///
/// The sides are numbered in the order of the links. The next number is kept for the open cell, and
/// the last for the whole line.
#[derive(Debug, Clone, Default)]
pub struct Chain {
    pub links: Vec<Link>,
    /// The knot at which each link ends.
    pub knots: Vec<Knot>,
    /// Whether a flat cell runs from the last knot to infinity.
    pub open: bool,
    /// Whether a flat cell covers the whole line.
    pub whole: bool,
    pub sides: usize,
    /// For each region, the sides that it takes and the height of each.
    pub parts: Vec<Vec<(usize, f64)>>,
}

impl Chain {
    /// None unless every cell is linear.
    pub(super) fn of(regions: &Regions) -> Option<Self> {
        let (mut rest, mut whole) = (VecDeque::new(), None);
        for (cell, shares) in &regions.cells {
            match *cell {
                Cell::Flat(Knot::BOTTOM, Knot::TOP) => whole = Some(shares),
                Cell::Flat(a, b) => rest.push_back((a, b, Link::Flat, shares)),
                Cell::Ramp(a, b) => rest.push_back((a, b, Link::Ramp, shares)),
                Cell::Sigmoid(..) | Cell::Table(_) => return None,
            }
        }
        let mut chain = Self {
            parts: vec![Vec::new(); regions.count],
            whole: whole.is_some(),
            ..Self::default()
        };
        let mut reached = Knot::BOTTOM;
        // Take the cell that starts where the chain has reached, or else the first that is left.
        while let Some((a, b, link, shares)) = {
            let next = rest.iter().position(|&(a, ..)| a == reached);
            rest.remove(next.unwrap_or(0))
        } {
            // A ramp needs the values of both its knots.
            if a != reached || (link == Link::Ramp && chain.links.is_empty()) {
                chain.add_link(Link::Gap, a);
            }
            chain.open = rest.is_empty() && link == Link::Flat && b == Knot::TOP;
            if !chain.open {
                chain.add_link(link, b);
            }
            if link == Link::Ramp {
                chain.add_side(shares, |share| share.heights.falling);
            }
            chain.add_side(shares, |share| share.heights.rising);
            reached = b;
        }
        // The open cell keeps its number even if there is none.
        chain.sides += usize::from(!chain.open);
        chain.add_side(whole.map_or(&[], Vec::as_slice), |share| {
            share.heights.rising
        });
        (!regions.are_masses()).then_some(chain)
    }

    fn add_link(&mut self, link: Link, knot: Knot) {
        self.links.push(link);
        self.knots.push(knot);
    }

    fn add_side(&mut self, shares: &[Share], height: fn(&Share) -> f64) {
        for share in shares.iter().filter(|share| height(share) > 0.0) {
            self.parts[share.region].push((self.sides, height(share)));
        }
        self.sides += 1;
    }
}
