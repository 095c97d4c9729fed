//! Choosing an instruction set at run time.
//!
//! Kernels are plain branch-free loops. [`vectorized!`] compiles one for each instruction set, and
//! the compiler vectorises it. Nothing fuses a multiply with an add or reorders a sum, so every
//! instruction set gives the same bits.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use pulp::Arch;

use crate::error::{Error, Result};

/// What this CPU can run, best first.
static AVAILABLE: LazyLock<Vec<(&str, Arch)>> = LazyLock::new(|| {
    let mut found = Vec::new();
    #[cfg(target_arch = "x86_64")]
    {
        found.extend(pulp::x86::V4::try_new().map(|simd| ("avx512", Arch::V4(simd))));
        found.extend(pulp::x86::V3::try_new().map(|simd| ("avx2", Arch::V3(simd))));
    }
    // NEON is part of the baseline on aarch64, as SSE2 is on x86-64.
    let arm = cfg!(target_arch = "aarch64");
    found.push((if arm { "neon" } else { "baseline" }, Arch::Scalar));
    found
});
static CHOSEN: AtomicUsize = AtomicUsize::new(0);

pub fn available() -> Vec<&'static str> {
    AVAILABLE.iter().map(|&(name, _)| name).collect()
}

#[inline]
pub fn chosen() -> (&'static str, Arch) {
    AVAILABLE[CHOSEN.load(Ordering::Relaxed)]
}

pub fn choose(name: &str) -> Result<()> {
    let names = available();
    let lowest = (name == "baseline").then_some(names.len() - 1);
    let index = names.iter().position(|&known| known == name).or(lowest);
    let index = index.ok_or_else(|| {
        Error::Parameter(format!(
            "this machine's instruction sets are {}",
            names.join(", ")
        ))
    })?;
    CHOSEN.store(index, Ordering::Relaxed);
    Ok(())
}

/// Runs a block compiled for the chosen instruction set. What it calls must be `inline(always)`.
macro_rules! vectorized {
    ($body:expr) => {
        $crate::simd::chosen().1.dispatch(
            #[inline(always)]
            move || $body,
        )
    };
}
pub(crate) use vectorized;

// Unlike `f64::min` and `f64::max`, these are one instruction each. A NaN in `a` gives `b`.

#[inline(always)]
pub fn min(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
pub fn max(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[inline(always)]
pub fn clamp(value: f64, low: f64, high: f64) -> f64 {
    min(max(value, low), high)
}

/// `factor × value`, where a factor of 0 wins over overflow, and overflow gives inf, never NaN.
#[inline(always)]
pub fn times(factor: f64, value: f64) -> f64 {
    if factor > 0.0 {
        min(factor * value, f64::INFINITY)
    } else {
        0.0
    }
}

/// A sum in a fixed order that vectorises.
#[inline(always)]
pub fn sum(values: &[f64]) -> f64 {
    let (groups, rest) = values.as_chunks::<32>();
    let mut wide = [0.0; 32];
    for group in groups {
        add(&mut wide, group);
    }
    let mut lanes: [f64; 8] =
        std::array::from_fn(|i| (wide[i] + wide[i + 8]) + (wide[i + 16] + wide[i + 24]));
    let (groups, rest) = rest.as_chunks::<8>();
    for group in groups {
        add(&mut lanes, group);
    }
    let [a, b, c, d, e, f, g, h] = lanes;
    let total = ((a + e) + (c + g)) + ((b + f) + (d + h));
    rest.iter().fold(total, |total, value| total + value)
}

#[inline(always)]
pub fn add(totals: &mut [f64], values: &[f64]) {
    for (total, value) in totals.iter_mut().zip(values) {
        *total += value;
    }
}

/// Rows of working values that each start on a cache line.
pub struct Rows {
    storage: Vec<f64>,
    start: usize,
    stride: usize,
}

impl Rows {
    pub fn new(rows: usize, len: usize) -> Self {
        // The spare line keeps rows from sharing cache sets.
        let stride = len.next_multiple_of(8) + 8;
        let storage = vec![0.0; rows * stride + 7];
        let start = storage.as_ptr().align_offset(64).min(7);
        Self {
            storage,
            start,
            stride,
        }
    }

    #[inline]
    pub fn row(&self, row: usize, len: usize) -> &[f64] {
        &self.storage[self.start + row * self.stride..][..len]
    }

    #[inline]
    pub fn row_mut(&mut self, row: usize, len: usize) -> &mut [f64] {
        &mut self.storage[self.start + row * self.stride..][..len]
    }
}
