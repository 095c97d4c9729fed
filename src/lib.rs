//! Consistent forecast scores, split over regions of the outcome range.
//!
//! Scoring only the extreme cases rewards crying wolf. Taggart's method
//! (<https://doi.org/10.1002/qj.4206>) instead splits a consistent score over a partition of
//! unity, into parts that cannot be hedged and that sum to the whole.
//!
//! ```
//! use tailscore::{Regions, Score};
//!
//! let below_and_above_10 = Regions::rectangular(&[10.0])?;
//! let (fcst, obs) = ([8.0, 12.0], [11.0, 11.0]);
//! let parts = Score::squared_error().mean(&below_and_above_10, &fcst, &obs)?;
//! assert_eq!(parts, [4.0, 1.0]);
//! # Ok::<(), tailscore::Error>(())
//! ```
//!
//! NaN marks a missing value. Large inputs run on the caller's rayon pool, and give the same bits
//! for any number of threads and on any instruction set.

#![cfg_attr(not(test), warn(clippy::disallowed_methods))]

mod api;
mod array;
mod drivers;
mod error;
#[cfg(feature = "python")]
mod inference;
mod isotonic;
mod murphy;
#[cfg(feature = "python")]
mod python;
mod quadrature;
mod regions;
mod scores;
mod scoring;
mod simd;

pub use api::{Estimator, Interpolation, Score};
pub use array::Float;
pub use error::Error;
pub use regions::{Regions, Weight};
pub use scores::crps::Family;
pub use scoring::{Murphy, Totals};
