//! The negative binomial distribution: the number of failures before the nth success, where each
//! trial succeeds with probability p = 1 − q. `Stepped` finds its CRPS from the methods here.
//!
//! The probability of at most k is the CDF at p of the beta distribution of shapes n and k + 1.

use std::f64::consts::FRAC_2_PI;

use super::prelude::*;
use special::Beta;

pub const FAMILY: Description = Description {
    name: "nbinom",
    shapes: &["n", "p"],
    counts: true,
    covers: |[n, p]| {
        (1e-100..=1e12).contains(&n) && (1e-9..=1.0).contains(&p) && n * (1.0 - p) <= 1e8 * p
    },
    rule: "must lie in [1e-100, 1e12], with p in [1e-9, 1] and a mean of at most 1e8",
    law: |&[n, p]| {
        let q = (1.0 - p).max(1e-200);
        let recurrence = [n * q, q];
        Box::new(Stepped(NegativeBinomial { n, p, recurrence }))
    },
};

struct NegativeBinomial {
    n: Lanes,
    p: Lanes,
    /// The u and v for which P(k + 1)/P(k) = (u + vk)/(k + 1). They are nq and q.
    recurrence: [Lanes; 2],
}

impl Counts for NegativeBinomial {
    /// E|Z − Z′|/2, which is the variance times ₂F₁(n + 1, ½; 2; −w), with w = 4q/p².
    ///
    /// Euler's integral gives that as 4/π times the integral over τ > 0 of
    /// (1 + τ²)⁻² (1 + wτ²/(1 + τ²))^(−n − 1). With τ = c sinh v, for a c near the width of its
    /// peak, the trapezoidal rule converges geometrically whatever n and w are.
    fn half_mean_difference(&self) -> Lanes {
        const STEP: f64 = 0.14;
        let (power, w) = (self.n + 1.0, 4.0 * self.recurrence[1] / self.p.squared());
        let c = 1.0 / (1.0 + power * w).sqrt();
        let growth = libm::exp(STEP);
        let (mut sum, mut rising, mut going) = (Lanes::from(0.5), 1.0, w.above(0.0));
        while going.any() {
            rising *= growth;
            let (sinh, cosh) = (0.5 * (rising - 1.0 / rising), 0.5 * (rising + 1.0 / rising));
            let square = (c * sinh).squared();
            let inverse = 1.0 / (1.0 + square);
            let term = (-power * (w * square * inverse).ln_1p()).exp() * inverse.squared() * cosh;
            sum = sum + going.select(term, 0.0);
            going = going.and(term.above(4e-15 * sum));
        }
        (2.0 * FRAC_2_PI * STEP) * c * sum * self.recurrence[0] / self.p.squared()
    }

    /// The probabilities up to k and above it, and that of k itself.
    fn at(&self, cases: Cases, k: Lanes) -> (Tails, Lanes) {
        let (n, q, k) = (
            cases.of(&self.n),
            cases.of(&self.recurrence[1]),
            k.min(1e20),
        );
        let (tails, kernel) = Beta::new(n, k + 1.0).at(cases.of(&self.p), q);
        (tails, kernel / ((n + k) * q))
    }

    fn ln_chance_of_zero(&self) -> Lanes {
        self.n * self.p.ln()
    }

    fn recurrence(&self) -> &[Lanes; 2] {
        &self.recurrence
    }

    /// The mean divided by the variance.
    fn concentration(&self) -> Lanes {
        self.p
    }
}
