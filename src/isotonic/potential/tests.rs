//! Checks the potential CRPS against isotonic regression by brute force.
//!
//! The code under test updates one fit as the threshold θ rises. Here the fit is made afresh at
//! each θ, from the min–max formula. Forecasts are whole numbers below 12 and observations whole
//! numbers below 9, so there are many ties, and a score is a sum over the whole numbers θ.

use super::{Series, potential_crps};
use crate::drivers::Control;
use crate::isotonic::tests::scrambled;

/// The fitted probability that y > θ, given the forecast x.
///
/// Take the frequency of y > θ among the cases with forecasts in a range that holds x. The fit is
/// the greatest, over the range's lower ends, of the least frequency over its upper ends.
fn fitted(fcst: &[f64], obs: &[f64], weights: &[f64], theta: f64, x: f64) -> f64 {
    let mean = |low: f64, high: f64| {
        let inside = (0..fcst.len()).filter(|&i| low <= fcst[i] && fcst[i] <= high);
        let (events, all) = inside.fold((0.0, 0.0), |(events, all), i| {
            let weight = weights[i];
            (events + weight * f64::from(obs[i] > theta), all + weight)
        });
        events / all
    };
    let values = || (0..12).map(f64::from);
    let lowest = |low| {
        let means = values().filter(|&high| high >= x).map(|h| mean(low, h));
        means.fold(1.0, f64::min)
    };
    let lows = values().filter(|&low| low <= x);
    lows.map(lowest).fold(0.0, f64::max)
}

#[test]
fn each_case_scores_its_squared_residuals() {
    const REGIONS: u32 = 5;
    for seed in 0..70 {
        // `scrambled(seed, n, limit)` gives n whole numbers below the limit.
        let n = seed;
        let mut obs = scrambled(seed, n, 9);
        obs.sort_by(f64::total_cmp);
        let noise = scrambled(seed + 1000, n, 8);
        let signal = obs.iter().map(|y| (y * f64::from(seed % 3) / 4.0).floor());
        let fcst: Vec<_> = signal.zip(noise).map(|(x, e)| x + e).collect();
        let weights = scrambled(seed + 2000, n, 4);
        // Region r has the weight 1 from r upwards. Its mass for case i is that weight integrated
        // from the case's observation to the next larger one. `masses` has a row for each region.
        let mass = |r: u32, i: usize| {
            let next = obs[(i + 1).min(obs.len() - 1)];
            next.max(r.into()) - obs[i].max(r.into())
        };
        let masses = (0..REGIONS).flat_map(|r| (0..obs.len()).map(move |i| mass(r, i)));
        let masses: Vec<_> = masses.collect();
        let series = Series {
            fcst: &fcst,
            weights: Some(&weights),
            masses: &masses,
            regions: REGIONS as usize,
        };
        // All the cases are one series, run on one thread. `out` has a row for each case.
        let mut out = vec![f64::NAN; masses.len()];
        let control = Control::new(false, &|| false);
        potential_crps(series, &[0, obs.len()], &mut out, &control).unwrap();
        for i in (0..obs.len()).filter(|&i| weights[i] > 0.0) {
            let squared = |theta: u32| {
                let p = fitted(&fcst, &obs, &weights, theta.into(), fcst[i]);
                (p - f64::from(obs[i] > theta.into())).powi(2)
            };
            let terms: Vec<_> = (0..9).map(squared).collect();
            for (r, score) in out[i * series.regions..][..series.regions]
                .iter()
                .enumerate()
            {
                let expected: f64 = terms[r..].iter().sum();
                assert!((score - expected).abs() < 1e-13, "seed {seed}, case {i}");
            }
        }
    }
}
