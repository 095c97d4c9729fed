//! Student's t distribution with ν = `df` degrees of freedom, CDF F and S = 1 − F.
//!
//! The CRPS of z is E|Z − z| − E|Z − Z′|/2. `squares` gives its two parts, the integrals of F²
//! below z and of S² above it. By symmetry only the `outer` one, in the tail beyond z, needs a
//! formula.
//!
//! The squared density, times ν + z², is a t density of 2ν − 1 degrees of freedom, which gives the
//! closed forms. They hold below ν = 1 too, but cancel near it.

use super::prelude::*;
use special::{Beta, FRAC_1_SQRT_PI, gamma_half_step};

pub const FAMILY: Description = Description {
    name: "t",
    shapes: &["df"],
    counts: false,
    covers: |[df, _]| (0.6..=1e12).contains(&df),
    rule: "must lie in [0.6, 1e12]",
    law: |&[df, _]| Box::new(Student::new(df)),
};

struct Student {
    df: Lanes,
    beta: Beta,
    /// E|Z|.
    mean_size: Lanes,
    /// E|Z − Z′|/2, for two independent draws.
    half_mean_difference: Lanes,
    /// Γ(ν)/Γ(ν − ½).
    doubled_step: Lanes,
}

impl Student {
    fn new(df: Lanes) -> Self {
        let (step, doubled_step) = (gamma_half_step(0.5 * df), gamma_half_step(df - 0.5));
        let mean_size = 2.0 * FRAC_1_SQRT_PI * df.sqrt() * step / (df - 1.0);
        Self {
            df,
            beta: Beta::with_half(0.5 * df, step),
            mean_size,
            half_mean_difference: mean_size * step / doubled_step,
            doubled_step,
        }
    }

    /// The CRPS at a distance a from the centre, the tail there, and E[|Z|; |Z| > a].
    fn at_distance(&self, a: Lanes) -> (Terms, Lanes, Lanes) {
        let tail = tail(&self.beta, self.df, a);
        let beyond = self.mean_size * (0.5 * (1.0 - self.df) * (a * a / self.df).ln_1p()).exp();
        let crps = Terms::from(a * (1.0 - 2.0 * tail)) + beyond - self.half_mean_difference;
        (crps, tail, beyond)
    }
}

/// The probability above |z|, given the beta distribution of shapes ν/2 and ½.
fn tail(beta: &Beta, df: Lanes, z: Lanes) -> Lanes {
    let square = z.squared().min(f64::MAX);
    0.5 * beta.at(df / (df + square), square / (df + square)).0.below
}

impl Law for Student {
    fn tails(&self, cases: Cases, z: Lanes) -> Tails {
        Tails::from_one(
            z.above(0.0),
            tail(&self.beta.of(cases), cases.of(&self.df), z),
        )
    }

    fn crps(&self, z: Lanes) -> Terms {
        self.at_distance(z.abs()).0
    }

    fn squares(&self, z: Lanes) -> Tails<Terms> {
        let a = z.abs();
        let (crps, above, beyond) = self.at_distance(a);
        let doubled = tail(
            &Beta::with_half(self.df - 0.5, self.doubled_step),
            self.df,
            a,
        );
        let outer = (Terms::from(beyond) - a * above) * above - self.half_mean_difference * doubled;
        Tails::from_outer(z.above(0.0), outer, crps)
    }
}
