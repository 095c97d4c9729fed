//! The ways to sum the scores of a tile, which is a box of cases. Each has a name, so that a test
//! can force it.

use std::sync::atomic::{AtomicUsize, Ordering};

#[cfg(feature = "python")]
use crate::error::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(feature = "python"), allow(dead_code))]
pub enum Strategy {
    /// Whichever of the others is estimated to take the least time.
    Fastest,
    /// Check a block, store each case's score, and add the scores up. It serves every kernel.
    Plain,
    /// Score all regions in one pass and store no scores, on rows that span this many of the
    /// innermost axes. It serves only some point scores, with piecewise linear weights.
    Fused(usize),
}

const NAMED: [(&str, Strategy); 6] = [
    ("fastest", Strategy::Fastest),
    ("plain", Strategy::Plain),
    ("fused over one axis", Strategy::Fused(1)),
    ("fused over two axes", Strategy::Fused(2)),
    ("fused over three axes", Strategy::Fused(3)),
    ("fused over all axes", Strategy::Fused(usize::MAX)),
];
static CHOSEN: AtomicUsize = AtomicUsize::new(0);

impl Strategy {
    pub fn chosen() -> Self {
        NAMED[CHOSEN.load(Ordering::Relaxed)].1
    }

    #[cfg(feature = "python")]
    pub fn names() -> [&'static str; NAMED.len()] {
        NAMED.map(|(name, _)| name)
    }

    /// Sets the strategy for the whole process. While a fused one is forced, a sum that it cannot
    /// do is an error, so that a test cannot pass by falling back to the plain one.
    #[cfg(feature = "python")]
    pub fn choose(name: &str) -> Result<()> {
        let names = Self::names();
        let unknown = || Error::Parameter(format!("the strategies are {}", names.join(", ")));
        let index = names.iter().position(|&known| known == name);
        CHOSEN.store(index.ok_or_else(unknown)?, Ordering::Relaxed);
        Ok(())
    }
}
