//! Taking the missing cases out of a row, so that a fused kernel needs no masks.
//!
//! The cases stay where they are. Each is given an observation that equals its forecast, and so it
//! scores 0.
//!
//! A fused kernel sums the scores of a row of cases in one branch-free loop. A *gap* is a NaN. Here
//! x is a forecast and y an observation.

use pulp::bytemuck::{cast_slice, cast_slice_mut};

use crate::array::{Data, Sealed};
use crate::simd::{Key, vectorized};

/// Working space for values of either width.
#[derive(Default)]
pub struct Buffer(Vec<f64>);

impl Buffer {
    /// Stores the observations, with NaN also wherever the forecast is NaN.
    pub fn with_gaps_of(&mut self, fcst: Data, obs: Data) {
        match (fcst, obs) {
            (Data::F32(x), Data::F32(y)) => self.combine(x, y, gap_or_obs),
            (Data::F64(x), Data::F64(y)) => self.combine(x, y, gap_or_obs),
            _ => unreachable!("a row has one type"),
        }
    }

    /// Stores the observations, with each NaN replaced by the forecast, or by 0 if that is NaN too.
    pub fn with_gaps_filled(&mut self, fcst: Data, obs: Data) {
        match (fcst, obs) {
            (Data::F32(x), Data::F32(y)) => self.combine(x, y, obs_or_fcst),
            (Data::F64(x), Data::F64(y)) => self.combine(x, y, obs_or_fcst),
            _ => unreachable!("a row has one type"),
        }
    }

    /// The values that were last written, which have the type and the length of `like`.
    pub fn values(&self, like: Data) -> Data<'_> {
        match like {
            Data::F32(like) => f32::data(&cast_slice(&self.0)[..like.len()]),
            Data::F64(like) => f64::data(&self.0[..like.len()]),
        }
    }

    fn combine<T: Key>(&mut self, x: &[T], y: &[T], pick: impl Fn(T, T) -> T) {
        self.0.resize(x.len(), 0.0);
        let out: &mut [T] = cast_slice_mut(&mut self.0);
        vectorized!(for (out, (&x, &y)) in out.iter_mut().zip(x.iter().zip(y)) {
            *out = pick(x, y);
        });
    }
}

#[inline(always)]
fn is_number<T: Key>(value: T) -> bool {
    value >= T::NEG_INFINITY
}

#[inline(always)]
fn gap_or_obs<T: Key>(x: T, y: T) -> T {
    if is_number(x) { y } else { x }
}

#[inline(always)]
fn obs_or_fcst<T: Key>(x: T, y: T) -> T {
    let x = if is_number(x) { x } else { T::zeroed() };
    if is_number(y) { y } else { x }
}
