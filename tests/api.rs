//! The crate as a Rust user sees it. Expected values are worked by hand from the definitions.

use tailscore::{Error, Estimator, Family, Interpolation, Regions, Score, Weight};

fn assert_close(got: &[f64], expected: &[f64]) {
    assert_eq!(got.len(), expected.len());
    for (got, expected) in got.iter().zip(expected) {
        assert!(
            (got - expected).abs() <= 1e-12 * expected,
            "{got} is not {expected}"
        );
    }
}

fn scattered(len: usize, step: f64) -> Vec<f64> {
    (0..len).map(|i| 20.0 * (i as f64 * step).sin()).collect()
}

#[test]
fn point_scores_count_only_the_thresholds_in_the_region() -> Result<(), Error> {
    let above_2 = Regions::new(&[Weight::rectangular(2.0, f64::INFINITY)?]);
    for (score, expected) in [
        (Score::quantile(0.25)?, 2.25),
        (Score::absolute_error(), 3.0),
        (Score::expectile(0.25)?, 11.25),
        (Score::squared_error(), 15.0),
        (Score::huber(2.0)?, 5.5),
        (Score::tweedie_deviance(1.0)?, 2.0 * (3.0 - 2.5f64.ln())),
    ] {
        assert_close(&score.mean(&above_2, &[5.0], &[1.0])?, &[expected]);
    }
    Ok(())
}

#[test]
fn scores_of_probabilities() -> Result<(), Error> {
    let (whole, fcst, obs) = (Regions::whole(), [0.25], [1.0]);
    assert_close(&Score::brier().mean(&whole, &fcst, &obs)?, &[0.5625]);
    assert_close(&Score::log_loss().mean(&whole, &fcst, &obs)?, &[4f64.ln()]);
    Ok(())
}

#[test]
fn every_form_of_the_crps() -> Result<(), Error> {
    let crps = |score: Score, fcst: &[f64], obs| score.mean(&Regions::whole(), fcst, &[obs]);
    let ensemble = |estimator| Score::ensemble_crps(3, estimator);
    let cdf = |interpolation| Score::cdf_crps(&[0.0, 1.0], interpolation);
    assert_close(
        &crps(ensemble(Estimator::Ecdf)?, &[1.0, f64::NAN, 3.0], 2.0)?,
        &[0.5],
    );
    assert_close(
        &crps(ensemble(Estimator::Fair)?, &[3.0, 1.0, 2.0], 0.0)?,
        &[4.0 / 3.0],
    );
    assert_close(
        &crps(cdf(Interpolation::Linear)?, &[0.2, 0.8], 3.0)?,
        &[2.28],
    );
    assert_close(&crps(cdf(Interpolation::Step)?, &[0.2, 0.8], 3.0)?, &[2.04]);
    assert_close(
        &crps(Score::quantile_crps(&[0.25, 0.75])?, &[1.0, 3.0], 0.0)?,
        &[1.5],
    );
    Ok(())
}

#[test]
fn nothing_cancels_far_from_zero() -> Result<(), Error> {
    let ramp = Regions::trapezoidal(&[(0.0, 10.0)])?;
    let parts = Score::squared_error().mean(&ramp, &[101_325.5f32], &[101_325.0])?;
    assert_eq!(parts, [0.0, 0.25]);
    Ok(())
}

#[test]
fn parts_sum_to_the_whole() -> Result<(), Error> {
    let (fcst, obs) = (scattered(1001, 12.9898), scattered(1001, 78.233));
    let squares = fcst.iter().zip(&obs).map(|(x, y)| (x - y).powi(2));
    let whole = squares.sum::<f64>() / 1001.0;
    for regions in [
        Regions::rectangular(&[-5.0, 10.0])?,
        Regions::trapezoidal(&[(-5.0, 0.0), (0.0, 10.0)])?,
        Regions::split(&Weight::piecewise_linear(
            &[0.0, 1.0, 4.0],
            &[0.2, 1.0, 0.5],
        )?),
        Regions::split(&Weight::arctan(10.0, 1.0)?),
        Regions::split(&Weight::normal(10.0, 1.0)?),
        Regions::split(&Weight::logistic(10.0, 1.0)?),
    ] {
        let parts = Score::squared_error().mean(&regions, &fcst, &obs)?;
        assert_eq!(parts.len(), regions.count());
        assert_close(&[parts.iter().sum()], &[whole]);
    }
    Ok(())
}

#[test]
fn missing_cases_are_nan_and_left_out_of_means() -> Result<(), Error> {
    let (score, whole) = (Score::squared_error(), Regions::whole());
    let (fcst, obs) = ([1.0, 3.0, f64::NAN], [0.0; 3]);
    let each = &score.per_case(&whole, &fcst, &obs)?[0];
    assert!(each[..2] == [1.0, 9.0] && each[2].is_nan());
    assert_eq!(
        score.weighted_mean(&whole, &fcst, &obs, &[1.0, 3.0, 5.0])?,
        [7.0]
    );
    assert!(score.mean::<f64>(&whole, &[], &[])?[0].is_nan());
    Ok(())
}

#[test]
fn errors_are_typed_and_give_the_place() {
    let mean = |fcst: &[f64]| Score::brier().mean(&Regions::whole(), fcst, &[0.0, 1.0]);
    assert!(matches!(Score::quantile(1.0), Err(Error::Parameter(_))));
    assert!(matches!(
        Score::tweedie_deviance(1e9),
        Err(Error::Parameter(_))
    ));
    assert!(matches!(
        Regions::rectangular(&[2.0, 1.0]),
        Err(Error::Parameter(_))
    ));
    assert!(matches!(mean(&[0.5]), Err(Error::Shape(_))));
    let error = mean(&[0.5, 1.5]).unwrap_err();
    assert_eq!(
        error.to_string(),
        "fcst[1] is 1.5, but it must lie in [0, 1]"
    );
}

#[test]
fn the_callers_pool_does_not_change_the_bits() -> Result<(), Error> {
    let (fcst, obs) = (scattered(300_007, 12.9898), scattered(300_007, 78.233));
    let (score, regions) = (Score::huber(2.0)?, Regions::trapezoidal(&[(8.0, 12.0)])?);
    let [one, seven] = [1, 7].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        pool.unwrap().install(|| score.mean(&regions, &fcst, &obs))
    });
    assert_eq!(one?, seven?);
    Ok(())
}

/// Processors differ in what their own minimum and maximum make of NaN.
#[test]
fn a_long_mean_leaves_out_missing_cases_and_finds_infinities() -> Result<(), Error> {
    let (score, regions) = (Score::squared_error(), Regions::rectangular(&[10.0])?);
    let nan = f32::NAN;
    let fcst = [8.0, nan, 30.0, nan, 12.0].repeat(1001);
    let mut obs = [11.0, 30.0, nan, nan, 11.0].repeat(1001);
    assert_eq!(score.mean(&regions, &fcst, &obs)?, [4.0, 1.0]);
    obs[4001] = f32::NEG_INFINITY;
    let refused = score.mean(&regions, &fcst, &obs);
    assert!(matches!(refused, Err(Error::Value { index, .. }) if index == [4001]));
    Ok(())
}

#[test]
fn a_distribution_is_its_parameters_in_order() -> Result<(), Error> {
    let whole = Regions::whole();
    // Each of these is exponential from 1 on with mean 2, whose CRPS at 1 is 1.
    for (family, shape) in [
        (Family::Gamma, 1.0),
        (Family::Weibull, 1.0),
        (Family::GeneralizedPareto, 0.0),
    ] {
        let fcst = [shape, 1.0f32, 2.0, shape, 1.0, 2.0];
        let crps = Score::distribution_crps(family);
        assert_close(&crps.per_case(&whole, &fcst, &[1.0, -2.0])?[0], &[1.0, 4.0]);
        assert!(crps.mean::<f64>(&whole, &[], &[])?[0].is_nan());
        assert!(matches!(
            crps.mean(&whole, &fcst, &[1.0]),
            Err(Error::Shape(_))
        ));
    }
    // Failures before the first head, but at most 2: the tails above 0 and 1 are 1/2 and 1/4.
    let counts = Score::censored_crps(Family::NegativeBinomial);
    assert_close(
        &counts.mean(&whole, &[1.0, 0.5, 0.0, 0.0, 2.0], &[0.0])?,
        &[0.3125],
    );
    let fcst = [3.0, 0.0, 1.0, 0.5, 0.0, 1.0];
    let diverging = Score::distribution_crps(Family::StudentT).mean(&whole, &fcst, &[0.0; 2]);
    assert_eq!(
        diverging.unwrap_err().to_string(),
        "df[1] is 0.5, but it must lie in [0.6, 1e12]"
    );
    Ok(())
}

#[test]
fn thresholds_give_brier_scores_under_either_rule_for_ties() {
    let crps = Score::ensemble_crps(4, Estimator::Ecdf).unwrap();
    let brier = |inclusive| {
        let levels = Regions::thresholds(&[2.0, 3.5], &[1.0, 2.0], inclusive).unwrap();
        crps.mean(&levels, &[1.0, 2.0, 3.0, 4.0], &[2.0]).unwrap()
    };
    assert_eq!(brier(false), [0.25, 0.125]);
    assert_eq!(brier(true), [0.0625, 0.125]);
    assert!(Regions::thresholds(&[1.0], &[], false).is_err());
    assert!(Regions::thresholds(&[f64::NAN], &[1.0], false).is_err());
    assert!(Regions::thresholds(&[1.0], &[-1.0], false).is_err());
}

#[test]
fn recalibration_weighs_cases_and_passes_over_missing_ones() {
    let (fcst, obs) = ([1.0, f64::NAN, 2.0], [4.0, 9.0, 0.0]);
    let fit = Score::squared_error().recalibrate(&fcst, &obs, Some(&[3.0, 1.0, 1.0]));
    let fit = fit.unwrap();
    assert!((fit[0] - 3.0).abs() < 1e-15 && fit[1].is_nan() && fit[2] == fit[0]);
    let crps = Score::ensemble_crps(1, Estimator::Ecdf).unwrap();
    assert!(crps.recalibrate(&fcst, &obs, None).is_err());
}

#[test]
fn knots_for_each_case() -> Result<(), Error> {
    let (score, fcst, obs) = (Score::absolute_error(), [4.0, 4.0, 4.0], [0.0, 0.0, 0.0]);
    let ramps = Regions::trapezoidal_per_case(&[(&[0.0, 2.0, f64::NAN], &[4.0, 6.0, 1.0])])?;
    assert_close(&score.mean(&ramps, &fcst, &obs)?, &[2.75, 1.25]);
    let levels = Regions::thresholds_per_case(&[&[1.0, 5.0, 3.0]], &[2.0], false)?;
    assert_eq!(score.per_case(&levels, &fcst, &obs)?, [[1.0, 0.0, 1.0]]);
    let too_few = score.mean(&Regions::rectangular_per_case(&[&[1.0]])?, &fcst, &obs);
    assert!(matches!(too_few, Err(Error::Shape(_))));
    let crossed = Regions::rectangular_per_case(&[&[1.0, 3.0, 1.0], &[2.0; 3]])?;
    let refused = score.mean(&crossed, &fcst, &obs);
    assert!(matches!(refused, Err(Error::Value { .. })));
    Ok(())
}

#[test]
fn weighted_totals_merge_into_the_mean_of_all() -> Result<(), Error> {
    let (score, whole) = (Score::absolute_error(), Regions::whole());
    let mut totals = score.totals::<f64>(&whole, &[], &[], None)?;
    assert!(totals.mean()[0].is_nan());
    totals.merge(&score.totals(&whole, &[1.0, 3.0], &[0.0; 2], Some(&[1.0, 3.0]))?)?;
    totals.merge(&score.totals(&whole, &[6.0], &[0.0], None)?)?;
    assert_eq!((totals.mean(), totals.count), (vec![3.2], 3));
    let halves = score.totals(&Regions::rectangular(&[0.0])?, &[6.0], &[0.0], None)?;
    assert!(totals.merge(&halves).is_err());
    Ok(())
}

#[test]
fn the_murphy_curve_of_an_ensemble_is_its_brier_score() -> Result<(), Error> {
    let (score, nan) = (Score::ensemble_crps(3, Estimator::Ecdf)?, f64::NAN);
    let fcst = [3.0, nan, 1.0, nan, nan, nan, 0.0, 0.0, 9.0];
    let (obs, weights) = ([2.0, 0.0, 0.0], [1.0, 5.0, 3.0]);
    let curve = score.murphy(&fcst, &obs, Some(&weights), &[1.5, 2.5])?;
    assert_close(&curve.under, &[0.25 / 4.0, 0.0]);
    assert_close(&curve.over, &[1.0 / 12.0, (0.25 + 1.0 / 3.0) / 4.0]);
    assert!(score.murphy(&fcst, &obs, None, &[2.0, 1.0]).is_err());
    assert!(score.murphy(&[nan; 3], &[0.0], None, &[1.0])?.under[0].is_nan());
    Ok(())
}

#[test]
fn functions_that_leave_their_range_are_refused() {
    assert!(Weight::chebyshev(&[0.0, 1.0], &[&[0.5, 0.6]]).is_err());
    let falling = Score::absolute_error().with_function(&[0.0, 1.0], &[&[0.0, -1.0]]);
    assert!(falling.is_err());
}
