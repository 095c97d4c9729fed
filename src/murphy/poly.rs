//! Polynomials that can be summed without cancellation.

use crate::simd::{max, min};

/// `terms[0] + terms[1]·d + …`, where `d` is the distance past `origin`.
///
/// A sum is expanded about the later origin. So if no term is negative and the polynomials are
/// used only from their origins on, nothing is ever subtracted but two nearby outcomes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Poly<const N: usize> {
    pub origin: f64,
    pub terms: [f64; N],
}

impl<const N: usize> Poly<N> {
    pub const ZERO: Self = Self {
        origin: f64::NEG_INFINITY,
        terms: [0.0; N],
    };

    /// Terms beyond the first `N` are dropped, and missing ones are 0.
    #[inline]
    pub fn new(origin: f64, terms: &[f64]) -> Self {
        let terms = std::array::from_fn(|i| terms.get(i).copied().unwrap_or(0.0));
        Self { origin, terms }
    }

    // `ZERO` is infinitely far away, and 0 × ∞ would be NaN.
    #[inline]
    fn distance_to(&self, theta: f64) -> f64 {
        min(theta - self.origin, f64::MAX)
    }

    #[inline]
    pub fn at(&self, theta: f64) -> f64 {
        let distance = self.distance_to(theta);
        let lower = self.terms[..N - 1].iter().rev();
        lower.fold(self.terms[N - 1], |sum, term| sum * distance + term)
    }

    /// The same polynomial, expanded about another origin.
    #[inline]
    pub fn about(mut self, origin: f64) -> Self {
        let distance = self.distance_to(origin);
        for done in 0..N - 1 {
            for i in (done..N - 1).rev() {
                self.terms[i] += distance * self.terms[i + 1];
            }
        }
        Self { origin, ..self }
    }

    #[inline]
    pub fn plus(self, other: Self) -> Self {
        // A constant has no use for its origin.
        let origin = if N == 1 {
            self.origin
        } else {
            max(self.origin, other.origin)
        };
        let (left, right) = (self.about(origin), other.about(origin));
        let terms = std::array::from_fn(|i| left.terms[i] + right.terms[i]);
        Self { origin, terms }
    }
}

/// For the bands, which only the binding offers.
#[cfg(any(test, feature = "python"))]
impl<const N: usize> Poly<N> {
    #[inline]
    pub fn times(self, factor: f64) -> Self {
        let terms = self.terms.map(|term| term * factor);
        Self { terms, ..self }
    }

    /// The polynomial of −θ.
    pub fn mirrored(mut self) -> Self {
        for term in self.terms.iter_mut().skip(1).step_by(2) {
            *term = -*term;
        }
        self.origin = -self.origin;
        self
    }

    /// The square, which has `M` = 2`N` − 1 terms.
    pub fn squared<const M: usize>(self) -> Poly<M> {
        let mut square = Poly::new(self.origin, &[]);
        for (i, left) in self.terms.iter().enumerate() {
            for (j, right) in self.terms.iter().enumerate() {
                square.terms[i + j] += left * right;
            }
        }
        square
    }
}
