//! Choosing an instruction set at run time.
//!
//! A kernel is written once over [`Real`] and run by [`lanewise!`]. Simple loops, such as
//! copies, are left to the compiler inside [`vectorized!`]. Nothing fuses a multiply with an add
//! or reorders a sum, so every instruction set gives the same bits.
//!
//! In a typical loop, `zero` is a vector of zeros of the chosen type, from which other vectors are
//! made, and `at` is the index of its first lane:
//!
//! ```text
//! lanewise!(out.len(), |zero, at| {
//!     (zero.load(x, at) * zero.splat(2.0)).store(out, at);
//! });
//! ```

pub mod elementary;
mod lanes;
mod ordered;
mod pair;
mod real;
#[cfg(target_arch = "x86_64")]
mod wide;

pub use lanes::{Lanes, Mask};
#[cfg(target_arch = "x86_64")]
use ordered::Register;
pub use ordered::{Key, Ordered};
pub use pair::Pair;
pub use real::{Real, WIDEST, clamp, max, min, times};
#[cfg(target_arch = "x86_64")]
pub use wide::Wide;

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use pulp::Arch;

#[cfg(any(test, feature = "python"))]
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

#[cfg(any(test, feature = "python"))]
pub fn available() -> Vec<&'static str> {
    AVAILABLE.iter().map(|&(name, _)| name).collect()
}

#[inline]
pub fn chosen() -> (&'static str, Arch) {
    AVAILABLE[CHOSEN.load(Ordering::Relaxed)]
}

#[cfg(any(test, feature = "python"))]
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

/// Runs a block with `$zero` bound to the chosen instruction set's vector of zeros.
///
/// What it calls must be `inline(always)`, closures included.
macro_rules! with_vectors {
    (|$zero:ident| $body:expr) => {
        match $crate::simd::chosen().1 {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4(simd) => $crate::simd::with_vectors!(@wide simd, $zero, $body),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3(simd) => $crate::simd::with_vectors!(@wide simd, $zero, $body),
            _ => {
                let $zero = $crate::simd::Pair(0.0, 0.0);
                $body
            }
        }
    };
    (@wide $simd:ident, $zero:ident, $body:expr) => {
        $simd.vectorize($crate::simd::once(
            #[inline(always)]
            move || {
                let $zero = $crate::simd::Wide::zero($simd);
                $body
            },
        ))
    };
}
pub(crate) use with_vectors;

/// Runs a plain loop, compiled for the chosen instruction set.
macro_rules! vectorized {
    ($body:expr) => {
        $crate::simd::with_vectors!(|_zero| $body)
    };
}
pub(crate) use vectorized;

/// Makes the compiler treat a closure as `FnOnce`. Any other kind is called through a shim, which
/// would be compiled for the baseline.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub fn once<T, F: FnOnce() -> T>(work: F) -> F {
    work
}

/// Runs a block for the lanes of `$zero` from each `$at` in `0..$len`, then for single floats.
macro_rules! each_vector {
    ($len:expr, |$zero:ident, $at:ident| $body:expr) => {{
        let (len, lanes) = ($len, $crate::simd::width($zero));
        let mut $at = 0;
        while $at + lanes <= len {
            $body;
            $at += lanes;
        }
        for $at in $at..len {
            let $zero = 0.0f64;
            $body;
        }
    }};
}
pub(crate) use each_vector;

/// [`each_vector!`] inside [`with_vectors!`], two vectors at a time.
///
/// A very long formula is quicker `by fours`, which may have more than [`WIDEST`] lanes.
macro_rules! lanewise {
    ($len:expr, by fours, |$zero:ident, $at:ident| $body:expr) => {
        $crate::simd::with_vectors!(|zero| {
            let two = $crate::simd::Pair(zero, zero);
            let $zero = $crate::simd::Pair(two, two);
            $crate::simd::each_vector!($len, |$zero, $at| $body)
        })
    };
    ($len:expr, |$zero:ident, $at:ident| $body:expr) => {
        $crate::simd::with_vectors!(|zero| {
            let $zero = $crate::simd::Pair(zero, zero);
            $crate::simd::each_vector!($len, |$zero, $at| $body)
        })
    };
}
pub(crate) use lanewise;

#[inline(always)]
pub fn width<R: Real>(_: R) -> usize {
    R::LANES
}

/// [`Real::load`] from floats of either width.
#[inline(always)]
pub fn widen<R: Real, T: Key>(zero: R, values: &[T], at: usize) -> R {
    let mut lanes = [0.0; WIDEST];
    for (lane, &value) in lanes.iter_mut().zip(&values[at..at + R::LANES]) {
        *lane = value.into();
    }
    zero.load(&lanes, 0)
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
}

/// A sum in an order that does not depend on the width of `zero`.
#[inline(always)]
pub fn sum<R: Real>(zero: R, values: &[f64]) -> f64 {
    let (groups, rest) = values.as_chunks::<32>();
    let (eights, rest) = rest.as_chunks::<8>();
    let mut totals = [0.0; 8];
    each_vector!(8, |zero, at| {
        let [mut a, mut b, mut c, mut d] = [zero; 4];
        for group in groups {
            a += zero.load(group, at);
            b += zero.load(group, at + 8);
            c += zero.load(group, at + 16);
            d += zero.load(group, at + 24);
        }
        for eight in eights {
            a += zero.load(eight, at);
        }
        ((a + b) + (c + d)).store(&mut totals, at);
    });
    let [a, b, c, d, e, f, g, h] = totals;
    let total = ((a + e) + (c + g)) + ((b + f) + (d + h));
    rest.iter().fold(total, |total, value| total + value)
}

#[inline(always)]
pub fn add(totals: &mut [f64], values: &[f64]) {
    for (total, value) in totals.iter_mut().zip(values) {
        *total += value;
    }
}

/// The rows that fit after the first cache line begins, which is at most 7 values in.
pub fn aligned_rows<const L: usize>(values: &mut [f64]) -> &mut [[f64; L]] {
    let start = values.as_ptr().align_offset(64).min(7);
    values[start..].as_chunks_mut().0
}

pub fn add_scaled(out: &mut [f64], height: f64, values: &[f64]) {
    // Skipping keeps an infinite side out of a region that takes none of it.
    if height > 0.0 {
        vectorized!(for (out, value) in out.iter_mut().zip(values) {
            *out += height * value;
        });
    }
}

/// Multiplies each score by its factor. A factor of 0 gives 0, even for a score that is NaN.
pub fn weigh(scores: &mut [f64], factors: &[f64]) {
    lanewise!(scores.len(), |zero, at| {
        zero.load(scores, at)
            .weighed(zero.load(factors, at))
            .store(scores, at);
    });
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
