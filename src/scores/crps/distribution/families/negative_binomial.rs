//! The negative binomial distribution. Its tails are those of a beta distribution at p.

use std::f64::consts::FRAC_2_PI;

use super::super::law::Counts;
use super::super::steps::summed_squares;
use super::prelude::*;
use special::Beta;

pub const FAMILY: Description = Description {
    name: "nbinom",
    shapes: &["n", "p"],
    counts: true,
    covers: |[n, p]| {
        (0.01..=1e12).contains(&n) && (1e-9..=1.0).contains(&p) && n * (1.0 - p) <= 1e8 * p
    },
    rule: "must lie in [0.01, 1e12], with p in [1e-9, 1] and a mean of at most 1e8",
    law: |&[n, p]| {
        let q = (1.0 - p).max(1e-200);
        Box::new(NegativeBinomial {
            n,
            p,
            mean: n * q / p,
            recurrence: [n * q, q],
        })
    },
};

struct NegativeBinomial {
    n: Lanes,
    p: Lanes,
    mean: Lanes,
    recurrence: [Lanes; 2],
}

impl NegativeBinomial {
    /// E|Z − Z′|/2, which is the variance times ₂F₁(n + 1, ½; 2; −w), with w = 4q/p².
    ///
    /// Euler's integral gives that as 4/π times the integral over τ > 0 of
    /// (1 + τ²)⁻² (1 + wτ²/(1 + τ²))^(−n − 1). With τ = c sinh v, for a c near the width of its
    /// peak, the trapezoidal rule converges geometrically whatever n and w are.
    fn half_gap(&self) -> Lanes {
        const STEP: f64 = 0.14;
        let (power, w) = (self.n + 1.0, 4.0 * self.recurrence[1] / self.p.squared());
        let c = 1.0 / (1.0 + power * w).sqrt();
        let growth = libm::exp(STEP);
        let (mut sum, mut rising, mut going) = (Lanes::from(0.5), 1.0, w.above(0.0));
        while going.any() {
            rising *= growth;
            let (sinh, cosh) = (0.5 * (rising - 1.0 / rising), 0.5 * (rising + 1.0 / rising));
            let square = (c * sinh).squared();
            let shrink = 1.0 / (1.0 + square);
            let term = (-power * (w * square * shrink).ln_1p()).exp() * shrink.squared() * cosh;
            sum = sum + going.select(term, 0.0);
            going = going.and(term.above(4e-15 * sum));
        }
        (2.0 * FRAC_2_PI * STEP) * c * sum * self.mean / self.p
    }

    fn crps_from(&self, z: Lanes, (tails, mass): (Tails, Lanes)) -> Terms {
        let [u, v] = self.recurrence;
        Terms::from((z - self.mean) * (tails.below - tails.above))
            + 2.0 * mass * (u + v * z.floor()) / self.p
            - self.half_gap()
    }
}

impl Law for NegativeBinomial {
    fn support(&self) -> [Lanes; 2] {
        FROM_ZERO
    }

    fn bulk(&self, case: usize) -> Bulk {
        let centre = self.mean[case];
        Bulk {
            centre,
            spread: (centre / self.p[case]).sqrt() + 1.0,
            singular: Some(0.0),
        }
    }

    fn tails(&self, cases: Cases, z: Lanes) -> Tails {
        self.at(cases, z).0
    }

    fn crps(&self, z: Lanes) -> Terms {
        self.crps_from(z, self.at(Cases::Each, z.floor()))
    }

    fn squares(&self, z: Lanes) -> Tails<Terms> {
        let (here, upper) = (self.at(Cases::Each, z.floor()), z.above(self.mean));
        let outer = summed_squares(&self.recurrence, z, upper, here);
        Tails::from_outer(upper, outer.into(), self.crps_from(z, here))
    }

    fn counts(&self) -> Option<&dyn Counts> {
        Some(self)
    }
}

impl Counts for NegativeBinomial {
    fn at(&self, cases: Cases, k: Lanes) -> (Tails, Lanes) {
        let (n, q, k) = (
            cases.of(&self.n),
            cases.of(&self.recurrence[1]),
            k.min(1e20),
        );
        let (tails, kernel) = Beta::new(n, k + 1.0).at(cases.of(&self.p), q);
        (tails, kernel / ((n + k) * q))
    }

    fn recurrence(&self) -> &[Lanes; 2] {
        &self.recurrence
    }
}
