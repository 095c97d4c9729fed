//! The fit against every other place to cut, at thresholds all over the range.

use super::{Functional, Sample, recalibrate};
use crate::drivers::Control;

const UNCAPPED: Option<(f64, f64)> = Some((f64::INFINITY, f64::INFINITY));

fn fitted(functional: Functional, fcst: &[f64], obs: &[f64], weights: &[f64]) -> Vec<f64> {
    let (mut out, weights) = (vec![f64::NAN; obs.len()], Some(weights));
    let sample = Sample { fcst, obs, weights };
    let control = Control::new(false, &|| false);
    recalibrate(functional, sample, &[0, obs.len()], &mut out, &control).unwrap();
    out
}

/// Whole numbers below `count`, in no simple order.
pub(super) fn scrambled(seed: u32, length: u32, count: u32) -> Vec<f64> {
    let mixed = |i: u32| {
        (i * 31 + seed * 977)
            .wrapping_pow(3)
            .wrapping_mul(2_654_435_761)
            >> 12
    };
    (0..length).map(|i| f64::from(mixed(i) % count)).collect()
}

#[test]
fn no_cut_is_better_at_any_threshold() {
    for seed in 0..200 {
        let level = [0.0, 0.1, 0.5, 0.75, 1.0][seed as usize % 5];
        let caps = [None, UNCAPPED, Some((0.5, 2.0))][seed as usize % 3];
        let fcst = scrambled(seed, seed % 40, 9);
        let noise = scrambled(seed + 1000, seed % 40, 7);
        let obs: Vec<_> = fcst.iter().zip(noise).map(|(x, e)| x / 2.0 + e).collect();
        let weights = scrambled(seed + 2000, seed % 40, 4);
        let fit = fitted(Functional { level, caps }, &fcst, &obs, &weights);
        for (i, j) in (0..fit.len()).flat_map(|i| (0..fit.len()).map(move |j| (i, j))) {
            assert!(fcst[i] > fcst[j] || fit[i] <= fit[j], "seed {seed}");
        }
        for theta in (-1..110).map(|step| f64::from(step) / 10.0) {
            let identified = |i: usize| {
                let k = if obs[i] <= theta { 1.0 - level } else { -level };
                let size = |(under, over): (f64, f64)| (theta - obs[i]).clamp(-under, over).abs();
                weights[i] * k * caps.map_or(1.0, size)
            };
            let loss = |acts: &dyn Fn(usize) -> bool| -> f64 {
                (0..fit.len()).filter(|&i| acts(i)).map(identified).sum()
            };
            let fitted_loss = loss(&|i| fit[i] > theta);
            for cut in 0..10 {
                let other = loss(&|i| fcst[i] >= f64::from(cut));
                assert!(fitted_loss <= other + 1e-12, "seed {seed} at {theta}");
            }
        }
    }
}

#[test]
fn extreme_values_are_fitted_within_their_range() {
    let obs = [f64::MAX, -f64::MAX, 5e-324, 0.0, f64::MAX, 1.0];
    for caps in [None, UNCAPPED, Some((1.0, 1.0))] {
        let functional = Functional { level: 0.5, caps };
        let fit = fitted(functional, &[1., 2., 3., 4., 5., 6.], &obs, &[1e308; 6]);
        assert!(fit.is_sorted() && fit.iter().all(|x| x.is_finite()));
    }
}
