//! A weighted sum of quantile scores: the integrand of an ensemble and of a set of quantiles.

use super::linear::{Family, Interval, Quantile};
use crate::regions::{Curve, Integrand, Sides, Split, Values};
use crate::simd::{add, times, vectorized};

/// Rows are summed in runs of this many, so that a large ensemble does not drift.
const RUN: usize = 256;

/// For each lane's case, the sum over rows of `k` times the weight's integral between `x` and `y`.
pub struct Atoms<'a, const L: usize> {
    pub x: &'a [[f64; L]],
    pub k: &'a [[f64; L]],
    pub y: [f64; L],
}

impl<const L: usize> Atoms<'_, L> {
    #[inline(always)]
    fn runs(&self) -> impl Iterator<Item = impl Iterator<Item = (&[f64; L], &[f64; L])>> {
        let runs = self.x.chunks(RUN).zip(self.k.chunks(RUN));
        runs.map(|(x, k)| x.iter().zip(k))
    }
}

impl<const L: usize> Integrand for Atoms<'_, L> {
    fn against(&self, lane: usize, curve: &Curve) -> Split {
        let rows = self.x.iter().zip(self.k).filter(|(_, k)| k[lane] > 0.0);
        rows.fold(Split::default(), |total, (x, k)| {
            total + Quantile.against(x[lane], self.y[lane], curve) * k[lane]
        })
    }

    fn flat(&self, a: Values, b: Values, height: f64, out: &mut [f64]) {
        vectorized!({
            let (a, b, y) = (a.lanes::<L>(), b.lanes::<L>(), self.y);
            let mut total = [0.0; L];
            for run in self.runs() {
                let mut part = [0.0; L];
                for (x, k) in run {
                    for i in 0..L {
                        part[i] += k[i] * Interval::new(x[i], y[i], a[i], b[i]).width();
                    }
                }
                add(&mut total, &part);
            }
            for (i, out) in out.iter_mut().enumerate() {
                *out += times(if a[i] < b[i] { height } else { 0.0 }, total[i]);
            }
        });
    }

    fn ramp(&self, a: Values, b: Values, out: Sides) {
        vectorized!({
            let (a, b, y) = (a.lanes::<L>(), b.lanes::<L>(), self.y);
            let slope: [f64; L] = std::array::from_fn(|i| Curve::slope(a[i], b[i]));
            let mut total = [[0.0; L]; 2];
            for run in self.runs() {
                let (mut falling, mut rising) = ([0.0; L], [0.0; L]);
                for (x, k) in run {
                    for i in 0..L {
                        let interval = Interval::new(x[i], y[i], a[i], b[i]);
                        let sides = Quantile.ramp(interval, a[i], b[i], slope[i]);
                        falling[i] += k[i] * sides.falling;
                        rising[i] += k[i] * sides.rising;
                    }
                }
                add(&mut total[0], &falling);
                add(&mut total[1], &rising);
            }
            out.add_each(|i| {
                let (falling, rising) = (total[0][i], total[1][i]);
                Split { falling, rising }.map(|side| times(f64::from(a[i] < b[i]), side))
            });
        });
    }
}
