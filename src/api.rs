//! The crate's public scores: the one place that builds a kernel.
//!
//! A *kernel* is the object that scores blocks of cases, and a [`Score`] wraps one. `scoring.rs`
//! has the methods that run it. In the formulas, x is the forecast and y the observation.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use crate::drivers::Kernel;
use crate::error::{Error, Result, require};
use crate::murphy::AnyPiecewise;
use crate::regions::Table;
#[cfg(feature = "python")]
use crate::scores::auxiliary::{Given, Panels, Primitive};
use crate::scores::crps::{Cdf, Distribution, Ensemble, Family, Quantiles};
#[cfg(feature = "python")]
use crate::scores::crps::{Probability, Uncovered};
use crate::scores::point::{Measure, Point};

/// How an ensemble's CRPS is estimated.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// The CRPS of the members' own distribution.
    Ecdf,
    /// An unbiased estimate for the distribution that they were drawn from.
    Fair,
}

/// What a CDF does between its thresholds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Interpolation {
    /// It is linear between the thresholds.
    Linear,
    /// It holds each value until the next threshold.
    Step,
}

/// A consistent score or a proper scoring rule. Smaller is better.
///
/// A CRPS takes several forecast values for each observation, one case after another:
///
/// ```
/// use tailscore::{Estimator, Regions, Score};
///
/// let crps = Score::ensemble_crps(2, Estimator::Ecdf)?;
/// let members = [1.0f32, 3.0, 2.0, 2.0];
/// let by_region = crps.per_case(&Regions::whole(), &members, &[2.0f32, 2.0])?;
/// assert_eq!(by_region, [[0.5, 0.0]]);
/// # Ok::<(), tailscore::Error>(())
/// ```
#[derive(Clone)]
pub struct Score {
    name: &'static str,
    pub(crate) kernel: Arc<dyn Kernel>,
    /// The same kernel, if it has exact Murphy curves.
    pub(crate) piecewise: Option<Arc<dyn AnyPiecewise>>,
}

impl fmt::Debug for Score {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Score::{}", self.name)
    }
}

impl Score {
    /// The kernel that the binding calls `name`, for forecasts of `items` values each.
    #[cfg(feature = "python")]
    pub(crate) fn named(name: &str, parameters: &[f64], items: usize) -> Result<Self> {
        let weights = || (!parameters.is_empty()).then(|| parameters.to_vec());
        match (name, parameters) {
            ("squared_error", []) => Ok(Self::squared_error()),
            ("brier", []) => Ok(Self::brier()),
            ("log_loss", []) => Ok(Self::log_loss()),
            ("absolute_error", []) => Ok(Self::absolute_error()),
            ("quantile", &[alpha]) => Self::quantile(alpha),
            ("expectile", &[alpha]) => Self::expectile(alpha),
            ("huber", &[alpha, under, over]) => Self::capped("huber", alpha, (under, over)),
            ("tweedie_deviance", &[power]) => Self::tweedie_deviance(power),
            ("ecdf_crps", _) => Self::ensemble(items, Estimator::Ecdf, weights()),
            ("fair_crps", _) => Self::ensemble(items, Estimator::Fair, weights()),
            ("quantile_crps", levels) => Self::quantile_crps(levels),
            // "Ragged" means that a case may lack some of the levels.
            ("ragged_quantile_crps", levels) => Ok(Self::new(
                "ragged_quantile_crps",
                Quantiles::new(levels, None, true)?,
            )),
            ("weighted_quantile_crps" | "weighted_ragged_quantile_crps", _) => {
                let (levels, weights) = parameters.split_at(parameters.len() / 2);
                let kernel = Quantiles::new(levels, Some(weights), name.contains("ragged"))?;
                Ok(Self::new("weighted_quantile_crps", kernel))
            }
            ("linear_cdf_crps", knots) => Self::cdf_crps(knots, Interpolation::Linear),
            ("step_cdf_crps", knots) => Self::cdf_crps(knots, Interpolation::Step),
            // These are not scores. They serve the Python package, and are in `scores::auxiliary`.
            ("panels", []) => Ok(Self::without_curves("panels", Panels)),
            ("given", []) => Ok(Self::without_curves("given", Given)),
            ("primitive", [0.0]) => Ok(Self::without_curves("weight", Primitive::Weight)),
            ("primitive", [1.0]) => Ok(Self::without_curves("g", Primitive::G)),
            ("primitive", [2.0]) => Ok(Self::without_curves("phi", Primitive::Phi)),
            _ => Self::of_family(name, parameters)
                .ok_or_else(|| Error::Parameter(format!("unknown kernel {name}{parameters:?}"))),
        }
    }

    /// The kernel of a family, such as `gamma_crps`. The first parameter says whether it is censored.
    #[cfg(feature = "python")]
    fn of_family(name: &str, parameters: &[f64]) -> Option<Self> {
        let ((family, kind), (&censored, rest)) =
            (name.rsplit_once('_')?, parameters.split_first()?);
        let kernel = Distribution::named(family, censored != 0.0)?;
        match (kind, rest) {
            ("crps", []) => Some(Self::without_curves("distribution_crps", kernel)),
            ("tail", []) => Some(Self::without_curves("tail", Probability(kernel))),
            ("uncovered", &[low, high]) => Some(Self::without_curves(
                "uncovered",
                Uncovered(kernel, (low, high)),
            )),
            _ => None,
        }
    }

    pub(crate) fn new(name: &'static str, kernel: impl Kernel + AnyPiecewise) -> Self {
        let kernel = Arc::new(kernel);
        Self {
            name,
            piecewise: Some(kernel.clone()),
            kernel,
        }
    }

    /// A score whose kernel has no exact Murphy curves.
    pub(crate) fn without_curves(name: &'static str, kernel: impl Kernel) -> Self {
        Self {
            name,
            kernel: Arc::new(kernel),
            piecewise: None,
        }
    }

    pub(crate) fn point(&self) -> Result<&Point> {
        let rule = || Error::Parameter(format!("{self:?} does not score point forecasts"));
        (&*self.kernel as &dyn Any).downcast_ref().ok_or_else(rule)
    }

    /// A score that is consistent for the mean. `measure` says how much each threshold counts: a
    /// uniform density of 4 gives the squared error. `probabilities` confines the data to [0, 1].
    fn for_mean(name: &'static str, measure: Measure, probabilities: bool) -> Self {
        Self::new(name, Point::symmetric(true, measure, probabilities))
    }

    /// A Huber score with `caps` for under- and over-forecasts. Infinite caps give an expectile
    /// score.
    fn capped(name: &'static str, alpha: f64, caps: (f64, f64)) -> Result<Self> {
        let kernel = Point::new(alpha, Some(caps), Measure::Uniform(2.0))?;
        Ok(Self::new(name, kernel))
    }

    fn ensemble(members: usize, estimator: Estimator, weights: Option<Vec<f64>>) -> Result<Self> {
        let kernel = Ensemble::new(members, estimator == Estimator::Fair, weights)?;
        Ok(Self::new("ensemble_crps", kernel))
    }

    /// `(x − y)²`, for the mean.
    #[must_use]
    pub fn squared_error() -> Self {
        Self::for_mean("squared_error", Measure::Uniform(4.0), false)
    }

    /// The squared error of a probability; the data must lie in [0, 1].
    #[must_use]
    pub fn brier() -> Self {
        Self::for_mean("brier", Measure::Uniform(4.0), true)
    }

    /// Minus the log of the probability given to the outcome; the data must lie in [0, 1].
    #[must_use]
    pub fn log_loss() -> Self {
        Self::for_mean("log_loss", Measure::Logit, true)
    }

    /// `|x − y|`, for the median.
    #[must_use]
    pub fn absolute_error() -> Self {
        let kernel = Point::symmetric(false, Measure::Uniform(2.0), false);
        Self::new("absolute_error", kernel)
    }

    /// The pinball loss, for the `alpha`-quantile.
    ///
    /// # Errors
    /// Unless `0 < alpha < 1`.
    pub fn quantile(alpha: f64) -> Result<Self> {
        let kernel = Point::new(alpha, None, Measure::Uniform(1.0))?;
        Ok(Self::new("quantile", kernel))
    }

    /// `|1{y < x} − alpha| (x − y)²`, for the `alpha`-expectile.
    ///
    /// # Errors
    /// Unless `0 < alpha < 1`.
    pub fn expectile(alpha: f64) -> Result<Self> {
        Self::capped("expectile", alpha, (f64::INFINITY, f64::INFINITY))
    }

    /// `(x − y)²/2` up to `|x − y| = nu` and linear beyond, for the Huber mean.
    ///
    /// # Errors
    /// Unless `nu` is positive.
    pub fn huber(nu: f64) -> Result<Self> {
        Self::capped("huber", 0.5, (nu, nu))
    }

    /// The Tweedie deviance: `power` 1 is the Poisson deviance, and 2 the gamma deviance.
    ///
    /// # Errors
    /// Unless `power` lies in [−100, 0] or [1, 100].
    pub fn tweedie_deviance(power: f64) -> Result<Self> {
        let valid = power.is_finite() && (power <= 0.0 || power >= 1.0);
        require(valid, "power must be finite, and at most 0 or at least 1")?;
        // A larger power would need too many panels in the quadrature.
        require(power.abs() <= 100.0, "power must lie between -100 and 100")?;
        let measure = if power == 0.0 {
            Measure::Uniform(4.0)
        } else {
            Measure::Power(power)
        };
        Ok(Self::for_mean("tweedie_deviance", measure, false))
    }

    /// This point score with a function of your own, which must be non-decreasing. It is g in
    /// Taggart (2022) for [`Score::quantile`], and φ′ for [`Score::expectile`] and [`Score::huber`].
    ///
    /// The function is given as for [`Weight::chebyshev`](crate::Weight::chebyshev).
    ///
    /// ```
    /// use tailscore::{Regions, Score};
    ///
    /// // g(t) = t² from 0 to 4.
    /// let score = Score::quantile(0.5)?.with_function(&[0.0, 4.0], &[&[6.0, 8.0, 2.0]])?;
    /// assert!((score.mean(&Regions::whole(), &[1.0], &[3.0])?[0] - 4.0).abs() < 1e-12);
    /// # Ok::<(), tailscore::Error>(())
    /// ```
    ///
    /// # Errors
    /// Unless the score is for point forecasts, or if the function is malformed or is found to
    /// decrease anywhere.
    pub fn with_function(&self, edges: &[f64], series: &[&[f64]]) -> Result<Self> {
        let slopes = Table::padded(edges, series)?.derivative();
        require(
            slopes.seems_within(0.0, f64::INFINITY),
            "the function must not fall",
        )?;
        self.with_slopes(slopes)
    }

    pub(crate) fn with_slopes(&self, slopes: Table) -> Result<Self> {
        let mut point = self.point()?.clone();
        point.measure = Measure::Table(Arc::new(slopes));
        Ok(Self::new("with_function", point))
    }

    /// The CRPS of ensembles of `members` members. A NaN member is dropped.
    ///
    /// # Errors
    /// If there are no members, or only one for [`Estimator::Fair`].
    pub fn ensemble_crps(members: usize, estimator: Estimator) -> Result<Self> {
        Self::ensemble(members, estimator, None)
    }

    /// Twice the mean pinball loss of quantiles at `levels`: the weighted interval score.
    ///
    /// # Errors
    /// Unless there are levels, all from 0 to 1.
    pub fn quantile_crps(levels: &[f64]) -> Result<Self> {
        Ok(Self::new(
            "quantile_crps",
            Quantiles::new(levels, None, false)?,
        ))
    }

    /// The CRPS of CDFs given at `thresholds`. Each is 0 below the first and 1 from the last on.
    ///
    /// # Errors
    /// Unless there are finite thresholds that increase strictly.
    pub fn cdf_crps(thresholds: &[f64], interpolation: Interpolation) -> Result<Self> {
        let kernel = Cdf::new(thresholds.to_vec(), interpolation == Interpolation::Step)?;
        Ok(Self::new("cdf_crps", kernel))
    }

    /// The CRPS of distributions. Each forecast is its [`Family`]'s parameters, in order.
    ///
    /// ```
    /// use tailscore::{Family, Regions, Score};
    ///
    /// // A gamma distribution of shape 1, at 0 and of scale 2, is exponential with mean 2.
    /// let crps = Score::distribution_crps(Family::Gamma);
    /// let parts = crps.mean(&Regions::rectangular(&[3.0])?, &[1.0, 0.0, 2.0], &[0.0])?;
    /// let above_3 = (-3.0f64).exp();
    /// assert!((parts[0] - (1.0 - above_3)).abs() < 1e-12 && (parts[1] - above_3).abs() < 1e-12);
    /// # Ok::<(), tailscore::Error>(())
    /// ```
    #[must_use]
    pub fn distribution_crps(family: Family) -> Self {
        Self::without_curves("distribution_crps", Distribution::new(family, false))
    }

    /// The CRPS of distributions whose probability beyond two bounds is moved onto them.
    ///
    /// Each forecast is its [`Family`]'s parameters, then the lower and the upper bound.
    ///
    /// ```
    /// use tailscore::{Family, Regions, Score};
    ///
    /// let crps = Score::censored_crps(Family::Logistic);
    /// let dry = crps.mean(&Regions::whole(), &[0.0, 1.0, 0.0, f64::INFINITY], &[0.0])?;
    /// assert!((dry[0] - (2f64.ln() - 0.5)).abs() < 1e-12);
    /// # Ok::<(), tailscore::Error>(())
    /// ```
    #[must_use]
    pub fn censored_crps(family: Family) -> Self {
        Self::without_curves("censored_crps", Distribution::new(family, true))
    }
}
