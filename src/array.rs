//! Borrowed n-dimensional arrays of `f32` or `f64`, and the rules that their values obey.

use std::borrow::Cow;

use crate::simd::{sum, vectorized, with_vectors};

#[derive(Clone, Copy)]
pub enum Data<'a> {
    F32(&'a [f32]),
    F64(&'a [f64]),
}

mod sealed {
    pub trait Sealed: Sized {
        fn data(values: &[Self]) -> super::Data<'_>;
    }
}
pub(crate) use sealed::Sealed;

/// `f32` or `f64`. Both are read in place; arithmetic and results are `f64`.
pub trait Float: Sealed + Copy + Into<f64> {}
impl Float for f32 {}
impl Float for f64 {}

impl Sealed for f32 {
    fn data(values: &[Self]) -> Data<'_> {
        Data::F32(values)
    }
}

impl Sealed for f64 {
    fn data(values: &[Self]) -> Data<'_> {
        Data::F64(values)
    }
}

impl Data<'_> {
    pub fn get(self, position: usize) -> f64 {
        match self {
            Data::F32(values) => values[position].into(),
            Data::F64(values) => values[position],
        }
    }

    pub fn len(self) -> usize {
        match self {
            Data::F32(values) => values.len(),
            Data::F64(values) => values.len(),
        }
    }

    /// Where the values start, and the bytes in each, for prefetching.
    pub fn address_and_size(self) -> (*const u8, usize) {
        match self {
            Data::F32(values) => (values.as_ptr().cast(), size_of::<f32>()),
            Data::F64(values) => (values.as_ptr().cast(), size_of::<f64>()),
        }
    }
}

/// A named array argument. Strides count elements, and `origin` is the position in `data` of the
/// element whose indices are all 0.
#[derive(Clone)]
pub struct View<'a> {
    pub name: &'a str,
    pub data: Data<'a>,
    pub origin: usize,
    pub shape: Vec<usize>,
    pub strides: Vec<isize>,
}

impl<'a> View<'a> {
    pub fn of_slice<T: Float>(name: &'a str, values: &'a [T]) -> Self {
        Self {
            name,
            data: T::data(values),
            origin: 0,
            shape: vec![values.len()],
            strides: vec![1],
        }
    }
}

/// `count` steps of `stride` from `position`.
#[inline(always)]
pub fn step(position: usize, count: usize, stride: isize) -> usize {
    position.wrapping_add_signed(count.cast_signed() * stride)
}

/// The closed range that an argument's values must lie in, and the words for an error message. NaN
/// marks a missing value, and breaks no rule.
#[derive(Clone)]
pub struct Rule {
    pub low: f64,
    pub high: f64,
    pub text: Cow<'static, str>,
}

impl Rule {
    pub const ANY: Self = Self::new(f64::NEG_INFINITY, f64::INFINITY, "");
    pub const FINITE: Self = Self::new(f64::MIN, f64::MAX, "must be finite");
    pub const NON_NEGATIVE: Self = Self::new(0.0, f64::MAX, "must be finite and not negative");
    pub const POSITIVE: Self = Self::new(0f64.next_up(), f64::MAX, "must be positive and finite");
    pub const PROBABILITY: Self = Self::new(0.0, 1.0, "must lie in [0, 1]");

    pub const fn new(low: f64, high: f64, text: &'static str) -> Self {
        Self {
            low,
            high,
            text: Cow::Borrowed(text),
        }
    }

    /// This rule, for values that must also lie in a partition's domain.
    pub fn within(self, (low, high): (f64, f64)) -> Self {
        if low <= self.low && self.high <= high {
            return self;
        }
        let start = if self.text.is_empty() {
            "must".to_owned()
        } else {
            format!("{} and", self.text)
        };
        Self {
            low: self.low.max(low),
            high: self.high.min(high),
            text: format!("{start} lie in the partition's domain [{low}, {high}]").into(),
        }
    }

    pub fn admits_all_finite(&self) -> bool {
        self.low <= f64::MIN && self.high >= f64::MAX
    }

    /// Whether every value is present and in range.
    pub fn all_clean(&self, values: &[f64]) -> bool {
        let (low, high) = (self.low, self.high);
        // If the sum is finite then so is every value, and a sum is quicker than comparisons.
        if self.admits_all_finite() && with_vectors!(|zero| sum(zero, values)).is_finite() {
            return true;
        }
        vectorized!(count(values, |value| (value >= low) & (value <= high))) == values.len()
    }

    /// Whether any of a block's values is NaN. None if any is out of range.
    #[allow(clippy::cast_possible_truncation)] // the ends are then rounded inwards
    pub fn has_gaps(&self, values: Data) -> Option<bool> {
        let values = match values {
            Data::F64(values) if self.all_clean(values) => return Some(false),
            Data::F64(values) => return self.first_breach(values).is_none().then_some(true),
            Data::F32(values) => values,
        };
        let (low, high) = (self.low as f32, self.high as f32);
        let low = if f64::from(low) < self.low {
            low.next_up()
        } else {
            low
        };
        let high = if f64::from(high) > self.high {
            high.next_down()
        } else {
            high
        };
        let inside = vectorized!(count_narrow(values, |value| (value >= low) & (value <= high)));
        if inside == values.len() {
            return Some(false);
        }
        let gaps = vectorized!(count_narrow(values, f32::is_nan));
        (inside + gaps == values.len()).then_some(true)
    }

    /// The position of the first value that is out of range.
    pub fn first_breach(&self, values: &[f64]) -> Option<usize> {
        let (low, high) = (self.low, self.high);
        let breaks = move |value: f64| (value < low) | (value > high);
        if vectorized!(count(values, breaks)) == 0 {
            return None;
        }
        values.iter().position(|&value| breaks(value))
    }
}

/// Counting vectorises, where a search that stops early does not.
#[inline(always)]
fn count(values: &[f64], test: impl Fn(f64) -> bool) -> usize {
    let mut found = 0;
    for &value in values {
        found += usize::from(test(value));
    }
    found
}

/// Likewise for a block of `f32`, with a counter that is as narrow as the values.
#[inline(always)]
fn count_narrow(values: &[f32], test: impl Fn(f32) -> bool) -> usize {
    let mut found = 0;
    for &value in values {
        found += u32::from(test(value));
    }
    found as usize
}
