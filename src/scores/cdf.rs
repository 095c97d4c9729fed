//! The CRPS of a CDF that is given at thresholds.

use std::ops::Range;

use super::atoms::Atoms;
use super::{Kernel, LANES, Operand, expect_items};
use crate::array::Rule;
use crate::drivers::{Block, Fault, Output};
use crate::error::{Result, require};
use crate::quadrature::{Position, integrate, nodes_from};
use crate::regions::{Curve, Integrand, Regions, Sides, Split, Values};
use crate::simd::{clamp, max, min, times, vectorized};

type Lanes = [f64; LANES];

/// How far float32 rounding can take a CDF down, or outside [0, 1].
const ROUNDING: f64 = 4.0 * f32::EPSILON as f64;

pub struct Cdf {
    thresholds: Vec<f64>,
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
        let slopes = thresholds.windows(2).map(|t| Curve::slope(t[0], t[1]));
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

    fn score(&self, block: &Block, out: &mut Output) -> std::result::Result<(), Fault> {
        let (first, last) = (self.thresholds[0], self.thresholds[self.slopes.len()]);
        out.with_rows::<LANES>(self.thresholds.len(), |out, rows| {
            for cases in block.runs(LANES) {
                if block.load(cases.start, rows)? {
                    out.mark_incomplete(cases.clone(), rows);
                }
                if !tidy(rows)
                    && let Some(fault) = cases.clone().find_map(|case| first_fault(block, case))
                {
                    return Err(fault);
                }
                let y = Values::Each(&block.obs()[cases.clone()]).lanes();
                out.integrate(block, cases.clone(), &Segments { cdf: self, rows, y });
                // Between the grid and an observation beyond it, the integrand is 1.
                let (x, k) = (&[y.map(|y| clamp(y, first, last))], &[[1.0; LANES]]);
                out.integrate(block, cases, &Atoms { x, k, y });
            }
            Ok(())
        })
    }
}

/// Clamps the values to [0, 1], and says whether they were a CDF to within rounding.
fn tidy(rows: &mut [Lanes]) -> bool {
    vectorized!({
        let (mut highest, mut worst_fall) = ([0.0; LANES], [0.0; LANES]);
        for row in rows {
            for i in 0..LANES {
                worst_fall[i] = max(highest[i] - row[i], worst_fall[i]);
                highest[i] = max(row[i], highest[i]);
                row[i] = clamp(row[i], 0.0, 1.0);
            }
        }
        (0..LANES).all(|i| worst_fall[i] <= ROUNDING && highest[i] <= 1.0 + ROUNDING)
    })
}

fn first_fault(block: &Block, case: usize) -> Option<Fault> {
    let items = block.items();
    let values: Vec<_> = (0..items.count).map(|item| items.get(case, item)).collect();
    let present = || values.iter().copied().filter(|value| !value.is_nan());
    let outside = |&value: &f64| value < -ROUNDING || value > 1.0 + ROUNDING;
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
struct Segment {
    start: f64,
    end: f64,
    slope: f64,
    from: f64,
    to: f64,
}

/// A stretch on one side of y, with the integrand's square root at its ends.
struct Stretch {
    low: f64,
    high: f64,
    at_low: f64,
    at_high: f64,
}

impl Segment {
    #[inline(always)]
    fn cdf(self, after_start: f64) -> f64 {
        self.from + (self.to - self.from) * (after_start * self.slope)
    }

    #[inline(always)]
    fn exceedance(self, before_end: f64) -> f64 {
        (1.0 - self.to) + (self.to - self.from) * (before_end * self.slope)
    }

    /// The parts of `[a, b)` in this segment that lie below and above `y`.
    #[inline(always)]
    fn stretches(self, y: f64, a: f64, b: f64) -> [Stretch; 2] {
        let (low, high) = (
            clamp(a, self.start, self.end),
            clamp(b, self.start, self.end),
        );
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
}

impl Stretch {
    /// Three times the integral.
    #[inline(always)]
    fn flat(&self) -> f64 {
        let (p, q) = (self.at_low, self.at_high);
        (self.high - self.low) * (p * (p + q) + q * q)
    }

    /// Twelve times the integrals against a ramp's sides.
    #[inline(always)]
    fn ramp(&self, a: f64, b: f64, slope: f64) -> Split {
        let (p, q) = (self.at_low, self.at_high);
        let (shared, width) = ((p + q) * (p + q), self.high - self.low);
        // An empty stretch may lie outside the ramp.
        let side = |t: f64| Curve::ramp_at(clamp(t, a, b), a, b, slope);
        let low = side(self.low).map(|side| side * (shared + 2.0 * p * p));
        let high = side(self.high).map(|side| side * (shared + 2.0 * q * q));
        (low + high).map(|side| side * width)
    }
}

impl Segments<'_> {
    /// The segment at `index` for each lane.
    #[inline(always)]
    fn segment(&self, index: usize) -> impl Fn(usize) -> Segment + use<> {
        let Cdf {
            thresholds,
            slopes,
            step,
        } = self.cdf;
        let (start, end, slope) = (thresholds[index], thresholds[index + 1], slopes[index]);
        let (from, to) = (self.rows[index], self.rows[index + usize::from(!step)]);
        #[inline(always)]
        move |lane| Segment {
            start,
            end,
            slope,
            from: from[lane],
            to: to[lane],
        }
    }

    #[inline(always)]
    fn overlapping(&self, a: &Lanes, b: &Lanes) -> Range<usize> {
        let low = a.iter().fold(f64::INFINITY, |low, &a| min(a, low));
        let high = b.iter().fold(f64::NEG_INFINITY, |high, &b| max(b, high));
        self.cdf.overlapping(low, high)
    }
}

impl Integrand for Segments<'_> {
    fn against(&self, lane: usize, curve: &Curve) -> Split {
        let mut total = Split::default();
        for index in 0..self.cdf.slopes.len() {
            let segment = self.segment(index)(lane);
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
        vectorized!({
            let (a, b, y) = (a.lanes(), b.lanes(), self.y);
            let mut total = [0.0; LANES];
            for index in self.overlapping(&a, &b) {
                let segment = self.segment(index);
                for i in 0..LANES {
                    let [below, above] = segment(i).stretches(y[i], a[i], b[i]);
                    total[i] += below.flat() + above.flat();
                }
            }
            for (out, total) in out.iter_mut().zip(total) {
                *out += times(height / 3.0, total);
            }
        });
    }

    fn ramp(&self, a: Values, b: Values, out: Sides) {
        vectorized!({
            let (a, b, y) = (a.lanes(), b.lanes(), self.y);
            let slope: Lanes = std::array::from_fn(|i| Curve::slope(a[i], b[i]));
            let (mut falling, mut rising) = ([0.0; LANES], [0.0; LANES]);
            for index in self.overlapping(&a, &b) {
                let segment = self.segment(index);
                for i in 0..LANES {
                    let [below, above] = segment(i).stretches(y[i], a[i], b[i]);
                    let sides = below.ramp(a[i], b[i], slope[i]) + above.ramp(a[i], b[i], slope[i]);
                    falling[i] += sides.falling;
                    rising[i] += sides.rising;
                }
            }
            out.add_each(|i| {
                let (falling, rising) = (falling[i], rising[i]);
                Split { falling, rising }.map(|side| times(f64::from(a[i] < b[i]), side / 12.0))
            });
        });
    }
}
