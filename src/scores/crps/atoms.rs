//! A weighted sum of quantile scores: the integrand of an ensemble and of a set of quantiles.

use crate::regions::{Curve, Integrand, Ramp, Sides, Split, Tail, Values};
use crate::scores::point::families::{Family, Interval, Quantile, Smooth};
use crate::simd::{Real, add, lanewise, times};

/// Rows are summed in runs of this many, so that a large ensemble does not drift.
const RUN: usize = 256;

/// For each lane's case, the sum over rows of `k` times the weight's integral between `x` and `y`.
pub struct Atoms<'a, const L: usize> {
    pub x: &'a [[f64; L]],
    pub k: &'a [[f64; L]],
    pub y: [f64; L],
}

impl<const L: usize> Integrand for Atoms<'_, L> {
    fn against(&self, lane: usize, curve: &Curve) -> Split {
        let rows = self.x.iter().zip(self.k).filter(|(_, k)| k[lane] > 0.0);
        rows.fold(Split::default(), |total, (x, k)| {
            total + Quantile.against(x[lane], self.y[lane], curve) * k[lane]
        })
    }

    fn flat(&self, a: Values, b: Values, height: f64, out: &mut [f64]) {
        let (a, b, mut scores) = (&a.lanes::<L>(), &b.lanes::<L>(), [0.0; L]);
        let totals = &mut scores;
        lanewise!(L, |zero, at| {
            let (a, b, y) = (zero.load(a, at), zero.load(b, at), zero.load(&self.y, at));
            let mut total = zero;
            for (x, k) in self.x.chunks(RUN).zip(self.k.chunks(RUN)) {
                let mut part = zero;
                for (x, k) in x.iter().zip(k) {
                    let width = Interval::new(zero.load(x, at), y, a, b).width();
                    part += zero.load(k, at) * width;
                }
                total += part;
            }
            times(b.if_above(a, zero.splat(height), zero), total).store(totals, at);
        });
        add(out, &scores);
    }

    fn ramp(&self, a: Values, b: Values, out: Sides) {
        let (a, b, mut scores) = (&a.lanes::<L>(), &b.lanes::<L>(), Split::both([0.0; L]));
        let totals = &mut scores;
        lanewise!(L, |zero, at| {
            let ramp = Ramp::new(zero.load(a, at), zero.load(b, at));
            let (y, mut total) = (zero.load(&self.y, at), Split::both(zero));
            for (x, k) in self.x.chunks(RUN).zip(self.k.chunks(RUN)) {
                let mut part = Split::both(zero);
                for (x, k) in x.iter().zip(k) {
                    let interval = Interval::new(zero.load(x, at), y, ramp.a, ramp.b);
                    part = part + Quantile.ramp(interval, ramp, zero.load(k, at));
                }
                total = total + part;
            }
            total
                .scaled(zero.splat(Quantile::RAMP))
                .over(ramp.b - ramp.a)
                .store(totals, at);
        });
        out.copy_from(&scores);
    }

    fn smooth(&self, tail: &'static Tail, centre: Values, scale: Values, out: Sides) {
        let (centre, scale) = (&centre.lanes::<L>(), &scale.lanes::<L>());
        let mut scores = Split::both([0.0; L]);
        let totals = &mut scores;
        lanewise!(L, |zero, at| {
            let (centre, scale) = (zero.load(centre, at), zero.load(scale, at));
            let (y, mut total) = (zero.load(&self.y, at), Split::both(zero));
            for (x, k) in self.x.iter().zip(self.k) {
                let smooth = Smooth {
                    tail,
                    centre,
                    scale,
                };
                let sides = Quantile.smooth(zero.load(x, at), y, smooth);
                total = total + sides.scaled(zero.load(k, at));
            }
            total.over(zero.splat(1.0)).store(totals, at);
        });
        out.copy_from(&scores);
    }
}
