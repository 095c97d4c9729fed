//! All that the cosine test needs to know about many short series of two systems' scores.
//!
//! Python's `estimate_differences` finds the same numbers for any series, in some forty passes over
//! arrays. Here a vector of series stays in the cache, and is read three times.

use crate::simd::{Pair, Real, each_vector, max, prefetch, with_vectors};

/// The longest series.
pub const MOST_TIMES: usize = 64;
/// How many numbers describe a series. [`Series::describe`] lists them.
pub const FIELDS: usize = 21;

/// Weighted scores and their weights: a slice for each time, with a value for each series.
pub struct Series<'a> {
    pub own: Vec<&'a [f64]>,
    pub reference: Vec<&'a [f64]>,
    pub weight: Vec<&'a [f64]>,
    /// The values of the slowest cosines at each time.
    pub cosines: Vec<&'a [f64]>,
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

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn describe<R: Real>(&self, zero: R, at: usize) -> [R; FIELDS] {
        let (times, one) = (self.weight.len(), zero.splat(1.0));
        let (n, tiniest) = (zero.splat(times as f64), zero.splat(0f64.next_up()));
        // `d` holds the differences and `b` the reference's scores, and later their residuals.
        let [mut d, mut b, mut w, mut rounding] = [[zero; MOST_TIMES]; 4];

        let [
            mut own,
            mut reference,
            mut weight,
            mut sum,
            mut size,
            mut differing,
        ] = [zero; 6];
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
            (own, reference, weight) = (own + a, reference + b[t], weight + w[t]);
            (sum, size) = (sum + d[t], size + d[t].abs());
        }

        let difference = sum / weight;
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

        let [mut slow_dd, mut slow_db, mut slow_bb] = [zero; 3];
        for cosine in &self.cosines {
            let (mut of_d, mut of_b) = (zero, zero);
            for ((&d, &b), &height) in d.iter().zip(&b).zip(*cosine) {
                (of_d, of_b) = (of_d + d * zero.splat(height), of_b + b * zero.splat(height));
            }
            slow_dd += of_d * of_d;
            slow_db += of_d * of_b;
            slow_bb += of_b * of_b;
        }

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
}
