//! Gathering the few ensembles that need a score into full SIMD vectors.
//!
//! If the regions cover only a tail, most cases score 0 and need not be sorted. The others are set
//! aside here, one in each of `L` lanes, and are sorted and scored together once the lanes are
//! full. The caller keeps their members, in `gathered`.

use crate::drivers::{Block, Output};
use crate::regions::{Integrand, Knots};
use crate::simd::{Key, Rows};

/// Cases from anywhere in a block, side by side.
pub struct Waiting<const L: usize> {
    /// Each lane's position in the block.
    cases: Vec<usize>,
    /// The observations.
    pub y: [f64; L],
    /// Whether a member may be missing in any lane.
    pub gappy: bool,
    /// Each lane's value of every threshold that varies by case.
    knots: Vec<[f64; L]>,
    /// Working space for the integration.
    scores: Rows,
    sides: [Rows; 2],
}

impl<const L: usize> Knots for Vec<[f64; L]> {
    fn array(&self, position: usize) -> &[f64] {
        &self[position]
    }
}

impl<const L: usize> Waiting<L> {
    pub fn new(block: &Block) -> Self {
        Self {
            cases: Vec::with_capacity(L),
            y: [0.0; L],
            gappy: false,
            knots: vec![[0.0; L]; block.regions.knot_arrays()],
            scores: Rows::new(block.regions.count(), L),
            sides: [Rows::new(1, L), Rows::new(1, L)],
        }
    }

    pub fn len(&self) -> usize {
        self.cases.len()
    }

    /// Adds a case, and copies its members from their `lane` to the next free one.
    pub fn push<T: Key>(
        &mut self,
        block: &Block,
        (case, gappy): (usize, bool),
        (members, lane): (&[[T; L]], usize),
        gathered: &mut [[T; L]],
    ) {
        let free = self.cases.len();
        self.cases.push(case);
        self.y[free] = block.obs()[case];
        self.gappy |= gappy;
        for (position, knots) in self.knots.iter_mut().enumerate() {
            knots[free] = block.array(position)[case];
        }
        for (to, from) in gathered.iter_mut().zip(members) {
            to[free] = from[lane];
        }
    }

    /// Integrates the waiting cases in every region, writes each score to its case's position in
    /// `out`, and empties the lanes.
    pub fn integrate(&mut self, block: &Block, integrand: &impl Integrand, out: &mut Output) {
        let (regions, lanes) = (block.regions, 0..self.cases.len());
        let scores = (&mut self.scores, 0);
        regions.integrate(integrand, &self.knots, lanes, scores, &mut self.sides);
        for region in 0..regions.count() {
            let out = out.region(region);
            for (&case, score) in self.cases.iter().zip(self.scores.row_mut(region, L)) {
                out[case] = std::mem::take(score);
            }
        }
        self.cases.clear();
        self.gappy = false;
    }
}
