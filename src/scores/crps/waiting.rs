//! Gathering the few ensembles that need a score into full SIMD vectors.
//!
//! The CRPS of an ensemble is an integral over thresholds, which needs its members in order. A
//! region gives each threshold a weight. If the regions cover only a tail, the members and the
//! observation of most cases lie outside them, so those cases score 0 without any sorting.
//!
//! The other cases are set aside here, one in each of `L` lanes. Once the lanes are full, the
//! caller sorts the members in every lane at once, makes the CRPS's integrand from them, and passes
//! that to [`Waiting::integrate`]. A block is the batch of cases that one thread is scoring.

use crate::drivers::{Block, Output};
use crate::regions::{Integrand, Knots};
use crate::simd::{Key, Rows};

/// Up to `L` cases of a block that are waiting to be scored, one in each lane.
pub struct Waiting<const L: usize> {
    /// Each lane's case, as an index into the block.
    cases: Vec<usize>,
    /// The observations.
    pub y: [f64; L],
    /// Whether a member may be missing in any lane.
    pub gappy: bool,
    /// The knots are the thresholds at which a region's weight jumps or bends. This has an entry
    /// for each knot that varies by case, with its value in every lane.
    knots: Vec<[f64; L]>,
    /// The lanes' scores, with a row for each region. They are 0 between integrations.
    scores: Rows,
    /// Working space for the integrals against the falling and the rising side of a ramp.
    sides: [Rows; 2],
}

impl<const L: usize> Knots for Vec<[f64; L]> {
    fn array(&self, knot: usize) -> &[f64] {
        &self[knot]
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

    /// Puts a case in the next free lane. Its members, which are in one `lane` of `members`, are
    /// copied to `gathered`. That buffer is the caller's, since the type `T` in which members are
    /// sorted depends on the input.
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
        for (knot, lanes) in self.knots.iter_mut().enumerate() {
            lanes[free] = block.array(knot)[case];
        }
        for (to, from) in gathered.iter_mut().zip(members) {
            to[free] = from[lane];
        }
    }

    /// Integrates the waiting cases in every region, writes each score to its case's position in
    /// `out`, and empties the lanes.
    pub fn integrate(&mut self, block: &Block, integrand: &impl Integrand, out: &mut Output) {
        let (regions, lanes) = (block.regions, 0..self.cases.len());
        let first_row = 0;
        let scores = (&mut self.scores, first_row);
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
