//! The isotonic fit of the event y > θ, updated as θ rises past one observation after another.
//!
//! The cases are put in order of their forecasts. A fit is then a list of blocks of neighbouring
//! cases whose share of events rises, and pooling adjacent violators in any order leads to it. So
//! the fit of a range of cases follows from the fits of its two halves, by pooling where they meet.
//! We keep the fit of every node of a binary tree over the cases. When θ passes an observation one
//! case changes, and only the nodes above it are pooled again. A fit of n cases has about n^(1/3)
//! blocks, so that is far less work than fitting all the cases.
//!
//! Cases with equal forecasts must get equal fits. They are ordered by falling observation, so the
//! events among them always come first, and pooling joins them without being told.

use std::cmp::Reverse;
use std::ops::Range;

use crate::drivers::Control;
use crate::error::{Result, reserve};
use crate::isotonic::{BATCH, heaviest, order_key, refill};

/// The cases in one leaf of the tree.
const LEAF: usize = 8;

/// Cases that share one fitted probability over a range of thresholds.
pub(crate) struct Rectangle {
    /// The cases, by the rank of their forecasts.
    pub ranks: Range<usize>,
    /// The thresholds reach from the observation of the case `start` to that of the case `end`.
    pub thresholds: Range<usize>,
    /// The fitted probabilities of an outcome above the threshold, and of one at or below it.
    pub above: f64,
    pub below: f64,
}

/// Neighbouring cases up to the rank `end`, and their weight on each side of the threshold.
#[derive(Clone, Copy, PartialEq)]
struct Block {
    above: f64,
    below: f64,
    end: usize,
}

/// The fit of one series at every threshold. Its buffers serve one series after another.
#[derive(Default)]
pub(crate) struct Sweep {
    keys: Vec<(i64, Reverse<usize>)>,
    ranks: Vec<usize>,
    /// Each case as a block of its own, by rank.
    cases: Vec<Block>,
    /// The fit of each node. Node i has the children 2i and 2i + 1, and node 1 is the root.
    nodes: Vec<Vec<Block>>,
    /// The blocks of the whole fit, and the case at whose observation each was formed.
    current: Vec<(Block, usize)>,
    rectangles: Vec<Rectangle>,
}

impl Sweep {
    /// The rank of each case's forecast.
    pub fn ranks(&self) -> &[usize] {
        &self.ranks
    }

    /// In order of their highest thresholds. None has one of its own cases' observations inside it.
    pub fn rectangles(&self) -> &[Rectangle] {
        &self.rectangles
    }

    /// Fits cases that are in rising order of their observations.
    pub fn run(&mut self, fcst: &[f64], weights: Option<&[f64]>, control: &Control) -> Result<()> {
        self.rank(fcst, weights)?;
        let leaves = fcst.len().div_ceil(LEAF).next_power_of_two();
        reserve(&mut self.nodes, 2 * leaves)?;
        self.nodes.resize_with(2 * leaves, Vec::new);
        for node in (1..2 * leaves).rev() {
            self.refit(node);
        }
        self.rectangles.clear();
        refill(&mut self.current, self.nodes[1].iter().map(|&b| (b, 0)))?;
        for case in 0..fcst.len() {
            if case % BATCH == BATCH - 1 {
                control.check()?;
            }
            let rank = self.ranks[case];
            let passed = &mut self.cases[rank];
            (passed.above, passed.below) = (0.0, passed.above);
            // The threshold has passed this observation, so refit each node from its leaf to the
            // root.
            let mut node = leaves + rank / LEAF;
            while node > 0 {
                self.refit(node);
                node /= 2;
            }
            self.record_changes(case, rank)?;
        }
        self.close(0..self.current.len(), fcst.len().saturating_sub(1))
    }

    /// Orders the cases by forecast, with all of them above the threshold.
    fn rank(&mut self, fcst: &[f64], weights: Option<&[f64]>) -> Result<()> {
        let keys = fcst.iter().enumerate();
        let keys = keys.map(|(case, &x)| (order_key(x), Reverse(case)));
        refill(&mut self.keys, keys)?;
        self.keys.sort_unstable();
        refill(&mut self.ranks, 0..fcst.len())?;
        let scale = weights.map_or(1.0, heaviest);
        let cases = self.keys.iter().enumerate();
        let cases = cases.map(|(rank, &(_, Reverse(case)))| {
            self.ranks[case] = rank;
            Block {
                above: weights.map_or(1.0, |weights| weights[case] / scale),
                below: 0.0,
                end: rank + 1,
            }
        });
        refill(&mut self.cases, cases)
    }

    /// Fits a leaf from its cases, or any other node from its children.
    fn refit(&mut self, node: usize) {
        let leaves = self.nodes.len() / 2;
        let (upper, lower) = self.nodes.split_at_mut(node + 1);
        let fit = &mut upper[node];
        fit.clear();
        if node >= leaves {
            for &case in self.cases.iter().skip((node - leaves) * LEAF).take(LEAF) {
                push_pooling(fit, case);
            }
            return;
        }
        let (left, right) = (&lower[node - 1], &lower[node]);
        fit.extend_from_slice(left);
        let mut rest = right.iter();
        // Once a block stands by itself, so do all that follow it.
        while rest.next().is_some_and(|&block| push_pooling(fit, block)) {}
        fit.extend_from_slice(rest.as_slice());
    }

    /// Replaces the blocks that `case` has changed. Its own block always counts as changed.
    fn record_changes(&mut self, case: usize, rank: usize) -> Result<()> {
        let (old, new) = (&self.current, &self.nodes[1]);
        let before = old.iter().zip(new);
        let before = before.take_while(|((a, _), b)| a == *b && a.end <= rank);
        let before = before.count();
        // From the top, count the blocks that end alike, up to the first one that has changed. A
        // block is unchanged only if it also starts alike, so the last of them is replaced too.
        let after = old[before..].iter().rev().zip(new[before..].iter().rev());
        let (mut same, mut unchanged) = (0, true);
        for ((a, _), b) in after {
            if a.end != b.end || a.end <= rank || !unchanged {
                break;
            }
            (same, unchanged) = (same + 1, a == b);
        }
        let (old_end, new_end) = (old.len() + 1 - same, new.len() + 1 - same);
        self.close(before..old_end, case)?;
        let formed = self.nodes[1][before..new_end].iter();
        self.current
            .splice(before..old_end, formed.map(|&block| (block, case)));
        Ok(())
    }

    /// Ends some of the current blocks at the observation of `case`.
    fn close(&mut self, blocks: Range<usize>, case: usize) -> Result<()> {
        reserve(&mut self.rectangles, blocks.len())?;
        let earlier = self.current[..blocks.start].last();
        let mut start = earlier.map_or(0, |(block, _)| block.end);
        for &(block, formed) in &self.current[blocks] {
            let weight = block.above + block.below;
            if formed < case && weight > 0.0 {
                self.rectangles.push(Rectangle {
                    ranks: start..block.end,
                    thresholds: formed..case,
                    above: block.above / weight,
                    below: block.below / weight,
                });
            }
            start = block.end;
        }
        Ok(())
    }
}

/// Appends a block to a fit, and says whether it had to be pooled with any before it.
#[inline]
fn push_pooling(fit: &mut Vec<Block>, mut block: Block) -> bool {
    let length = fit.len();
    while let Some(last) = fit.pop_if(|last| last.above * block.below >= block.above * last.below) {
        block.above += last.above;
        block.below += last.below;
    }
    fit.push(block);
    fit.len() <= length
}
