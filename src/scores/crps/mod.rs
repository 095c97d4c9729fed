//! The CRPS of each kind of probabilistic forecast.

mod atoms;
mod brier;
mod cdf;
mod distribution;
mod ensemble;
mod network;
mod one_pass;
mod quantiles;
mod ranks;
mod unrolled;
mod waiting;

pub use cdf::Cdf;
#[cfg(feature = "python")]
pub use distribution::queries::{Probability, Uncovered};
pub use distribution::{Distribution, Family};
pub use ensemble::Ensemble;
pub use quantiles::Quantiles;

/// How many cases a kernel with several values a case takes side by side.
const LANES: usize = 16;
