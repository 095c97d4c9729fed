//! The CRPS of a CDF that is given at thresholds.
//!
//! The CDF F is 0 below the first threshold and 1 from the last on. On each *segment* between two
//! thresholds it is linear, or constant if `step` is set. The integrand is F² below the observation
//! y and (1 − F)² above it, so its integral against a flat or linear piece of a region's weight has
//! a closed form. Other weights use quadrature.
//!
//! The values are loaded with a row for each threshold and a lane (a column) for each of 16 cases.
//! A `Split` holds the integrals against a rising piece of weight and against 1 minus it.

use std::ops::Range;

use super::LANES;
use super::atoms::Atoms;
use crate::array::Rule;
use crate::drivers::{Block, Fault, Kernel, Operand, Output, Scored, Upcoming};
use crate::error::{Result, require};
use crate::murphy::{Case, Degree, Piecewise, Side, Spans};
use crate::quadrature::{Position, integrate, nodes_from};
use crate::regions::{Curve, Integrand, Ramp, Regions, Sides, Split, Threshold, Values};
use crate::scores::expect_items;
use crate::simd::{Real, add, clamp, lanewise, max, min, times};

type Lanes = [f64; LANES];

/// How far float32 rounding can take a CDF down, or outside [0, 1].
const ROUNDING: f64 = 4.0 * f32::EPSILON as f64;

pub struct Cdf {
    thresholds: Vec<f64>,
    /// 1 over the width of each segment.
    slopes: Vec<f64>,
    step: bool,
}

impl Cdf {
    pub fn new(thresholds: Vec<f64>, step: bool) -> Result<Self> {
        let finite = !thresholds.is_empty() && Rule::FINITE.all_clean(&thresholds);
        let rising = thresholds.is_sorted_by(|a, b| a < b);
        require(
            finite && rising,
            "there must be finite thresholds that increase strictly",
        )?;
        let slopes = thresholds.windows(2).map(|t| Ramp::new(t[0], t[1]).slope);
        Ok(Self {
            slopes: slopes.collect(),
            thresholds,
            step,
        })
    }

    /// The segments between thresholds that can overlap `[low, high)`.
    fn overlapping(&self, low: f64, high: f64) -> Range<usize> {
        let first = self.thresholds[1..].partition_point(|&end| end <= low);
        first..self.thresholds[..self.slopes.len()].partition_point(|&start| start < high)
    }
}

impl Piecewise for Cdf {
    fn width(&self) -> usize {
        self.thresholds.len()
    }

    fn degree(&self) -> Degree {
        if self.step {
            Degree::Constant
        } else {
            Degree::Quadratic
        }
    }

    fn falls(&self, side: Side) -> bool {
        side == Side::Over
    }

    /// For Murphy curves: the polynomial pieces of F² below the observation, or of (1 − F)² from it
    /// on. The second kind falls, so it is written as a polynomial of −θ.
    fn spans<const N: usize>(&self, side: Side, (forecast, y, weight): Case, out: &mut Spans<N>) {
        let knots = &self.thresholds;
        match side {
            Side::Under => out.push(knots[knots.len() - 1], y, knots[knots.len() - 1], &[weight]),
            Side::Over => out.push(y, knots[0], -knots[0], &[weight]),
        }
        for (ends, values) in knots.windows(2).zip(forecast.windows(2)) {
            let start = values[0].clamp(0.0, 1.0);
            let end = values[usize::from(!self.step)].clamp(0.0, 1.0);
            let slope = (end - start) / (ends[1] - ends[0]);
            let square = |p: f64| [p * p, 2.0 * p * slope, slope * slope].map(|term| weight * term);
            match side {
                Side::Under => out.push(ends[0], ends[1].min(y), ends[0], &square(start)),
                Side::Over => out.push(ends[0].max(y), ends[1], -ends[1], &square(1.0 - end)),
            }
        }
    }
}

impl Kernel for Cdf {
    fn operands(&self, _domain: (f64, f64)) -> Vec<Operand> {
        // `first_fault` has the rules, since its hints need the whole case.
        vec![Operand::Several(Rule::ANY)]
    }

    fn check_items(&self, name: &str, items: usize, _regions: &Regions) -> Result<()> {
        expect_items(name, items, self.thresholds.len())
    }

    fn cost(&self, items: usize, interval: usize) -> usize {
        items.saturating_mul(3 * interval)
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored {
        let (first, last) = (self.thresholds[0], self.thresholds[self.slopes.len()]);
        out.with_rows::<LANES>(self.thresholds.len(), |out, rows| {
            for cases in block.runs(LANES) {
                load(block, &cases, rows, out)?;
                let y = Values::Each(&block.obs()[cases.clone()]).lanes();
                out.integrate(block, cases.clone(), &Segments { cdf: self, rows, y });
                // Between the grid and an observation beyond it, the integrand is 1.
                let (x, k) = (&[y.map(|y| clamp(y, first, last))], &[[1.0; LANES]]);
                out.integrate(block, cases, &Atoms { x, k, y });
            }
            Ok(())
        })
    }

    fn score_at_thresholds(&self, block: &Block, out: &mut Output) -> Scored {
        out.with_rows::<LANES>(self.thresholds.len(), |out, rows| {
            for cases in block.runs(LANES) {
                load(block, &cases, rows, out)?;
                let y = Values::Each(&block.obs()[cases.clone()]).lanes();
                let segments = Segments { cdf: self, rows, y };
                out.weigh(block, cases, |Threshold { at, cut }, terms| {
                    for (lane, term) in terms.iter_mut().enumerate() {
                        *term = segments.miss(lane, at.at(lane), cut.at(lane)).powi(2);
                    }
                });
            }
            Ok(())
        })
    }
}

/// Reads the CDFs of `cases` into `rows`, marks those with a NaN as missing, and checks the rest.
fn load(block: &Block, cases: &Range<usize>, rows: &mut [Lanes], out: &mut Output) -> Scored {
    if block.load(cases.start, rows)? {
        out.mark_incomplete(cases.clone(), rows);
    }
    if !tidy(rows, block.items().upcoming(cases.end, LANES))
        && let Some(fault) = cases.clone().find_map(|case| first_fault(block, case))
    {
        return Err(fault);
    }
    Ok(())
}

/// Clamps the values to [0, 1], and says whether they were a CDF to within rounding.
fn tidy(rows: &mut [Lanes], mut upcoming: Upcoming) -> bool {
    let mut excess = [0.0; LANES];
    let worst = &mut excess;
    lanewise!(LANES, |zero, at| {
        let (one, mut highest, mut fall) = (zero.splat(1.0), zero, zero);
        for row in rows.iter_mut() {
            upcoming.prefetch(1);
            let value = zero.load(row, at);
            fall = max(highest - value, fall);
            highest = max(value, highest);
            clamp(value, zero, one).store(row, at);
        }
        max(fall, highest - one).store(worst, at);
    });
    excess.iter().all(|&excess| excess <= ROUNDING)
}

/// The error for a case that is not a CDF, with a hint at the likely mistake.
fn first_fault(block: &Block, case: usize) -> Option<Fault> {
    let items = block.items();
    let values: Vec<_> = (0..items.count).map(|item| items.get(case, item)).collect();
    let present = || values.iter().copied().filter(|value| !value.is_nan());
    let outside = |&value: &f64| max(-value, value - 1.0) > ROUNDING;
    let (item, rule) = if let Some(item) = values.iter().position(outside) {
        let percent = present().all(|value| (0.0..=100.001).contains(&value));
        let hint = "; if these are percentages, divide them by 100";
        (
            item,
            format!("must lie in [0, 1]{}", if percent { hint } else { "" }),
        )
    } else {
        let mut highest = 0.0;
        let item = values.iter().position(|&value| {
            highest = max(value, highest);
            highest - value > ROUNDING
        })?;
        let exceedance = present().is_sorted_by(|a, b| a + ROUNDING >= *b);
        let hint = "; if these are probabilities of exceedance, pass 1 minus them";
        let hint = if exceedance { hint } else { "" };
        (
            item,
            format!("is a CDF and must not fall below an earlier value ({highest}){hint}"),
        )
    };
    Some(block.fault(0, case, Some(item), &rule))
}

/// (F − 1{y ≤ θ})² between the first threshold and the last.
struct Segments<'a> {
    cdf: &'a Cdf,
    rows: &'a [Lanes],
    y: Lanes,
}

/// One segment of one case. F is measured up from its start and 1 − F down from its end, so that
/// neither cancels.
#[derive(Clone, Copy)]
struct Segment<R> {
    start: R,
    end: R,
    slope: R,
    /// F at the start, and just before the end.
    from: R,
    to: R,
}

/// A stretch on one side of y, with the integrand's square root at its ends.
#[derive(Clone, Copy)]
struct Stretch<R> {
    low: R,
    high: R,
    at_low: R,
    at_high: R,
}

impl<R: Real> Segment<R> {
    #[inline(always)]
    fn cdf(self, after_start: R) -> R {
        self.from + (self.to - self.from) * (after_start * self.slope)
    }

    #[inline(always)]
    fn exceedance(self, before_end: R) -> R {
        (self.to.splat(1.0) - self.to) + (self.to - self.from) * (before_end * self.slope)
    }

    /// The parts of `[a, b)` in this segment that lie below and above `y`.
    #[inline(always)]
    fn stretches(self, y: R, a: R, b: R) -> [Stretch<R>; 2] {
        let low = clamp(a, self.start, self.end);
        let high = clamp(b, self.start, self.end);
        let y = clamp(y, low, high);
        let below = Stretch {
            low,
            high: y,
            at_low: self.cdf(low - self.start),
            at_high: self.cdf(y - self.start),
        };
        let above = Stretch {
            low: y,
            high,
            at_low: self.exceedance(self.end - y),
            at_high: self.exceedance(self.end - high),
        };
        [below, above]
    }

    /// The same bits, in fewer steps, for a segment that lies inside `[a, b)`.
    #[inline(always)]
    fn whole_stretches(self, y: R) -> [Stretch<R>; 2] {
        let y = clamp(y, self.start, self.end);
        let below = Stretch {
            low: self.start,
            high: y,
            at_low: self.from,
            at_high: self.cdf(y - self.start),
        };
        let above = Stretch {
            low: y,
            high: self.end,
            at_low: self.exceedance(self.end - y),
            at_high: y.splat(1.0) - self.to,
        };
        [below, above]
    }
}

impl<R: Real> Stretch<R> {
    /// Three times the integral.
    #[inline(always)]
    fn flat(self) -> R {
        let (p, q) = (self.at_low, self.at_high);
        (self.high - self.low) * (p * (p + q) + q * q)
    }

    /// Twelve times the integrals against a ramp's sides.
    #[inline(always)]
    fn ramp(self, ramp: Ramp<R>) -> Split<R> {
        let (p, q) = (self.at_low, self.at_high);
        let shared = (p + q) * (p + q);
        // An empty stretch may lie outside the ramp.
        let low = ramp.at(clamp(self.low, ramp.a, ramp.b));
        let high = ramp.at(clamp(self.high, ramp.a, ramp.b));
        let sides = low.scaled(shared + (p + p) * p) + high.scaled(shared + (q + q) * q);
        sides.scaled(self.high - self.low)
    }
}

impl Segments<'_> {
    /// The forecast probability of the side of `theta` that was not observed. `cut` is `theta`, or
    /// the float below it if an outcome equal to `theta` counts as an event.
    fn miss(&self, lane: usize, theta: f64, cut: f64) -> f64 {
        let (ends, event) = (&self.cdf.thresholds, self.y[lane] > cut);
        let passed = ends.partition_point(|&end| end <= cut);
        if passed == 0 || passed == ends.len() {
            return f64::from(event == (passed > 0));
        }
        let segment = self.segment(passed - 1, 0.0, lane);
        if event {
            segment.cdf(theta - segment.start)
        } else {
            segment.exceedance(segment.end - theta)
        }
    }

    /// The segment at `index`, for the lanes from `at`.
    #[inline(always)]
    fn segment<R: Real>(&self, index: usize, zero: R, at: usize) -> Segment<R> {
        let cdf = self.cdf;
        Segment {
            start: zero.splat(cdf.thresholds[index]),
            end: zero.splat(cdf.thresholds[index + 1]),
            slope: zero.splat(cdf.slopes[index]),
            from: zero.load(&self.rows[index], at),
            to: zero.load(&self.rows[index + usize::from(!cdf.step)], at),
        }
    }
}

fn lowest(lanes: &Lanes) -> f64 {
    lanes
        .iter()
        .fold(f64::INFINITY, |low, &lane| min(lane, low))
}

fn highest(lanes: &Lanes) -> f64 {
    lanes
        .iter()
        .fold(f64::NEG_INFINITY, |high, &lane| max(lane, high))
}

impl Integrand for Segments<'_> {
    fn against(&self, lane: usize, curve: &Curve) -> Split {
        let mut total = Split::default();
        for index in 0..self.cdf.slopes.len() {
            let segment = self.segment(index, 0.0, lane);
            let (start, end) = (segment.start, segment.end);
            let y = clamp(self.y[lane], start, end).into();
            let below = |at: Position, width: f64| {
                nodes_from(start, at, width).map(|t| width * segment.cdf(t).powi(2))
            };
            let above = |at: Position, width: f64| {
                nodes_from(end, at, width).map(|t| width * segment.exceedance(-t).powi(2))
            };
            if segment.from + segment.to > 0.0 {
                total = total + integrate(curve, start.into(), y, &below);
            }
            if min(segment.from, segment.to) < 1.0 {
                total = total + integrate(curve, y, end.into(), &above);
            }
        }
        total
    }

    fn flat(&self, a: Values, b: Values, height: f64, out: &mut [f64]) {
        let (a, b, mut scores) = (&a.lanes(), &b.lanes(), [0.0; LANES]);
        let (segments, totals) = (self.cdf.overlapping(lowest(a), highest(b)), &mut scores);
        let inner = (highest(a), lowest(b));
        lanewise!(LANES, |zero, at| {
            let (a, b, y) = (zero.load(a, at), zero.load(b, at), zero.load(&self.y, at));
            let mut total = zero;
            for index in segments.clone() {
                let (segment, ends) = (self.segment(index, zero, at), &self.cdf.thresholds);
                let [below, above] = if inner.0 <= ends[index] && ends[index + 1] <= inner.1 {
                    segment.whole_stretches(y)
                } else {
                    segment.stretches(y, a, b)
                };
                total += below.flat() + above.flat();
            }
            times(zero.splat(height / 3.0), total).store(totals, at);
        });
        add(out, &scores);
    }

    fn ramp(&self, a: Values, b: Values, out: Sides) {
        let (a, b, mut scores) = (&a.lanes(), &b.lanes(), Split::both([0.0; LANES]));
        let (segments, totals) = (self.cdf.overlapping(lowest(a), highest(b)), &mut scores);
        lanewise!(LANES, |zero, at| {
            let ramp = Ramp::new(zero.load(a, at), zero.load(b, at));
            let (y, mut total) = (zero.load(&self.y, at), Split::both(zero));
            for index in segments.clone() {
                let [below, above] = self.segment(index, zero, at).stretches(y, ramp.a, ramp.b);
                total = total + (below.ramp(ramp) + above.ramp(ramp));
            }
            let total = total.scaled(zero.splat(1.0 / 12.0));
            total.over(ramp.b - ramp.a).store(totals, at);
        });
        out.copy_from(&scores);
    }
}
