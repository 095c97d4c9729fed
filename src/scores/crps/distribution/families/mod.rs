//! One file for each family. To add one, write its [`Law`](super::law::Law) and list it here.

mod gamma;
mod gev;
mod logistic;
mod lognormal;
mod negative_binomial;
mod normal;
mod pareto;
mod poisson;
mod student;
mod truncated_normal;
mod weibull;

use super::law::Description;

/// A family of distributions, with its parameters in order. They are those of `scipy.stats`.
///
/// Below, z = (outcome − loc)/scale. Shapes outside the given ranges are an error.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Family {
    /// `loc, scale`: the mean and the standard deviation.
    Normal,
    /// `loc, scale`: the CDF is 1/(1 + exp(−z)).
    Logistic,
    /// `df, loc, scale`, for 0.6 to 1e12 degrees of freedom.
    StudentT,
    /// `a, b, loc, scale`: a normal distribution, given that a ≤ z ≤ b. Either may be infinite.
    /// They must be at least 0.001 apart, with a ≤ 100 and b ≥ −100.
    TruncatedNormal,
    /// `a, loc, scale`: the density is proportional to z^(a − 1) exp(−z), for a from 0.01 to 1e7.
    Gamma,
    /// `s, loc, scale`: ln z is normal with mean 0 and standard deviation s, from 1e-4 to 15.
    LogNormal,
    /// `c, loc, scale`: the CDF is 1 − exp(−z^c), for c from 0.02 to 2e4.
    Weibull,
    /// `c, loc, scale`: the CDF is exp(−(1 − cz)^(1/c)), for c from −1.6 to 30. The usual ξ is −c.
    GeneralizedExtremeValue,
    /// `c, loc, scale`: the CDF is 1 − (1 + cz)^(−1/c), for c from −100 to 1.6.
    GeneralizedPareto,
    /// `mu, loc`: loc plus a count whose mean is mu, from 0 to 1e8.
    Poisson,
    /// `n, p, loc`: loc plus the failures before the nth success, for n from 1e-100 to 1e12, p
    /// from 1e-9 to 1, and a mean of at most 1e8.
    NegativeBinomial,
}

const FAMILIES: [(Family, &Description); 11] = [
    (Family::Normal, &normal::FAMILY),
    (Family::Logistic, &logistic::FAMILY),
    (Family::StudentT, &student::FAMILY),
    (Family::TruncatedNormal, &truncated_normal::FAMILY),
    (Family::Gamma, &gamma::FAMILY),
    (Family::LogNormal, &lognormal::FAMILY),
    (Family::Weibull, &weibull::FAMILY),
    (Family::GeneralizedExtremeValue, &gev::FAMILY),
    (Family::GeneralizedPareto, &pareto::FAMILY),
    (Family::Poisson, &poisson::FAMILY),
    (Family::NegativeBinomial, &negative_binomial::FAMILY),
];

impl Family {
    pub(super) fn description(self) -> &'static Description {
        FAMILIES[self as usize].1
    }

    /// The family of this name in `scipy.stats`, such as `"genextreme"`; but `"normal"`.
    #[must_use]
    pub fn named(name: &str) -> Option<Self> {
        let found = FAMILIES.iter().find(|(_, family)| family.name == name);
        found.map(|&(family, _)| family)
    }
}

/// What most families use.
mod prelude {
    pub use super::super::law::{Bulk, Cases, Counts, Description, Law, Tails, Terms};
    pub(super) use super::super::special;
    pub use super::super::steps::Stepped;
    pub use crate::simd::Lanes;
    pub(super) use crate::simd::vectorized;

    pub const FROM_ZERO: [Lanes; 2] = [Lanes::ZERO, Lanes::INFINITY];
}
