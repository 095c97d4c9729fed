//! The updated fit against the min–max formula for isotonic regression, at every threshold.

use super::{Series, potential_crps};
use crate::drivers::Control;
use crate::isotonic::tests::scrambled;

/// The fit of y > θ for the forecast x: the highest of the lowest means of ranges around x.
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
        let mut obs = scrambled(seed, seed, 9);
        obs.sort_by(f64::total_cmp);
        let noise = scrambled(seed + 1000, seed, 8);
        let signal = obs.iter().map(|y| (y * f64::from(seed % 3) / 4.0).floor());
        let fcst: Vec<_> = signal.zip(noise).map(|(x, e)| x + e).collect();
        let weights = scrambled(seed + 2000, seed, 4);
        // Region r has the weight 1 from r upwards.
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
