//! Against the definitions, one case and one threshold at a time.

use super::{Sample, Strategy, Thresholds, add_window_moments, curves, curves_by};
use crate::drivers::Control;
use crate::scores::point::{Measure, Point};

const CAPS: (f64, f64) = (0.75, 2.5);
const ALPHA: f64 = 0.3;

/// Values in [0, 10) on a coarse lattice, so that many tie with each other and with thresholds.
fn values(count: usize, seed: u64) -> Vec<f64> {
    let mut state = seed;
    let next = || {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        ((state >> 33) % 640) as f64 / 64.0
    };
    std::iter::repeat_with(next).take(count).collect()
}

fn huber(x: f64, y: f64, theta: f64) -> f64 {
    if x <= theta && theta < y {
        ALPHA * (y - theta).min(CAPS.0)
    } else if y <= theta && theta < x {
        (1.0 - ALPHA) * (theta - y).min(CAPS.1)
    } else {
        0.0
    }
}

fn serial() -> Control<'static> {
    Control::new(false, &|| false)
}

fn kernel() -> Point {
    Point::new(ALPHA, Some(CAPS), Measure::Uniform(2.0)).unwrap()
}

fn sample<'a>(kernel: &'a Point, forecast: &'a [f64], obs: &'a [f64], w: &'a [f64]) -> Sample<'a> {
    Sample {
        kernel,
        forecast,
        obs,
        weights: Some(w),
    }
}

#[test]
fn curves_match_the_definition_with_and_without_blocks() {
    let counts = (0..140).chain([2048, 2049, 4096, 4097, 300_000]);
    // With 600 cases, too many spans lie inside a block to be added one by one.
    // With 70,000, one task takes both sides.
    for (n, count) in counts
        .map(|count| (60, count))
        .chain([(600, 4097), (70_000, 40)])
    {
        let (kernel, x, y, w) = (kernel(), values(n, 1), values(n, 2), values(n, 3));
        let mut thresholds = values(count, 4);
        thresholds.sort_by(f64::total_cmp);
        let mut out = vec![0.0; 2 * count];
        curves(
            sample(&kernel, &x, &y, &w),
            &thresholds,
            false,
            &mut out,
            &serial(),
        )
        .unwrap();
        let (under, over) = out.split_at(count);
        for (i, &theta) in thresholds.iter().enumerate() {
            for (found, is_under) in [(under[i], true), (over[i], false)] {
                let cases = (0..n).filter(|&c| (x[c] < y[c]) == is_under);
                let expected: f64 = cases.map(|c| w[c] * huber(x[c], y[c], theta)).sum();
                assert!((found - expected).abs() <= 1e-13 * expected);
            }
        }
    }
}

#[test]
fn summing_points_directly_changes_no_bit() {
    let sizes = (1..40).map(|count| (60, count));
    for (n, count) in sizes.chain([(3000, 2048), (70_000, 64)]) {
        let (x, y, w) = (values(n, 1), values(n, 2), values(n, 3));
        let mut uneven = values(count, 4);
        uneven.sort_by(f64::total_cmp);
        let even: Vec<_> = (0..count).map(|i| 1.0 + i as f64 / 8.0).collect();
        for (caps, thresholds, from_left, weights) in [
            (None, &even, true, Some(&w[..])),
            (None, &uneven, false, None),
            (Some((f64::INFINITY, f64::INFINITY)), &even, false, None),
            (
                Some((f64::INFINITY, f64::INFINITY)),
                &uneven,
                true,
                Some(&w[..]),
            ),
        ] {
            let kernel = Point::new(ALPHA, caps, Measure::Uniform(2.0)).unwrap();
            let sample = Sample {
                weights,
                ..sample(&kernel, &x, &y, &w)
            };
            let direct = Strategy::quickest(sample, thresholds);
            assert_ne!(direct, Strategy::Spans);
            let [direct, plain] = [direct, Strategy::Spans].map(|strategy| {
                let (mut out, all) = (vec![0.0; 2 * count], Thresholds::new(thresholds, from_left));
                curves_by(strategy, sample, &all, &mut out, &serial()).unwrap();
                out
            });
            assert_eq!(direct, plain, "{n} cases, {count} thresholds");
        }
    }
}

#[test]
fn window_moments_match_the_definition_for_every_lag() {
    let (kernel, y, w) = (kernel(), values(40, 1), values(40, 2));
    let (a, b) = (values(40, 3), values(40, 4));
    let starts = [0, 1, 2, 5, 6, 7, 15, 16, 18, 19, 30, 31, 40];
    let times = starts.len() - 1;
    let thresholds: Vec<f64> = (0..50).map(|i| f64::from(i) / 5.0).collect();
    for lag in 0..times {
        let (mut squares, mut products) = (vec![0.0; 50], vec![0.0; 50]);
        let systems = [sample(&kernel, &a, &y, &w), sample(&kernel, &b, &y, &w)];
        let out = (&mut squares[..], &mut products[..]);
        let weights =
            add_window_moments(systems, &starts, lag, &thresholds, out, &serial()).unwrap();
        for (i, &theta) in thresholds.iter().enumerate() {
            let mut expected = [0.0; 3];
            for end in 0..times + lag {
                let cases = starts[end.saturating_sub(lag)]..starts[times.min(end + 1)];
                let gap = |c: usize| huber(a[c], y[c], theta) - huber(b[c], y[c], theta);
                let d: f64 = cases.clone().map(|c| w[c] * gap(c)).sum();
                let weight: f64 = w[cases].iter().sum();
                for (sum, term) in expected
                    .iter_mut()
                    .zip([d * d, d * weight, weight * weight])
                {
                    *sum += term;
                }
            }
            for (found, expected) in [squares[i], products[i], weights].iter().zip(expected) {
                assert!((found - expected).abs() < 1e-9, "lag {lag}, θ = {theta}");
            }
        }
    }
}
