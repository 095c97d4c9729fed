//! Quadrature with error control, for whatever has no closed form that keeps its digits.
//!
//! The integrand is F² below the observation and S² above it, so on each side it falls as θ moves
//! away. Each side is therefore walked outward from the observation, in rungs that shrink towards
//! the bulk of the distribution and grow beyond it, until what remains is negligible. A rung is
//! split until the weight has no feature much narrower than the panel, and then until the panel's
//! estimated error is small beside the case's whole score. Where that score is not known, what has
//! been summed so far stands in for it; the largest terms come first.
//!
//! For counts a short panel is summed step by step. A long one is the integral of a smooth curve
//! through the middles of the steps, with the first Euler–Maclaurin correction.

use super::law::{Bulk, Cases, Law};
use super::rule::{self, NODES, WEIGHTS};
use super::steps::{MOST_STEPS, Part, level, walk};
use crate::quadrature::Position;
use crate::regions::{Curve, Split};
use crate::simd::{Lanes, WIDEST, max, min, vectorized};

/// The error allowed to a panel, as a share of the whole score.
const TOLERANCE: f64 = 2e-12;
/// The splits allowed to a side. Only a CDF that is all rounding needs so many.
const PATIENCE: usize = 4000;

/// One case against one curve.
pub struct Quadrature<'a> {
    pub law: &'a dyn Law,
    pub case: usize,
    pub loc: f64,
    pub scale: f64,
    pub support: [f64; 2],
    pub curve: &'a Curve<'a>,
    /// At most the case's unweighted score.
    pub whole: f64,
}

impl Quadrature<'_> {
    /// Over `[low, high]`, which holds `y` and lies within the curve's support.
    pub fn integrate(&self, low: f64, y: f64, high: f64) -> Split {
        let [low, y, high] = [max(low, f64::MIN), y, min(high, f64::MAX)].map(Position::from);
        let [first, last] = self.support.map(|z| self.position(z).max(low).min(high));
        let inside = y.max(first).min(last);
        let mut side = Side {
            of: self,
            bulk: self.law.bulk(self.case),
            upward: false,
            summed: inside.minus(y).abs(),
        };
        // Between the support and an observation outside it, the integrand is 1.
        let mut total = level(self.curve, y.min(inside), y.max(inside), 1.0);
        for (end, upward) in [(first, false), (last, true)] {
            side.upward = upward;
            total = total + side.integrate(inside, end);
        }
        total.map(|value| max(min(value, f64::INFINITY), 0.0))
    }

    fn position(&self, z: f64) -> Position {
        Position::from(self.loc).plus(z * self.scale)
    }
}

struct Side<'a> {
    of: &'a Quadrature<'a>,
    bulk: Bulk,
    upward: bool,
    /// The unweighted integral so far.
    summed: f64,
}

/// A panel's integral, or where to split it.
enum Outcome {
    Done(Part),
    SplitAt(Position),
}

impl Side<'_> {
    fn sign(&self) -> f64 {
        if self.upward { 1.0 } else { -1.0 }
    }

    fn tolerance(&self) -> f64 {
        max(TOLERANCE * max(self.summed, self.of.whole), 0f64.next_up())
    }

    fn precedes(&self, a: Position, b: Position) -> bool {
        if self.upward { a < b } else { b < a }
    }

    /// How far past the centre a position is, in the direction of the walk.
    fn past_centre(&self, at: Position) -> f64 {
        self.sign() * (at.minus(self.of.loc) - self.bulk.centre * self.of.scale)
    }

    fn integrate(&mut self, mut near: Position, end: Position) -> Split {
        let (mut total, mut waiting, mut splits) = (Split::default(), Vec::new(), 0);
        while self.precedes(near, end) {
            let mut far = waiting.pop().unwrap_or_else(|| self.rung(near, end));
            let part = loop {
                match self.panel(near, far, splits < PATIENCE) {
                    Outcome::Done(part) => break part,
                    Outcome::SplitAt(at) => waiting.push(std::mem::replace(&mut far, at)),
                }
                splits += 1;
            };
            (total, near) = (total + part.weighted, far);
            self.summed += part.unweighted;
            if part.rest <= self.tolerance() && part.rest < f64::INFINITY {
                break;
            }
        }
        total
    }

    fn rung(&self, near: Position, end: Position) -> Position {
        let (past, spread) = (self.past_centre(near), self.bulk.spread * self.of.scale);
        let step = if past < -4.0 * spread {
            -0.75 * past
        } else {
            // Most tails end within a few spreads. One that does not is heavy, and smooth.
            max(3.0 * spread, past * min(0.5 * past / spread, 3.0))
        };
        let far = self.snapped(near.plus(self.sign() * min(step, 0.5 * f64::MAX)));
        if self.precedes(near, far) && self.precedes(far, end) {
            far
        } else {
            end
        }
    }

    /// For counts, the nearest place where the CDF steps.
    fn snapped(&self, at: Position) -> Position {
        match self.of.law.counts() {
            Some(_) => self.of.position(at.minus(self.of.loc).round()),
            None => at,
        }
    }

    fn panel(&self, near: Position, far: Position, patient: bool) -> Outcome {
        let Quadrature {
            law,
            case,
            curve,
            loc,
            ..
        } = *self.of;
        let (from, to) = (near.min(far), near.max(far));
        let width = to.minus(from);
        let inside = |&at: &Position| from < at && at < to;
        if let Some(counts) = law.counts() {
            if width <= MOST_STEPS {
                let start = (near, near.minus(loc));
                return Outcome::Done(walk((counts, case), curve, start, width, self.upward));
            }
            for (end, inward) in [(from, 1.0), (to, -1.0)] {
                let step = self.snapped(end.plus(inward));
                if self.snapped(end).minus(end).abs() > 1e-4 && inside(&step) {
                    return Outcome::SplitAt(step);
                }
            }
        }
        let patient = patient && width > self.tolerance();
        // A quarter of the way along, from the end that is nearer to `feature`.
        let towards = |feature: Position| {
            let share = if feature.minus(from) < 0.5 * width {
                0.25
            } else {
                0.75
            };
            self.snapped(from.plus(share * width))
        };
        let distance = |feature: Position| max(max(from.minus(feature), feature.minus(to)), 0.0);
        let for_weight = match *curve {
            Curve::Table(table) => Some(table.next_edge(from)),
            Curve::Sigmoid(tail, centre, scale) if patient => {
                let away = distance(centre.into());
                let coarse = width > 3.01 * away + 6.0 * scale && away < tail.end * scale;
                coarse.then(|| towards(centre.into()))
            }
            _ => None,
        };
        if let Some(at) = for_weight.filter(inside) {
            return Outcome::SplitAt(at);
        }
        let singular = self.bulk.singular.map(|z| self.of.position(z));
        let singular = singular.filter(|&at| width > 3.01 * distance(at));
        let (part, error) = self.estimate(from, width, singular.is_none());
        if patient && error > max(self.tolerance(), TOLERANCE * part.unweighted) {
            let at = singular.map_or_else(|| self.snapped(from.plus(0.5 * width)), towards);
            if inside(&at) {
                return Outcome::SplitAt(at);
            }
        }
        Outcome::Done(part)
    }

    /// A panel by the rule, and its error.
    fn estimate(&self, from: Position, width: f64, smooth: bool) -> (Part, f64) {
        let Quadrature {
            law,
            case,
            curve,
            loc,
            scale,
            support,
            ..
        } = *self.of;
        let counts = law.counts().is_some();
        let (offsets, shift) = (
            from.minus(loc) + width * NODES,
            if counts { 0.5 } else { 0.0 },
        );
        let (low, high) = (max(support[0], f64::MIN), min(support[1], f64::MAX));
        let z = vectorized!((offsets / scale - shift).max(low).min(high));
        let tails = law.tails(Cases::One(case), z);
        let tail = if self.upward {
            &tails.above
        } else {
            &tails.below
        };
        let (falling, rising) = curve.sides_at(&NODES.0, from, width);
        let (falling, rising) = (Lanes(falling), Lanes(rising));
        let masses = *tail * (*tail * width);
        let (mut weighted, unweighted, error) = vectorized!({
            let (falling, rising) = (falling * masses, rising * masses);
            let error = match curve {
                Curve::Flat(..) | Curve::Ramp(..) => rule::error(masses, smooth),
                _ => rule::error(falling, smooth) + rule::error(rising, smooth),
            };
            let (falling, rising) = ((WEIGHTS * falling).sum(), (WEIGHTS * rising).sum());
            (Split { falling, rising }, (WEIGHTS * masses).sum(), error)
        });
        if counts {
            let slopes = rule::slopes(masses) / width;
            let bends = rule::slopes(slopes);
            let correction = |weight: Lanes| {
                let terms = 2.0 * rule::slopes(weight) * slopes + weight * bends;
                -(WEIGHTS * terms).sum() / (24.0 * width)
            };
            weighted = weighted
                + Split {
                    falling: correction(falling),
                    rising: correction(rising),
                };
        }

        let node = |n: usize| if self.upward { n } else { WIDEST - 1 - n };
        // A tail that plunges hides most of its area before the first node.
        let plunge = max(tail[node(0)] / max(tail[node(1)], 1e-300), 1.0).sqrt();
        // No split can mend what the rounding of z does to the integrand.
        let fall = (tail[0] * tail[0] - tail[WIDEST - 1] * tail[WIDEST - 1]).abs();
        let rounding = 2.0 * f64::EPSILON * max(offsets[0].abs(), offsets[WIDEST - 1].abs()) * fall;
        let outermost = [node(WIDEST - 2), node(WIDEST - 1)].map(|n| {
            (
                self.sign() * (offsets[n] - self.bulk.centre * scale),
                tail[n],
            )
        });
        let part = Part {
            weighted,
            unweighted,
            rest: rest(outermost),
        };
        (part, error * plunge - rounding)
    }
}

/// A bound on the integral beyond two points, each a distance past the centre and a tail.
///
/// In every family the logarithm of the tail is concave in that of the distance. So once the
/// distance times the squared tail falls, it goes on falling at least as fast.
fn rest([(inner, before), (outer, after)]: [(f64, f64); 2]) -> f64 {
    if after <= 0.0 {
        return 0.0;
    }
    let (before, after) = (inner * before * before, outer * after * after);
    // A shorter step would show only rounding.
    if inner > 0.0 && outer - inner > 1e-6 * inner && after < before {
        after / ((1.0 - after / before) * inner / (outer - inner))
    } else {
        f64::INFINITY
    }
}
