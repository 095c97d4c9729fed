//! Running the crate's public scores over slices.

use std::any::Any;

use crate::api::Score;
use crate::array::{Float, View};
use crate::drivers::{Arguments, Control, Job, Operand, Summary};
use crate::error::{Error, Result, filled, require};
use crate::isotonic::{self, Functional};
use crate::murphy;
use crate::regions::Regions;
use crate::scores::crps::Distribution;

/// Sums of scores, to which those of other cases can be added. They come from [`Score::totals`].
///
/// The public fields are the whole state, so they can be stored or sent anywhere.
#[derive(Debug, Clone, PartialEq)]
pub struct Totals {
    /// For each region, the sum of weight × score.
    pub sums: Vec<f64>,
    /// The sum of the weights of the cases that were not missing.
    pub weight: f64,
    /// The number of those cases.
    pub count: u64,
}

impl Totals {
    /// Adds the totals of other cases, which must be for the same score and regions.
    ///
    /// # Errors
    /// If they have another number of regions.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        let alike = self.sums.len() == other.sums.len();
        require(alike, "totals must have the same number of regions")?;
        for (sum, more) in self.sums.iter_mut().zip(&other.sums) {
            *sum += more;
        }
        self.weight += other.weight;
        self.count += other.count;
        Ok(())
    }

    /// For each region, the mean score; NaN if there are no cases.
    #[must_use]
    pub fn mean(&self) -> Vec<f64> {
        self.sums.iter().map(|sum| sum / self.weight).collect()
    }
}

/// A Murphy curve, in two parts whose sum is the mean elementary score at each threshold.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Murphy {
    /// From the cases whose outcome was above the threshold.
    pub under: Vec<f64>,
    /// From the others.
    pub over: Vec<f64>,
}

/// The cases that are not missing, in `f64`.
struct Complete {
    positions: Vec<usize>,
    fcst: Vec<f64>,
    obs: Vec<f64>,
    weights: Option<Vec<f64>>,
}

impl Score {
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
        self.run(regions, (fcst, obs), Some(weights), MEANS)
    }

    /// The sums behind a mean, for cases that come in batches.
    ///
    /// ```
    /// use tailscore::{Regions, Score};
    ///
    /// let (score, regions) = (Score::squared_error(), Regions::rectangular(&[10.0])?);
    /// let mut totals = score.totals(&regions, &[8.0], &[11.0], None)?;
    /// totals.merge(&score.totals(&regions, &[12.0, f64::NAN], &[11.0, 0.0], None)?)?;
    /// assert_eq!((totals.mean(), totals.count), (vec![4.0, 1.0], 2));
    /// # Ok::<(), tailscore::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`Score::weighted_mean`].
    #[allow(clippy::cast_possible_truncation, clippy::cast_sign_loss)] // a count of cases
    pub fn totals<T: Float>(
        &self,
        regions: &Regions,
        fcst: &[T],
        obs: &[T],
        weights: Option<&[T]>,
    ) -> Result<Totals> {
        let mut sums = self.run(regions, (fcst, obs), weights, Summary::Totals)?;
        let (weight, count) = (sums[regions.count()], sums[regions.count() + 1] as u64);
        sums.truncate(regions.count());
        require(weight.is_finite(), "the weights must have a finite sum")?;
        Ok(Totals {
            sums,
            weight,
            count,
        })
    }

    /// The Murphy curve at rising `thresholds`: the mean loss of someone who acts at each one.
    ///
    /// It takes O(n log k + k) time for n values and k thresholds. For a CRPS it is a Brier score.
    ///
    /// ```
    /// use tailscore::Score;
    ///
    /// let score = Score::quantile(0.75)?;
    /// let curve = score.murphy(&[1.0, 6.0], &[3.0, 4.0], None, &[0.0, 2.0, 5.0])?;
    /// assert_eq!((curve.under, curve.over), (vec![0.0, 0.375, 0.0], vec![0.0, 0.0, 0.125]));
    /// # Ok::<(), tailscore::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`Score::weighted_mean`]; unless the thresholds are finite and rise; and for a
    /// distribution, whose curve is its [`Score::mean`] under [`Regions::thresholds`].
    pub fn murphy<T: Float>(
        &self,
        fcst: &[T],
        obs: &[T],
        weights: Option<&[T]>,
        thresholds: &[f64],
    ) -> Result<Murphy> {
        let rule =
            || Error::Parameter(format!("for the curve of {self:?} use Regions::thresholds"));
        let kernel = self.piecewise.as_deref().ok_or_else(rule)?;
        let finite = thresholds.iter().all(|theta| theta.is_finite());
        let rising = thresholds.is_sorted_by(|a, b| a < b);
        require(finite && rising, "thresholds must be finite and rise")?;
        let cases = self.complete(fcst, obs, weights)?;
        let sample = murphy::Sample {
            kernel,
            forecast: &cases.fcst,
            obs: &cases.obs,
            weights: cases.weights.as_deref(),
        };
        let mut sums = filled(0.0, 2 * thresholds.len())?;
        if !thresholds.is_empty() {
            let control = Control::new(true, &|| false);
            murphy::curves(sample, thresholds, false, &mut sums, &control)?;
        }
        let total = sample
            .weights
            .map_or(sample.obs.len() as f64, |weights| weights.iter().sum());
        for sum in &mut sums {
            *sum /= total;
        }
        let over = sums.split_off(thresholds.len());
        Ok(Murphy { under: sums, over })
    }

    /// Scoring the cases checks them, and shows which are missing.
    fn complete<T: Float>(&self, fcst: &[T], obs: &[T], weights: Option<&[T]>) -> Result<Complete> {
        let whole = Regions::whole();
        if weights.is_some() {
            // Only to check the weights.
            self.totals(&whole, fcst, obs, weights)?;
        }
        let scores = self.run(&whole, (fcst, obs), None, Summary::PerCase)?;
        let positions: Vec<_> = (0..obs.len()).filter(|&at| !scores[at].is_nan()).collect();
        let kept = |all: &[T]| -> Vec<f64> {
            let width = all.len() / obs.len().max(1);
            let rows = positions.iter().flat_map(|at| &all[at * width..][..width]);
            rows.map(|&value| value.into()).collect()
        };
        Ok(Complete {
            fcst: kept(fcst),
            obs: kept(obs),
            weights: weights.map(kept),
            positions,
        })
    }

    /// The kernel's operands, from the values of `cases` forecasts.
    fn operands<'a, T: Float>(&self, fcst: &'a [T], cases: usize) -> Result<Vec<View<'a>>> {
        let distribution = (&*self.kernel as &dyn Any).downcast_ref::<Distribution>();
        let names = distribution.map_or_else(|| vec!["fcst"], Distribution::parameters);
        let items = self
            .piecewise
            .as_ref()
            .map_or(names.len(), |kernel| kernel.width());
        expect_len("fcst", fcst.len(), cases.checked_mul(items))?;
        let operands = self.kernel.operands((f64::NEG_INFINITY, f64::INFINITY));
        let axes = if let Operand::Several(_) = operands[0] {
            2
        } else {
            1
        };
        let view = |(origin, name)| View {
            origin,
            shape: [cases, items][..axes].to_vec(),
            strides: [items.cast_signed(), 1][..axes].to_vec(),
            ..View::of_slice(name, fcst)
        };
        Ok(names.into_iter().enumerate().map(view).collect())
    }

    /// The best forecasts that keep the order of `fcst`, and its ties: its isotonic regression
    /// for this score's functional. They are the best in every region. A missing case is NaN.
    ///
    /// What they save is the score's miscalibration, on these same cases:
    ///
    /// ```
    /// use tailscore::{Regions, Score};
    ///
    /// let (score, regions) = (Score::squared_error(), Regions::rectangular(&[4.0])?);
    /// let (fcst, obs) = ([1.0, 2.0, 3.0, 4.0], [1.0, 4.0, 2.0, 8.0]);
    /// let mended = score.recalibrate(&fcst, &obs, None)?;
    /// assert_eq!(mended, [1.0, 3.0, 3.0, 8.0]);
    /// assert_eq!(score.mean(&regions, &fcst, &obs)?, [1.25, 4.0]);
    /// assert_eq!(score.mean(&regions, &mended, &obs)?, [0.5, 0.0]);
    /// # Ok::<(), tailscore::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`Score::weighted_mean`], and unless the score is for point forecasts.
    pub fn recalibrate<T: Float>(
        &self,
        fcst: &[T],
        obs: &[T],
        weights: Option<&[T]>,
    ) -> Result<Vec<f64>> {
        let point = self.point()?;
        let cases = self.complete(fcst, obs, weights)?;
        let sample = isotonic::Sample {
            fcst: &cases.fcst,
            obs: &cases.obs,
            weights: cases.weights.as_deref(),
        };
        let cases = &cases.positions;
        let ((level, caps), control) = (point.functional(), Control::new(false, &|| false));
        let (functional, mut fitted) = (Functional { level, caps }, filled(0.0, cases.len())?);
        isotonic::recalibrate(functional, sample, &[0, cases.len()], &mut fitted, &control)?;
        let (lowest, mut out) = (point.fcst_rule().low, filled(f64::NAN, obs.len())?);
        for (&case, value) in cases.iter().zip(fitted) {
            out[case] = value.max(lowest);
        }
        Ok(out)
    }

    /// Runs a job on the slices. The result has a row for each region: of each case's score, or of
    /// one mean or sum. Totals end with the sum of the weights and the count.
    fn run<T: Float>(
        &self,
        regions: &Regions,
        (fcst, obs): (&[T], &[T]),
        weights: Option<&[T]>,
        summary: Summary,
    ) -> Result<Vec<f64>> {
        let knots = regions.arrays.iter();
        let knots: Vec<_> = knots.map(|knot| View::of_slice("knots", knot)).collect();
        let weights = weights.map(|weights| View::of_slice("weights", weights));
        for view in knots.iter().chain(&weights) {
            expect_len(view.name, view.shape[0], Some(obs.len()))?;
        }
        let job = Job::new(Arguments {
            regions,
            systems: vec![(&*self.kernel, self.operands(fcst, obs.len())?)],
            obs: View::of_slice("obs", obs),
            knots,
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
