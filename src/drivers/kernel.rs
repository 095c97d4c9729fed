//! What a driver asks of a score.

use std::any::Any;

use super::{Block, Output, Pass, Scored};
use crate::array::Rule;
use crate::error::Result;
use crate::regions::Regions;

/// An array that describes a forecast, and the rule for its values.
pub enum Operand {
    Single(Rule),
    /// With a last axis of items. Only a kernel's first operand can have one.
    Several(Rule),
}

pub trait Kernel: Any + Send + Sync {
    /// The forecast's arrays, for outcomes in `domain`.
    fn operands(&self, domain: (f64, f64)) -> Vec<Operand>;

    fn obs_rule(&self) -> Rule {
        Rule::FINITE
    }

    /// Checks the number of items in the first operand.
    fn check_items(&self, _name: &str, _items: usize, _regions: &Regions) -> Result<()> {
        Ok(())
    }

    /// Roughly the nanoseconds for a case, if one interval takes `interval`. It sizes the tasks.
    fn cost(&self, items: usize, interval: usize) -> usize {
        items.saturating_mul(interval + 1)
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored;

    /// [`Kernel::score`] for regions that are single thresholds, which have no width to integrate.
    fn score_at_thresholds(&self, block: &Block, out: &mut Output) -> Scored;

    /// Adds to each region the block's scores times `factors`, if that can be done without storing
    /// them. It need not guard against overflow: a sum that is not finite is redone by `score`.
    fn sum(&self, _block: &Block, _factors: Option<&[f64]>, _sums: &mut [f64]) -> bool {
        false
    }

    /// Makes a pass, and gives the sum of what it settled. A kernel that can has one operand.
    fn settle(&self, _block: &Block, _pass: Pass) -> Option<f64> {
        None
    }
}
