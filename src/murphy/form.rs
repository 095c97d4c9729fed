//! Each form of forecast, as polynomial spans whose sum is its elementary score.

use super::poly::Poly;
use super::reserve;
use crate::error::Result;

/// Whether a threshold lies below the observation, where only too low a forecast can cost.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Side {
    Under,
    Over,
}

/// What a forecast's values mean.
#[derive(Clone, Debug)]
pub(crate) enum Form {
    /// Quantiles at `levels`. Their elementary scores are summed and multiplied by `factor`.
    Quantiles { levels: Vec<f64>, factor: f64 },
    /// An expectile, or a Huber mean if the caps on under- and over-forecasts are finite.
    Expectile { alpha: f64, caps: (f64, f64) },
    /// Members, of which any may be NaN, each with a weight.
    Ensemble { weights: Vec<f64>, fair: bool },
    /// A CDF at rising `knots`: 0 before the first, and 1 from the last on.
    Cdf { knots: Vec<f64>, step: bool },
}

/// A polynomial on `low <= θ < high`. It is one of −θ where `Form::falls`, so that it rises.
#[derive(Clone, Copy)]
pub(super) struct Span<const N: usize> {
    pub low: f64,
    pub high: f64,
    pub poly: Poly<N>,
}

impl<const N: usize> Span<N> {
    #[inline]
    pub fn ends(&self) -> [f64; 2] {
        [self.low, self.high]
    }
}

/// Collects spans, and leaves out the empty ones.
pub(super) struct Spans<const N: usize> {
    slots: Vec<Span<N>>,
    len: usize,
    members: Vec<(f64, f64)>,
}

impl<const N: usize> Spans<N> {
    pub fn new() -> Self {
        Self {
            slots: Vec::new(),
            len: 0,
            members: Vec::new(),
        }
    }

    /// A case needs one slot more than its forecast has values.
    pub fn make_room(&mut self, slots: usize) -> Result<()> {
        if self.slots.len() < slots {
            let blank = Span {
                low: 0.0,
                high: 0.0,
                poly: Poly::ZERO,
            };
            reserve(&mut self.slots, slots)?;
            self.slots.resize(slots, blank);
        }
        Ok(())
    }

    /// The spans so far, which are then forgotten.
    pub fn take(&mut self) -> &[Span<N>] {
        &self.slots[..std::mem::take(&mut self.len)]
    }

    // Half of all spans are empty at random, so a branch would be mispredicted.
    #[inline]
    fn push(&mut self, low: f64, high: f64, origin: f64, terms: &[f64]) {
        let poly = Poly::new(origin, terms);
        self.slots[self.len] = Span { low, high, poly };
        self.len += usize::from(low < high);
    }

    /// A constant between a forecast and the observation, if the forecast is on that side.
    #[inline]
    fn push_step(&mut self, side: Side, x: f64, y: f64, height: f64) {
        match side {
            Side::Under => self.push(x, y, x, &[height]),
            Side::Over => self.push(y, x, y, &[height]),
        }
    }
}

impl Form {
    /// How many values one forecast has.
    pub fn width(&self) -> usize {
        match self {
            Self::Quantiles { levels, .. } => levels.len(),
            Self::Expectile { .. } => 1,
            Self::Ensemble { weights, .. } => weights.len(),
            Self::Cdf { knots, .. } => knots.len(),
        }
    }

    /// About how many spans one case has at most.
    pub(super) fn most_spans(&self) -> usize {
        match self {
            Self::Expectile { caps, .. } if caps.0.min(caps.1).is_finite() => 2,
            _ => self.width(),
        }
    }

    /// The degree of the spans.
    pub(super) fn degree(&self) -> usize {
        match self {
            Self::Expectile { .. } => 1,
            Self::Cdf { step: false, .. } => 2,
            _ => 0,
        }
    }

    /// Whether the spans on this side fall as θ rises.
    pub(super) fn falls(&self, side: Side) -> bool {
        match self {
            Self::Expectile { .. } => side == Side::Under,
            Self::Cdf { .. } => side == Side::Over,
            _ => false,
        }
    }

    /// Adds the spans of one case on one side, times its weight.
    #[inline]
    pub(super) fn spans<const N: usize>(
        &self,
        side: Side,
        (forecast, y, weight): (&[f64], f64, f64),
        out: &mut Spans<N>,
    ) {
        let cost = |alpha: f64| match side {
            Side::Under => weight * alpha,
            Side::Over => weight * (1.0 - alpha),
        };
        match self {
            Self::Quantiles { levels, factor } => {
                for (&x, &alpha) in forecast.iter().zip(levels) {
                    out.push_step(side, x, y, factor * cost(alpha));
                }
            }
            Self::Expectile { alpha, caps } => {
                expectile(side, forecast[0], y, cost(*alpha), *caps, out);
            }
            Self::Ensemble { weights, fair } => {
                ensemble(side, (forecast, y, weight), weights, *fair, out);
            }
            Self::Cdf { knots, step } => cdf(side, (forecast, y, weight), knots, *step, out),
        }
    }
}

#[inline]
fn expectile<const N: usize>(
    side: Side,
    x: f64,
    y: f64,
    slope: f64,
    (under, over): (f64, f64),
    out: &mut Spans<N>,
) {
    match side {
        Side::Under if under.is_infinite() => out.push(x, y, -y, &[0.0, slope]),
        Side::Over if over.is_infinite() => out.push(y, x, y, &[0.0, slope]),
        Side::Under => {
            let kink = first_at_or_past(y, -under);
            out.push(x, kink, -kink, &[slope * under]);
            out.push(x.max(kink), y, -y, &[0.0, slope]);
        }
        Side::Over => {
            let kink = first_at_or_past(y, over);
            out.push(y, x.min(kink), y, &[0.0, slope]);
            out.push(kink, x, kink, &[slope * over]);
        }
    }
}

/// `y + offset`, rounded up: far from 0, rounding down would put a threshold on the wrong side.
fn first_at_or_past(y: f64, offset: f64) -> f64 {
    let sum = y + offset;
    if sum - y < offset { sum.next_up() } else { sum }
}

/// The Brier score is the chance that two drawn members are both on the wrong side of θ. Walking
/// in towards the observation, each member adds the pairs in which it is the inner one.
fn ensemble<const N: usize>(
    side: Side,
    (forecast, y, weight): (&[f64], f64, f64),
    weights: &[f64],
    fair: bool,
    out: &mut Spans<N>,
) {
    let pairs = |own: f64, outer: f64| own * (2.0 * outer + if fair { 0.0 } else { own });
    let inwards = if side == Side::Under { 1.0 } else { -1.0 };
    let mut members = std::mem::take(&mut out.members);
    members.clear();
    let (mut present, mut all_pairs) = (0.0, 0.0);
    for (&x, &own) in forecast.iter().zip(weights) {
        if own > 0.0 && !x.is_nan() {
            all_pairs += pairs(own, present);
            present += own;
            if inwards * x < inwards * y {
                members.push((inwards * x, own));
            }
        }
    }
    members.sort_unstable_by(|left, right| left.0.total_cmp(&right.0));
    let mut outer = 0.0;
    for &(x, own) in &members {
        let share = pairs(own, outer) / all_pairs;
        out.push_step(side, inwards * x, y, weight * share);
        outer += own;
    }
    out.members = members;
}

/// F² below the observation, and (1 − F)² from it on.
fn cdf<const N: usize>(
    side: Side,
    (forecast, y, weight): (&[f64], f64, f64),
    knots: &[f64],
    step: bool,
    out: &mut Spans<N>,
) {
    match side {
        Side::Under => out.push(knots[knots.len() - 1], y, knots[knots.len() - 1], &[weight]),
        Side::Over => out.push(y, knots[0], -knots[0], &[weight]),
    }
    for (ends, values) in knots.windows(2).zip(forecast.windows(2)) {
        let start = values[0].clamp(0.0, 1.0);
        let end = if step {
            start
        } else {
            values[1].clamp(0.0, 1.0)
        };
        let slope = (end - start) / (ends[1] - ends[0]);
        let square = |p: f64| [p * p, 2.0 * p * slope, slope * slope].map(|term| weight * term);
        match side {
            Side::Under => out.push(ends[0], ends[1].min(y), ends[0], &square(start)),
            Side::Over => out.push(ends[0].max(y), ends[1], -ends[1], &square(1.0 - end)),
        }
    }
}
