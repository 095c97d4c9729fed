//! What is integrated. A score is a [`Kernel`](crate::drivers::Kernel), which hands an
//! [`Integrand`](crate::regions::Integrand) to the regions for each block of cases.

#[cfg(feature = "python")]
pub mod auxiliary;
pub mod crps;
pub mod point;

use crate::error::{Error, Result};

fn expect_items(name: &str, items: usize, expected: usize) -> Result<()> {
    if items == expected {
        return Ok(());
    }
    Err(Error::Shape(format!(
        "{name} must have {expected} values for each case, not {items}"
    )))
}
