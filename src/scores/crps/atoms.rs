//! A weighted sum of quantile scores: the integrand of an ensemble and of a set of quantiles.
//!
//! Each member or quantile x is an *atom*. It adds a constant k, its share, to the integrand at
//! every threshold between x and the observation y. The arrays have a row for each atom, and a lane
//! (a column) for each of `L` cases.
//!
//! `Integrand` has a method for each kind of cell in a region's weight: `flat` for a constant on
//! `[a, b)`, `ramp` for a linear piece, `smooth` for a sigmoid, and `against` for any. A `Split`
//! holds the integrals against the rising curve and against 1 minus it. `lanewise!` runs its body
//! on one SIMD vector of lanes after another, starting at the lane `at`.

use crate::murphy::{Side, Spans};
use crate::regions::{Curve, Integrand, Ramp, Sides, Split, Tail, Values};
use crate::scores::point::families::{Family, Interval, Quantile, Smooth};
use crate::simd::{Real, add, clamp, lanewise, max, min, times, vectorized, width};

/// Rows are summed in runs of this many, so that a large ensemble does not drift.
pub const RUN: usize = 256;
/// The quick formula for a sigmoid loses digits where the score is below this share of its scale.
const SHORT: f64 = 1.0 / 256.0;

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
        let mut scores = [0.0; L];
        let totals = &mut scores;
        lanewise!(L, |zero, at| {
            let ends = (a, b);
            let (a, b) = (a.load_padded(zero, at), b.load_padded(zero, at));
            let total = match ends {
                (Values::Same(f64::NEG_INFINITY), _) => self.distance(
                    zero,
                    at,
                    #[inline(always)]
                    |t| min(t, b),
                ),
                (_, Values::Same(f64::INFINITY)) => self.distance(
                    zero,
                    at,
                    #[inline(always)]
                    |t| max(t, a),
                ),
                _ => self.distance(
                    zero,
                    at,
                    #[inline(always)]
                    |t| clamp(t, a, b),
                ),
            };
            times(b.if_above(a, zero.splat(height), zero), total).store(totals, at);
        });
        add(out, &scores);
    }

    fn ramp(&self, a: Values, b: Values, out: Sides) {
        let mut scores = Split::both([0.0; L]);
        let totals = &mut scores;
        lanewise!(L, |zero, at| {
            let ramp = Ramp::new(a.load_padded(zero, at), b.load_padded(zero, at));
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

    /// The sigmoid is a step and a remainder, and each member takes one look-up of the remainder's
    /// antiderivative. That cancels in a case whose score is small beside the scale, so such a case
    /// is done member by member.
    fn smooth(&self, tail: &'static Tail, centre: Values, scale: Values, out: Sides) {
        let (centre, scale) = (&centre.lanes::<L>(), &scale.lanes::<L>());
        let (mut scores, mut inaccurate) = (Split::both([0.0; L]), [0.0; L]);
        let (totals, flags) = (&mut scores, &mut inaccurate);
        let mut values = vec![[0.0; L]; self.x.len() + 1];
        let rows = &mut values[..];
        lanewise!(L, |zero, at| {
            let (centre, scale) = (zero.load(centre, at), zero.load(scale, at));
            for (x, row) in std::iter::once(&self.y).chain(self.x).zip(rows.iter_mut()) {
                ((zero.load(x, at) - centre).abs() / scale).store(row, at);
            }
        });
        look_up(tail, values.as_flattened_mut());
        let (at_y, at_x) = (&values[0], &values[1..]);
        lanewise!(L, |zero, at| {
            let (centre, scale) = (zero.load(centre, at), zero.load(scale, at));
            let (y, at_y) = (zero.load(&self.y, at), zero.load(at_y, at));
            let [
                // The step's integrals on each side of the centre; the remainder's integral; the
                // total share of the members that differ from y; and the greatest distance from y.
                mut below,
                mut above,
                mut remainder,
                mut shares,
                mut farthest,
            ] = [zero; 5];
            for ((x, k), at_x) in self.x.iter().zip(self.k).zip(at_x) {
                let (x, k) = (zero.load(x, at), zero.load(k, at));
                below += k * (min(x, centre) - min(y, centre)).abs();
                above += k * (max(x, centre) - max(y, centre)).abs();
                remainder += x.if_above(y, k, zero - k) * (zero.load(at_x, at) - at_y);
                shares += (x - y).abs().if_above(zero, k, zero);
                farthest = max((x - y).abs(), farthest);
            }
            let (falling, rising) = (below - scale * remainder, above + scale * remainder);
            let (falling, rising) = (max(falling, zero), max(rising, zero));
            Split { falling, rising }.store(totals, at);
            let (one, large) = (zero.splat(1.0), farthest + scale + (y - centre).abs());
            let overflows = large.if_above(zero.splat(1e300), one, zero);
            let smallest_accurate = zero.splat(SHORT) * shares * scale * (one + at_y.abs());
            smallest_accurate
                .if_above(below + above, one, overflows)
                .store(flags, at);
        });
        if inaccurate.contains(&1.0) {
            self.smooth_by_member(tail, (centre, scale), &inaccurate, &mut scores);
        }
        out.copy_from(&scores);
    }
}

impl<const L: usize> Atoms<'_, L> {
    /// The sum of `k` times the distance from `x` to `y`, once both are `clamped` to a cell.
    #[inline(always)]
    fn distance<R: Real>(&self, zero: R, at: usize, clamped: impl Fn(R) -> R) -> R {
        let (y, mut total) = (clamped(zero.load(&self.y, at)), zero);
        for (x, k) in self.x.chunks(RUN).zip(self.k.chunks(RUN)) {
            let mut part = zero;
            for (x, k) in x.iter().zip(k) {
                part += zero.load(k, at) * (clamped(zero.load(x, at)) - y).abs();
            }
            total += part;
        }
        total
    }

    /// For Murphy curves: gives each of `sides` the constant span between each atom and y, times
    /// the case's weight. In each lane, the rows below y must come first.
    pub fn push_sorted<const N: usize>(
        &self,
        weights: &(impl Iterator<Item = f64> + Clone),
        sides: &mut [Spans<N>],
    ) {
        let below = vectorized!({
            let mut below = [0; L];
            for row in self.x {
                for ((below, x), y) in below.iter_mut().zip(row).zip(&self.y) {
                    *below += usize::from(x < y);
                }
            }
            below
        });
        for out in sides {
            let side = out.side;
            for (lane, weight) in weights.clone().enumerate() {
                let rows = match side {
                    Side::Under => 0..below[lane],
                    Side::Over => below[lane]..self.x.len(),
                };
                let steps = self.x[rows.clone()].iter().zip(&self.k[rows]);
                out.push_steps(
                    side,
                    self.y[lane],
                    steps.map(|(x, k)| (x[lane], weight * k[lane])),
                );
            }
        }
    }

    /// Sets the scores of the lanes where `wanted` is 1.
    fn smooth_by_member(
        &self,
        tail: &'static Tail,
        (centre, scale): (&[f64; L], &[f64; L]),
        wanted: &[f64; L],
        scores: &mut Split<[f64; L]>,
    ) {
        let mut all = Split::both([0.0; L]);
        let totals = &mut all;
        lanewise!(L, |zero, at| {
            if wanted[at..at + width(zero)].contains(&1.0) {
                let (centre, scale) = (zero.load(centre, at), zero.load(scale, at));
                let smooth = Smooth {
                    tail,
                    centre,
                    scale,
                };
                let (y, mut total) = (zero.load(&self.y, at), Split::both(zero));
                for (x, k) in self.x.iter().zip(self.k) {
                    let sides = Quantile.smooth(zero.load(x, at), y, smooth);
                    total = total + sides.scaled(zero.load(k, at));
                }
                total.over(zero.splat(1.0)).store(totals, at);
            }
        });
        for lane in (0..L).filter(|&lane| wanted[lane] == 1.0) {
            (scores.falling[lane], scores.rising[lane]) = (all.falling[lane], all.rising[lane]);
        }
    }
}

/// Replaces each distance by the tail's integral. Inlined, this would use slow gathers.
#[inline(never)]
fn look_up(tail: &Tail, distances: &mut [f64]) {
    for distance in distances {
        *distance = tail.integral(*distance);
    }
}
