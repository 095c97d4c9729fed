//! The parts of a comparison that take numpy too long when every cell of a grid has its own test.
//!
//! Each lane of a vector holds one time series. The methods are explained in the Python package,
//! under `_analysis/inference/`, which also chooses their constants.

// Sums of products are named by their factors, such as dd and db.
#![allow(clippy::similar_names)]

pub mod ratio;
pub mod series;
