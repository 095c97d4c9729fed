//! What is integrated. A score is a [`Kernel`], which hands an
//! [`Integrand`](crate::regions::Integrand) to the regions for each block of cases.

mod atoms;
mod cdf;
mod distribution;
mod ensemble;
mod families;
mod measure;
mod network;
mod point;
mod quantiles;
mod sifted;
mod summed;
mod uniform;
#[cfg(feature = "python")]
pub mod utility;

pub use cdf::Cdf;
#[cfg(feature = "python")]
pub use distribution::Distribution;
pub use ensemble::Ensemble;
pub use measure::Measure;
pub use point::Point;
pub use quantiles::Quantiles;

use crate::array::Rule;
use crate::drivers::{Block, Output, Scored};
use crate::error::{Error, Result};
use crate::regions::Regions;

/// How many cases a kernel with several values a case takes side by side.
const LANES: usize = 16;

/// An array that describes a forecast, and the rule for its values.
pub enum Operand {
    Single(Rule),
    /// With a last axis of items. Only a kernel's first operand can have one.
    Several(Rule),
}

pub trait Kernel: Send + Sync {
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

    /// Adds to each region the block's scores times `factors`, if that can be done without storing
    /// them. It need not guard against overflow: a sum that is not finite is redone by `score`.
    fn sum(&self, _block: &Block, _factors: Option<&[f64]>, _sums: &mut [f64]) -> bool {
        false
    }
}

fn expect_items(name: &str, items: usize, expected: usize) -> Result<()> {
    if items == expected {
        return Ok(());
    }
    Err(Error::Shape(format!(
        "{name} must have {expected} values for each case, not {items}"
    )))
}
