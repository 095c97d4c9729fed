//! Testing a ratio of two mean scores by Fieller's method, and finding the ends of its interval.
//!
//! Let d be the series of differences between a system's scores and the reference's, and b the
//! reference's scores, both scaled. If the ratio is right, then d − s·b has mean 0, where the
//! *excess* s is the ratio less 1, divided by `unit`. So each s has a t test, and the interval is
//! the set of those that are not rejected. The variance and the skewness of d − s·b follow from
//! sums of products of the residuals, which are named by their factors: dd, db, ddb and so on.
//!
//! A *distance* is measured from the estimated excess towards one side. Each lane of the SIMD
//! vector `R` holds one series, and `a.if_above(b, c, d)` is c where a > b and d elsewhere.
//! `_analysis/inference/ratio.py` derives the method.

use crate::simd::{Pair, Real, each_vector, max, min, with_vectors};

/// The search divides the distance to the quadratic's root by each of these, to bracket the end.
const STEPS: [f64; 8] = [1.0, 0.9, 0.75, 0.6, 0.45, 0.3, 0.15, 0.0];
/// Stands for an infinite excess.
const FAR: f64 = 1e40;
/// On the t statistic.
const TOLERANCE: f64 = 1e-11;
const MOST_ITERATIONS: usize = 50;

/// The fields of Python's `RatioMoments` in order, each with a value for every series.
pub type Fields<'a> = [&'a [f64]; 12];

/// Each series' t statistic at its `excess`, allowing for its skewness.
pub fn statistics(fields: &Fields, excess: &[f64], out: &mut [f64]) {
    for (at, out) in out.iter_mut().enumerate() {
        *out = Moments::load(0.0, fields, at).statistic(excess[at]);
    }
}

/// The distance to the upper (`side` 1) or the lower (−1) end of each interval, or else infinity.
///
/// The ratios that are kept may fall into several pieces. The end is that of the farthest piece or,
/// without `outermost`, that of the piece around the estimate.
pub fn distances(fields: &Fields, critical: &[f64], side: f64, outermost: bool, out: &mut [f64]) {
    with_vectors!(|zero| {
        let zero = Pair(zero, zero);
        each_vector!(out.len(), |zero, at| {
            let search = Search {
                moments: Moments::load(zero, fields, at),
                critical: zero.load(critical, at),
                side,
            };
            search.distance(outermost).store(out, at);
        });
    });
}

#[derive(Clone, Copy)]
struct Moments<R> {
    /// The estimated excess.
    mean: R,
    /// The change in the ratio for an excess of 1.
    unit: R,
    /// The variance of the mean of d, its covariance with that of b, and the variance of that of b.
    variances: [R; 3],
    /// The sums of dd, db and bb.
    squares: [R; 3],
    /// The sums of ddd, ddb, dbb and bbb.
    cubes: [R; 4],
}

impl<R: Real> Moments<R> {
    #[inline(always)]
    fn load(zero: R, fields: &Fields, at: usize) -> Self {
        let mut all = [zero; 12];
        for (value, field) in all.iter_mut().zip(fields) {
            *value = zero.load(field, at);
        }
        let [mean, unit, var_dd, var_db, var_bb, dd, db, bb, cubes @ ..] = all;
        Self {
            mean,
            unit,
            variances: [var_dd, var_db, var_bb],
            squares: [dd, db, bb],
            cubes,
        }
    }

    /// The t statistic for the excess `s`, shrunk towards 0 where skewness would inflate it.
    ///
    /// `min` and `max` pass on a NaN in their second argument, and drop one in their first.
    #[inline(always)]
    fn statistic(self, s: R) -> R {
        let (zero, one, three) = (s.splat(0.0), s.splat(1.0), s.splat(3.0));
        let variance = max(zero, quadratic(self.variances, s));
        let (squares, [ddd, ddb, dbb, bbb]) = (quadratic(self.squares, s), self.cubes);
        let cubes = ddd - s * (three * ddb - s * (three * dbb - s * bbb));
        // Where the series is constant, rounding may give the skewness any value, or none.
        let skew = max(min(cubes / (squares * squares.sqrt()), one), zero - one);
        let t = (self.mean - s) / variance.sqrt();
        let t = min(s.splat(FAR), max(s.splat(-FAR), t));
        // The discount for skewness is that of `_analysis/inference/skew.py`.
        t / (one + s.splat(2.0) * max(zero, zero - skew * t)).sqrt()
    }
}

/// The sum of the squares of d − s·b, from those of dd, db and bb.
#[inline(always)]
fn quadratic<R: Real>([dd, db, bb]: [R; 3], s: R) -> R {
    dd + s * (s * bb - (db + db))
}

#[derive(Clone, Copy)]
struct Search<R> {
    moments: Moments<R>,
    critical: R,
    side: f64,
}

/// A distance, and the overshoot there.
type Probe<R> = (R, R);

impl<R: Real> Search<R> {
    /// The overshoot is above 0 where the ratio at this distance is rejected.
    #[inline(always)]
    fn probe(self, distance: R) -> Probe<R> {
        let excess = self.moments.mean + distance.splat(self.side) * distance;
        let statistic = self.moments.statistic(excess);
        (
            distance,
            distance.splat(-self.side) * statistic - self.critical,
        )
    }

    /// The least distance at which the plain t statistic reaches the critical value, if it does.
    #[inline(always)]
    fn unskewed_distance(self) -> R {
        let (Moments { mean, .. }, critical) = (self.moments, self.critical);
        let ([dd, db, bb], zero) = (self.moments.variances, mean.splat(0.0));
        let covariance = db - mean * bb;
        let variance = max(zero.splat(1.0 / FAR), dd - mean * (db + covariance));
        let slope = zero.splat(self.side) * critical * covariance;
        let curvature = zero.splat(1.0) - critical * critical * bb;
        let divisor = slope + (slope * slope + curvature * variance).sqrt();
        divisor.if_above(
            zero,
            critical * variance / divisor,
            zero.splat(f64::INFINITY),
        )
    }

    /// The distance to the end of the interval: probes bracket it, and `root` then finds it.
    ///
    /// Skewness can only move an end outwards, so the probes start from the unskewed distance.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn distance(self, outermost: bool) -> R {
        let Moments { mean, unit, .. } = self.moments;
        let (zero, one, start) = (mean.splat(0.0), mean.splat(1.0), self.unskewed_distance());
        // Scores are not negative, so neither is their ratio.
        let farthest = if self.side > 0.0 {
            zero.splat(FAR)
        } else {
            max(zero, mean + one / unit)
        };
        // The last probe that was kept, the one after it, and 1 if the latest probe was kept.
        let mut inner = self.probe(min(start, farthest));
        let (mut outer, mut was_kept) = (inner, one);
        for &step in &STEPS[1..] {
            let probe = self.probe(min(start / zero.splat(step), farthest));
            let kept = probe
                .1
                .if_above(zero, zero, if outermost { one } else { was_kept });
            inner = choose(kept, probe, inner);
            outer = choose(was_kept, probe, outer);
            was_kept = kept;
        }
        let root = self.root(inner, outer, one - was_kept);
        was_kept.if_above(zero, zero.splat(f64::INFINITY), root)
    }

    /// The Illinois method, in the lanes where `bracketed` is 1. It searches in the reciprocal of
    /// the distance, since the outer end may be very far away.
    #[inline(always)]
    fn root(self, inner: Probe<R>, outer: Probe<R>, bracketed: R) -> R {
        let (zero, one) = (bracketed.splat(0.0), bracketed.splat(1.0));
        let mut active = zero.splat(-TOLERANCE).if_above(inner.1, bracketed, zero);
        let (mut new, mut old) = ((one / inner.0, inner.1), (one / outer.0, outer.1));
        let mut root = inner.0;
        for _ in 0..MOST_ITERATIONS {
            if active.differs(zero) == 0 {
                break;
            }
            let guess = new.0 + (old.0 - new.0) * (new.1 / (new.1 - old.1));
            let (distance, overshoot) = self.probe(one / guess);
            root = active.if_above(zero, distance, root);
            let crossed = overshoot.if_above(zero, one, zero) - new.1.if_above(zero, one, zero);
            old = choose(crossed.abs(), new, (old.0, old.1 * zero.splat(0.5)));
            new = (guess, overshoot);
            active = overshoot
                .abs()
                .if_above(zero.splat(TOLERANCE), active, zero);
        }
        root
    }
}

/// `then` where the flag is 1, and `otherwise` where it is 0.
#[inline(always)]
fn choose<R: Real>(flag: R, then: Probe<R>, otherwise: Probe<R>) -> Probe<R> {
    let zero = flag.splat(0.0);
    (
        flag.if_above(zero, then.0, otherwise.0),
        flag.if_above(zero, then.1, otherwise.1),
    )
}
