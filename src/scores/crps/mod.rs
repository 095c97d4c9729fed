//! The CRPS of each kind of probabilistic forecast.

mod atoms;
mod brier;
mod cdf;
mod distribution;
mod ensemble;
mod network;
mod quantiles;
mod ranks;
mod waiting;

pub use cdf::Cdf;
pub use distribution::{Distribution, Family, Probability, Uncovered};
pub use ensemble::Ensemble;
pub use quantiles::Quantiles;

/// How many cases a kernel with several values a case takes side by side.
const LANES: usize = 16;
