//! The summary statistics for testing the difference between two systems, in many time series.
//!
//! The test estimates the variance of a mean difference from the series' coefficients on a few slow
//! cosines, which allows for autocorrelation. In the code, d is the difference between the scores,
//! b is the reference's score and w is the weight. Sums of products are named by their factors,
//! such as dd and db. Each lane of the SIMD vector `R` holds one series.
//!
//! Python's `estimate_differences` finds the same numbers for any series, in some forty passes over
//! arrays. Here a vector of series stays in the cache while all of them are found.

use crate::simd::{Pair, Real, each_vector, max, prefetch, with_vectors};

/// So many cosines share one pass over the residuals.
const COSINES_AT_ONCE: usize = 4;
/// How many numbers describe a series. [`Series::describe`] lists them.
pub const FIELDS: usize = 22;

/// Weighted scores and their weights: a slice for each time, with a value for each series.
pub struct Series<'a> {
    /// The scores of the system that is compared with the reference.
    pub own: Vec<&'a [f64]>,
    pub reference: Vec<&'a [f64]>,
    pub weight: Vec<&'a [f64]>,
    /// The values of the slowest cosines at each time.
    pub cosines: Vec<&'a [f64]>,
    /// How many of those are set against the rest, to show whether a series varies too slowly.
    pub slowest: usize,
    /// Where the runs of times start whose sums show whether a series is persistent.
    pub run_starts: &'a [usize],
    /// Scores that are this close, relative to their size, are equal.
    pub rounding: f64,
}

impl Series<'_> {
    /// Fills `out`, which has a row of `len` series for each field.
    pub fn summarise(&self, len: usize, out: &mut [f64]) {
        with_vectors!(|zero| {
            let zero = Pair(zero, zero);
            each_vector!(len, |zero, at| {
                for (field, value) in self.describe(zero, at).into_iter().enumerate() {
                    value.store(out, field * len + at);
                }
            });
        });
    }

    /// The statistics of the series from `at`, one in each lane. The end of the function lists
    /// them.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn describe<R: Real>(&self, zero: R, at: usize) -> [R; FIELDS] {
        let (times, one) = (self.weight.len(), zero.splat(1.0));
        let (n, tiniest) = (zero.splat(times as f64), zero.splat(0f64.next_up()));
        // `d` holds the differences and `b` the reference's scores, and later their residuals.
        let mut work = vec![zero; 4 * times];
        let (residuals, rest) = work.split_at_mut(2 * times);
        let ((d, b), (w, rounding)) = (residuals.split_at_mut(times), rest.split_at_mut(times));

        // First pass: the totals. A difference within the rounding of its scores counts as 0.
        let [mut own, mut reference, mut weight, mut sum] = [Compensated(zero, zero); 4];
        let [mut size, mut differing] = [zero; 2];
        for t in 0..times {
            let rows = [self.own[t], self.reference[t], self.weight[t]];
            for row in rows {
                for line in 0..R::LANES / 8 {
                    prefetch(row.as_ptr().wrapping_add(at + 2 * R::LANES + 8 * line));
                }
            }
            let a = zero.load(rows[0], at);
            (b[t], w[t]) = (zero.load(rows[1], at), zero.load(rows[2], at));
            rounding[t] = max(a, b[t]) * zero.splat(self.rounding);
            d[t] = rounding[t].if_above((a - b[t]).abs(), zero, a - b[t]);
            differing += tiniest.if_above(d[t].abs(), zero, one);
            size += d[t].abs();
            own.add(a);
            reference.add(b[t]);
            weight.add(w[t]);
            sum.add(d[t]);
        }

        let (own, reference, weight) = (own.total(), reference.total(), weight.total());
        let difference = sum.total() / weight;
        // Second pass: the residuals of the differences about their weighted mean.
        let [mut largest, mut coarsest, mut varies, mut concentration] = [zero; 4];
        for t in 0..times {
            let share = d[t] / size;
            concentration += share * share;
            d[t] = d[t] - difference * w[t];
            (largest, coarsest) = (max(d[t].abs(), largest), max(rounding[t], coarsest));
            varies = d[t].abs().if_above(rounding[t], one, varies);
        }

        // Both kinds of residual are scaled, so that no choice of units can overflow their powers.
        let largest = largest.if_above(zero, largest, coarsest / zero.splat(self.rounding));
        let (typical_weight, typical_score) = (weight / n, reference / n);
        let [mut dd, mut db, mut bb, mut ddd, mut ddb, mut dbb, mut bbb] = [zero; 7];
        for t in 0..times {
            d[t] = d[t] / largest;
            b[t] = typical_score.if_above(zero, b[t] / typical_score - w[t] / typical_weight, zero);
            let (d, b) = (d[t], b[t]);
            (dd, db, bb) = (dd + d * d, db + d * b, bb + b * b);
            (ddd, ddb) = (ddd + d * d * d, ddb + d * d * b);
            (dbb, bbb) = (dbb + b * b * d, bbb + b * b * b);
        }

        let [slow_dd, slow_db, slow_bb, slowest_dd] = self.over_cosines(zero, d, b);

        // The sums of the residuals over runs of times, for their lag-1 autocorrelation.
        let (mut end, mut later, mut lagged, mut squares) = (times, zero, zero, zero);
        for &start in self.run_starts.iter().rev() {
            let mut run = zero;
            for &residual in &d[start..end] {
                run += residual;
            }
            (lagged, squares) = (lagged + run * later, squares + run * run);
            (end, later) = (start, run);
        }

        let (unit, divisor) = (
            largest / typical_weight,
            n * zero.splat(self.cosines.len() as f64),
        );
        [
            // The two mean scores, their difference, and at how many times they differ.
            own / weight,
            reference / weight,
            difference,
            differing,
            // The unit of the residuals; 1 unless the difference is constant; the effective number
            // of differences; and the sums of each run times the next, and times itself.
            unit,
            varies,
            one / concentration,
            lagged,
            squares,
            // The share of the variance that the slowest cosines have.
            slowest_dd / slow_dd,
            // Python's `RatioMoments`.
            difference / unit,
            largest / typical_score,
            slow_dd / divisor,
            slow_db / divisor,
            slow_bb / divisor,
            dd,
            db,
            bb,
            ddd,
            ddb,
            dbb,
            bbb,
        ]
    }

    /// The sums of dd, db and bb over the residuals' cosine coefficients, then dd over the slowest.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn over_cosines<R: Real>(&self, zero: R, d: &[R], b: &[R]) -> [R; 4] {
        let [mut dd, mut db, mut bb, mut slowest] = [zero; 4];
        for (pass, cosines) in self.cosines.chunks(COSINES_AT_ONCE).enumerate() {
            // The last pass is filled up with copies of its first cosine, which are not counted.
            let mut rows = [cosines[0]; COSINES_AT_ONCE];
            rows[..cosines.len()].copy_from_slice(cosines);
            let mut coefficients = [(zero, zero); COSINES_AT_ONCE];
            for (t, (&d, &b)) in d.iter().zip(b).enumerate() {
                for ((of_d, of_b), row) in coefficients.iter_mut().zip(rows) {
                    *of_d += d * zero.splat(row[t]);
                    *of_b += b * zero.splat(row[t]);
                }
            }
            let numbers = (pass * COSINES_AT_ONCE..).take(cosines.len());
            for (number, (of_d, of_b)) in numbers.zip(coefficients) {
                (dd, db, bb) = (dd + of_d * of_d, db + of_d * of_b, bb + of_b * of_b);
                if number < self.slowest {
                    slowest = dd;
                }
            }
        }
        [dd, db, bb, slowest]
    }
}

/// A running sum and the sum of its rounding errors (Knuth's two-sum). Without them, the mean of a
/// long constant series would be too far from its values for the series to be seen as constant.
#[derive(Clone, Copy)]
struct Compensated<R>(R, R);

impl<R: Real> Compensated<R> {
    #[inline(always)]
    fn add(&mut self, value: R) {
        let sum = self.0 + value;
        let taken = sum - self.0;
        self.1 += (self.0 - (sum - taken)) + (value - taken);
        self.0 = sum;
    }

    /// The errors of an infinite sum are NaN, and are left out.
    #[inline(always)]
    fn total(self) -> R {
        let infinity = self.0.splat(f64::INFINITY);
        infinity.if_above(self.1.abs(), self.0 + self.1, self.0)
    }
}
