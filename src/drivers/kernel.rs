//! The interface between a score and the drivers, which walk the cases and sum the results.

use std::any::Any;

use super::{Block, Fused, Output, Scored};
use crate::array::Rule;
use crate::error::Result;
use crate::regions::Regions;

/// An array that describes a forecast, and the rule for its values.
pub enum Operand {
    Single(Rule),
    /// With a last axis of items. Only a kernel's first operand can have one.
    Several(Rule),
}

/// A score, as the drivers see it. *Items* are the several values of one forecast, such as members.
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

    /// Roughly the nanoseconds that a case takes, given the nanoseconds (`interval`) that it takes
    /// to integrate the regions' weights over one interval of outcomes. It sizes the tasks.
    fn cost(&self, items: usize, interval: usize) -> usize {
        items.saturating_mul(interval + 1)
    }

    /// Adds each case's score in each region to `out`.
    fn score(&self, block: &Block, out: &mut Output) -> Scored;

    /// [`Kernel::score`] for regions that are single thresholds, which have no width to integrate.
    fn score_at_thresholds(&self, block: &Block, out: &mut Output) -> Scored;

    /// A quicker way to sum this score when all the weights are piecewise linear, if it has one.
    fn fused(&self) -> Option<&dyn Fused> {
        None
    }
}
