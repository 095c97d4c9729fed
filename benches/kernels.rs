//! The kernels alone, on data that stay in the cache. Run with `cargo bench`.

use divan::Bencher;
use divan::counter::ItemsCount;
use tailscore::{Estimator, Regions, Score, Weight};

const VALUES: usize = 16_384;
const REGIONS: [&str; 4] = ["whole", "cut", "ramp", "smooth"];

fn main() {
    divan::main();
}

fn regions(name: &str) -> Regions {
    match name {
        "cut" => Regions::rectangular(&[10.0]).unwrap(),
        "ramp" => Regions::trapezoidal(&[(8.0, 12.0)]).unwrap(),
        "smooth" => Regions::split(&Weight::normal(10.0, 2.0).unwrap()),
        _ => Regions::whole(),
    }
}

fn scattered(len: usize, step: f64) -> Vec<f64> {
    (0..len).map(|i| 20.0 * (i as f64 * step).sin()).collect()
}

fn time_mean(bencher: Bencher, score: &Score, name: &str, items: usize) {
    let (cases, regions) = (VALUES / items, regions(name));
    let (fcst, obs) = (scattered(cases * items, 12.9898), scattered(cases, 78.233));
    let parts: f64 = score.mean(&regions, &fcst, &obs).unwrap().iter().sum();
    let whole = score.mean(&Regions::whole(), &fcst, &obs).unwrap()[0];
    assert!((parts / whole - 1.0).abs() < 1e-10);
    bencher
        .counter(ItemsCount::new(cases))
        .bench(|| score.mean(&regions, &fcst, &obs));
}

#[divan::bench(args = REGIONS)]
fn squared_error(bencher: Bencher, regions: &str) {
    time_mean(bencher, &Score::squared_error(), regions, 1);
}

#[divan::bench(args = REGIONS)]
fn quantile(bencher: Bencher, regions: &str) {
    time_mean(bencher, &Score::quantile(0.9).unwrap(), regions, 1);
}

#[divan::bench(args = REGIONS)]
fn huber(bencher: Bencher, regions: &str) {
    time_mean(bencher, &Score::huber(2.0).unwrap(), regions, 1);
}

#[divan::bench(args = REGIONS)]
fn ensemble_of_51(bencher: Bencher, regions: &str) {
    let score = Score::ensemble_crps(51, Estimator::Ecdf).unwrap();
    time_mean(bencher, &score, regions, 51);
}
