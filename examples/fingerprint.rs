//! Prints a hash of every bit of a broad, seeded sample of results, a line for each kind.
//!
//! Two machines agree if their outputs do. `make check-platforms` sets ARM against x86 with it.

use std::hash::{DefaultHasher, Hash, Hasher};

use tailscore::{Error, Estimator, Family, Float, Interpolation, Regions, Score, Weight};

/// No multiple of any vector's width.
const CASES: usize = 1237;

/// Draws by integer arithmetic alone, so that the inputs are the same everywhere.
struct Random(u64);

impl Random {
    fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0 = self.0.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1);
        low + (high - low) * ((self.0 >> 11) as f64 / (1u64 << 53) as f64)
    }

    /// A value from each range for each case, of which a few are missing.
    fn cases(&mut self, ranges: &[(f64, f64)]) -> Vec<f64> {
        let each = ranges.iter().cycle().take(CASES * ranges.len());
        each.map(|&(low, high)| match self.between(low, high) {
            _ if self.between(0.0, 1.0) < 0.002 => f64::NAN,
            value => value,
        })
        .collect()
    }
}

/// Each score, with the range of each value of a forecast.
type Sample = (String, Score, Vec<(f64, f64)>);

fn scores() -> Result<Vec<Sample>, Error> {
    let (wide, unit, scale) = ((0.01, 8.0), (0.0, 1.0), (0.1, 3.0));
    let rising = vec![(0.0, 0.3), (0.3, 0.6), (0.6, 1.0)];
    let cdf = |interpolation| Score::cdf_crps(&[0.5, 2.0, 5.0], interpolation);
    let own = Score::quantile(0.5)?.with_function(&[0.0, 4.0], &[&[6.0, 8.0, 2.0]])?;
    let mut all = vec![
        (Score::squared_error(), vec![wide]),
        (Score::absolute_error(), vec![wide]),
        (Score::quantile(0.9)?, vec![wide]),
        (Score::expectile(0.2)?, vec![wide]),
        (Score::huber(1.5)?, vec![wide]),
        (own, vec![wide]),
        (Score::brier(), vec![unit]),
        (Score::log_loss(), vec![unit]),
        (Score::ensemble_crps(5, Estimator::Fair)?, vec![wide; 5]),
        (Score::ensemble_crps(51, Estimator::Ecdf)?, vec![wide; 51]),
        (Score::quantile_crps(&[0.1, 0.5, 0.9])?, rising.clone()),
        (cdf(Interpolation::Linear)?, rising.clone()),
        (cdf(Interpolation::Step)?, rising),
    ];
    for power in [-1.0, 1.0, 1.5, 1.8, 2.0, 3.0] {
        all.push((Score::tweedie_deviance(power)?, vec![wide]));
    }
    let mut named: Vec<_> = all
        .into_iter()
        .map(|(score, ranges)| (format!("{score:?}"), score, ranges))
        .collect();
    for (family, ranges) in [
        (Family::Normal, vec![wide, scale]),
        (Family::Logistic, vec![wide, scale]),
        (Family::StudentT, vec![(1.5, 30.0), wide, scale]),
        (
            Family::TruncatedNormal,
            vec![(-2.0, 0.0), scale, wide, scale],
        ),
        (Family::Gamma, vec![wide, unit, scale]),
        (Family::LogNormal, vec![scale, unit, scale]),
        (Family::Weibull, vec![(0.5, 5.0), unit, scale]),
        (
            Family::GeneralizedExtremeValue,
            vec![(-0.5, 0.5), wide, scale],
        ),
        (Family::GeneralizedPareto, vec![(-0.5, 0.5), unit, scale]),
        (Family::Poisson, vec![wide, unit]),
        (Family::NegativeBinomial, vec![wide, (0.2, 0.9), unit]),
    ] {
        let bounded = [&ranges[..], &[unit, (6.0, 9.0)]].concat();
        named.push((
            format!("{family:?}"),
            Score::distribution_crps(family),
            ranges,
        ));
        named.push((
            format!("censored {family:?}"),
            Score::censored_crps(family),
            bounded,
        ));
    }
    Ok(named)
}

fn regions(cuts: &[f64]) -> Result<Vec<(&'static str, Regions)>, Error> {
    let square = Weight::chebyshev(&[0.0, 3.0], &[&[0.375, 0.5, 0.125]])?;
    Ok(vec![
        ("whole", Regions::whole()),
        ("cuts", Regions::rectangular(&[0.4, 5.0])?),
        ("ramps", Regions::trapezoidal(&[(0.2, 0.7), (4.0, 6.0)])?),
        ("cuts by case", Regions::rectangular_per_case(&[cuts])?),
        ("normal", Regions::split(&Weight::normal(0.5, 1.0)?)),
        ("logistic", Regions::split(&Weight::logistic(3.0, 0.5)?)),
        ("arctan", Regions::split(&Weight::arctan(2.0, 1.0)?)),
        ("polynomial", Regions::split(&square)),
        (
            "levels",
            Regions::thresholds(&[0.5, 4.0], &[1.0, 3.0], true)?,
        ),
    ])
}

fn print(name: &str, results: &[Vec<f64>]) {
    let mut hasher = DefaultHasher::new();
    for value in results.concat() {
        // Processors differ in the sign of the NaN that they make.
        (!value.is_nan())
            .then_some(value.to_bits())
            .hash(&mut hasher);
    }
    println!("{:016x} {name}", hasher.finish());
}

fn report<T: Float>(
    (name, score, _): &Sample,
    regions: &[(&str, Regions)],
    [fcst, obs, weights]: &[Vec<T>; 3],
) -> Result<(), Error> {
    let name = format!("{name} in {}", std::any::type_name::<T>());
    for (kind, regions) in regions {
        let mut results = score.per_case(regions, fcst, obs)?;
        results.push(score.mean(regions, fcst, obs)?);
        results.push(score.weighted_mean(regions, fcst, obs, weights)?);
        print(&format!("{name}, {kind}"), &results);
    }
    let thresholds: Vec<_> = (0..80).map(|step| f64::from(step) / 10.0).collect();
    if let Ok(curve) = score.murphy(fcst, obs, Some(weights), &thresholds) {
        print(&format!("{name}, curve"), &[curve.under, curve.over]);
    }
    if let Ok(fit) = score.recalibrate(fcst, obs, Some(weights)) {
        print(&format!("{name}, isotonic fit"), &[fit]);
    }
    Ok(())
}

#[allow(clippy::cast_possible_truncation)] // on purpose, for the kernels that read f32
fn main() -> Result<(), Error> {
    let mut random = Random(0);
    let regions = regions(&random.cases(&[(0.0, 6.0)]))?;
    for sample in scores()? {
        let outcomes = if sample.2.len() == 1 {
            sample.2[0]
        } else {
            (0.0, 8.0)
        };
        let weights = (0..CASES).map(|_| random.between(0.0, 1.0)).collect();
        let data = [random.cases(&sample.2), random.cases(&[outcomes]), weights];
        report(&sample, &regions, &data)?;
        let narrow = data.map(|values| values.iter().map(|&value| value as f32).collect());
        report::<f32>(&sample, &regions, &narrow)?;
    }
    Ok(())
}
