//! The crate's public scores, over slices.

use std::fmt;
use std::sync::Arc;

use crate::array::{Float, View};
use crate::drivers::{Arguments, Control, Job, Kernel, Summary};
use crate::error::{Error, Result, filled, require};
use crate::regions::Regions;
use crate::scores::crps::{Cdf, Ensemble, Quantiles};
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
    /// It joins its values.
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
    kernel: Arc<dyn Kernel>,
    items: Option<usize>,
}

impl fmt::Debug for Score {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Score::{}", self.name)
    }
}

impl Score {
    fn new(name: &'static str, kernel: impl Kernel + 'static, items: Option<usize>) -> Self {
        let kernel = Arc::new(kernel);
        Self {
            name,
            kernel,
            items,
        }
    }

    fn for_mean(name: &'static str, measure: Measure, probabilities: bool) -> Self {
        Self::new(name, Point::symmetric(true, measure, probabilities), None)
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
        Self::new("absolute_error", kernel, None)
    }

    /// The pinball loss, for the `alpha`-quantile.
    ///
    /// # Errors
    /// Unless `0 < alpha < 1`.
    pub fn quantile(alpha: f64) -> Result<Self> {
        let kernel = Point::new(alpha, None, Measure::Uniform(1.0), false)?;
        Ok(Self::new("quantile", kernel, None))
    }

    /// `|1{y < x} − alpha| (x − y)²`, for the `alpha`-expectile.
    ///
    /// # Errors
    /// Unless `0 < alpha < 1`.
    pub fn expectile(alpha: f64) -> Result<Self> {
        let kernel = Point::new(alpha, UNCAPPED, Measure::Uniform(2.0), false)?;
        Ok(Self::new("expectile", kernel, None))
    }

    /// `(x − y)²/2` up to `|x − y| = nu` and linear beyond, for the Huber mean.
    ///
    /// # Errors
    /// Unless `nu` is positive.
    pub fn huber(nu: f64) -> Result<Self> {
        let kernel = Point::new(0.5, Some((nu, nu)), Measure::Uniform(2.0), false)?;
        Ok(Self::new("huber", kernel, None))
    }

    /// The Tweedie deviance: `power` 1 is the Poisson deviance, and 2 the gamma deviance.
    ///
    /// # Errors
    /// Unless `power` lies in [−100, 0] or [1, 100].
    pub fn tweedie_deviance(power: f64) -> Result<Self> {
        let valid = power.is_finite() && (power <= 0.0 || power >= 1.0);
        require(valid, "power must be finite, and at most 0 or at least 1")?;
        let measure = if power == 0.0 {
            Measure::Uniform(4.0)
        } else {
            Measure::Power(power)
        };
        let kernel = Point::new(0.5, UNCAPPED, measure, false)?;
        Ok(Self::new("tweedie_deviance", kernel, None))
    }

    /// The CRPS of ensembles of `members` members. A NaN member is dropped.
    ///
    /// # Errors
    /// If there are no members, or only one for [`Estimator::Fair`].
    pub fn ensemble_crps(members: usize, estimator: Estimator) -> Result<Self> {
        let kernel = Ensemble::new(members, estimator == Estimator::Fair, None)?;
        Ok(Self::new("ensemble_crps", kernel, Some(members)))
    }

    /// Twice the mean pinball loss of quantiles at `levels`: the weighted interval score.
    ///
    /// # Errors
    /// Unless there are levels, all strictly between 0 and 1.
    pub fn quantile_crps(levels: &[f64]) -> Result<Self> {
        Ok(Self::new(
            "quantile_crps",
            Quantiles::new(levels)?,
            Some(levels.len()),
        ))
    }

    /// The CRPS of CDFs given at `thresholds`, which are 0 below the first and 1 from the last on.
    ///
    /// # Errors
    /// Unless there are finite thresholds that increase strictly.
    pub fn cdf_crps(thresholds: &[f64], interpolation: Interpolation) -> Result<Self> {
        let kernel = Cdf::new(thresholds.to_vec(), interpolation == Interpolation::Step)?;
        Ok(Self::new("cdf_crps", kernel, Some(thresholds.len())))
    }

    /// For each region, the score of each case. A missing case is NaN.
    ///
    /// # Errors
    /// If the lengths do not match, or a value is infinite or outside the score's domain.
    pub fn per_case<T: Float>(
        &self,
        regions: &Regions,
        fcst: &[T],
        obs: &[T],
    ) -> Result<Vec<Vec<f64>>> {
        let planes = self.run(regions, (fcst, obs), None, Summary::PerCase)?;
        let plane = |region: usize| planes[region * obs.len()..][..obs.len()].to_vec();
        Ok((0..regions.count()).map(plane).collect())
    }

    /// For each region, the mean score of the cases that are not missing; NaN if there are none.
    ///
    /// # Errors
    /// As for [`Score::per_case`].
    pub fn mean<T: Float>(&self, regions: &Regions, fcst: &[T], obs: &[T]) -> Result<Vec<f64>> {
        self.run(regions, (fcst, obs), None, MEANS)
    }

    /// [`Score::mean`] with a weight for each case.
    ///
    /// # Errors
    /// As for [`Score::per_case`], and if a weight is negative, infinite or NaN.
    pub fn weighted_mean<T: Float>(
        &self,
        regions: &Regions,
        fcst: &[T],
        obs: &[T],
        weights: &[T],
    ) -> Result<Vec<f64>> {
        expect_len("weights", weights.len(), Some(obs.len()))?;
        self.run(
            regions,
            (fcst, obs),
            Some(View::of_slice("weights", weights)),
            MEANS,
        )
    }

    fn run<T: Float>(
        &self,
        regions: &Regions,
        (fcst, obs): (&[T], &[T]),
        weights: Option<View>,
        summary: Summary,
    ) -> Result<Vec<f64>> {
        expect_len(
            "fcst",
            fcst.len(),
            obs.len().checked_mul(self.items.unwrap_or(1)),
        )?;
        let mut fcst = View::of_slice("fcst", fcst);
        if let Some(items) = self.items {
            (fcst.shape, fcst.strides) = (vec![obs.len(), items], vec![items.cast_signed(), 1]);
        }
        let job = Job::new(Arguments {
            regions,
            systems: vec![(&*self.kernel, vec![fcst])],
            obs: View::of_slice("obs", obs),
            knots: Vec::new(),
            weights,
            groups: Vec::new(),
        })?;
        let keep: &[usize] = if summary == Summary::PerCase {
            &[0]
        } else {
            &[]
        };
        let mut out = filled(0.0, job.output_shape(summary, keep).iter().product())?;
        job.run(
            summary,
            keep,
            &mut out,
            &Control::new(job.is_large(), &|| false),
        )?;
        Ok(out)
    }
}

const UNCAPPED: Option<(f64, f64)> = Some((f64::INFINITY, f64::INFINITY));
const MEANS: Summary = Summary::Means { skip_missing: true };

fn expect_len(name: &str, len: usize, needed: Option<usize>) -> Result<()> {
    if Some(len) == needed {
        return Ok(());
    }
    let needed = needed.unwrap_or(usize::MAX);
    Err(Error::Shape(format!(
        "{name} has {len} values, but obs calls for {needed}"
    )))
}
