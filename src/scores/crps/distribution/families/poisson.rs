//! The Poisson distribution of mean μ. `Stepped` finds its CRPS from the methods here.
//!
//! The probability of at most k is the upper tail at μ of the gamma distribution of shape k + 1.

use super::prelude::*;
use special::{FRAC_1_SQRT_PI, Gamma, series};

pub const FAMILY: Description = Description {
    name: "poisson",
    shapes: &["mu"],
    counts: true,
    covers: |[mu, _]| (0.0..=1e8).contains(&mu),
    rule: "must lie in [0, 1e8]",
    law: |&[mu, _]| Box::new(Stepped(Poisson([mu.max(1e-200), Lanes::ZERO]))),
};

/// Holds the u and v for which P(k + 1)/P(k) = (u + vk)/(k + 1). They are μ and 0.
struct Poisson([Lanes; 2]);

impl Counts for Poisson {
    /// E|Z − Z′|/2 = μ exp(−2μ) (I₀ + I₁)(2μ), by the Bessel functions' series or their expansion.
    fn half_mean_difference(&self) -> Lanes {
        let mu = self.0[0];
        let large = mu.above(10.0);
        let (small, inverse) = (large.select(0.0, mu), large.select(0.25 / mu, 0.0));
        let bessel = series(
            #[inline(always)]
            |n| small * (1.0 / (0.5 * n).ceil()),
        );
        // The expansion's terms fall below the rounding before they start to grow.
        let expansion = series(
            #[inline(always)]
            |n| inverse * ((n - 0.5) * (n - 1.5) / n),
        );
        large.select(
            FRAC_1_SQRT_PI * mu.sqrt() * expansion,
            mu * (-2.0 * mu).exp() * bessel,
        )
    }

    /// The probabilities up to k and above it, and that of k itself.
    fn at(&self, cases: Cases, k: Lanes) -> (Tails, Lanes) {
        let mu = cases.of(&self.0[0]);
        let (Tails { below, above }, kernel) = Gamma::new(k.min(1e20) + 1.0).at(mu);
        (
            Tails {
                below: above,
                above: below,
            },
            kernel / mu,
        )
    }

    fn ln_chance_of_zero(&self) -> Lanes {
        -self.0[0]
    }

    fn recurrence(&self) -> &[Lanes; 2] {
        &self.0
    }

    /// The mean divided by the variance.
    fn concentration(&self) -> Lanes {
        Lanes::ONE
    }
}
