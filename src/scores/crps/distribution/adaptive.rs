//! Quadrature with error control, for whatever has no closed form that keeps its digits.
//!
//! The integrand is F² below the observation and S² above it, so on each side it falls as θ moves
//! away. Each side is therefore walked outward from the observation until what remains is
//! negligible, in panels that shrink towards the centre of the distribution or of a smooth weight,
//! and grow beyond it. A panel is split until each piece's estimated error is small beside the case's
//! whole score. Where that score is not known, what has been summed so far stands in for it; the
//! largest terms come first.
//!
//! For counts a short panel is summed step by step. A long one is the integral of a smooth curve
//! through the middles of the steps, with the first Euler–Maclaurin correction.
//!
//! F is the CDF and S = 1 − F. A *panel* is an interval that gets one 16-point Gauss–Legendre rule.
//! Its `near` end is the one towards the observation. The weight is a `Curve`, and a `Split` holds
//! the integrals against it (`rising`) and against 1 minus it (`falling`). A `Position` is an
//! outcome held in two floats, for extra precision.

use super::law::{Bulk, Cases, Law};
use super::rule::{self, NODES, WEIGHTS};
use super::steps::{MOST_STEPS, Part, level, walk};
use crate::quadrature::Position;
use crate::regions::{Curve, Split};
use crate::simd::{Lanes, Real, WIDEST, max, min, with_vectors};

/// The error allowed to a panel, as a share of the whole score.
const TOLERANCE: f64 = 8e-12;
/// On each side of the observation. Only a CDF that is mostly rounding error needs so many.
const MOST_SPLITS: usize = 4000;

/// One case against one curve.
pub struct Quadrature<'a> {
    pub law: &'a dyn Law,
    pub case: usize,
    pub loc: f64,
    pub scale: f64,
    pub support: [f64; 2],
    pub curve: &'a Curve<'a>,
    /// A lower bound on the case's unweighted score, which scales the tolerance.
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
        let mut total = Split::default();
        if y != inside {
            total = level(self.curve, y.min(inside), y.max(inside), 1.0);
        }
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

/// The walk outward from the observation, in one direction.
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

    /// The weighted integral from `near` out to `end`, or to where the rest is negligible.
    fn integrate(&mut self, mut near: Position, end: Position) -> Split {
        // `waiting` is a stack of the far ends of the panels that were split.
        let (mut total, mut waiting, mut splits) = (Split::default(), Vec::new(), 0);
        while self.precedes(near, end) {
            let mut far = waiting
                .pop()
                .unwrap_or_else(|| self.next_panel_end(near, end));
            let part = loop {
                match self.panel(near, far, splits < MOST_SPLITS) {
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

    /// The far end of a new panel: short enough for both the distribution and a sigmoid weight.
    fn next_panel_end(&self, near: Position, end: Position) -> Position {
        let mut step = stride(self.past_centre(near), self.bulk.spread * self.of.scale);
        if let Curve::Sigmoid(tail, centre, scale) = *self.of.curve {
            let (past, reach) = (self.sign() * near.minus(centre), tail.end * scale);
            // Beyond its reach the weight is level, and a sum of steps follows any weight.
            let level = if past > reach { step } else { -past - reach };
            let summed = if self.of.law.counts().is_some() {
                MOST_STEPS - 1.0
            } else {
                0.0
            };
            step = min(step, max(stride(past, scale), max(level, summed)));
        }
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

    /// Integrates one panel, unless it must first be split.
    fn panel(&self, near: Position, far: Position, may_split: bool) -> Outcome {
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
            // A long panel must start and end on steps, so any part of a step is split off.
            for (end, inward) in [(from, 1.0), (to, -1.0)] {
                let step = self.snapped(end.plus(inward));
                if self.snapped(end).minus(end).abs() > 1e-4 && inside(&step) {
                    return Outcome::SplitAt(step);
                }
            }
        }
        // A fitted weight is smooth only between the edges of its pieces.
        if let Curve::Table(table) = curve
            && let Some(edge) = Some(table.next_edge(from)).filter(inside)
        {
            return Outcome::SplitAt(edge);
        }
        // Near a branch point of F the error estimate must not assume smoothness, and a split is
        // made towards that point.
        let singular = self.bulk.singular.map(|z| self.of.position(z));
        let singular = singular.filter(|at| width > 3.01 * max(from.minus(*at), at.minus(to)));
        let (part, error) =
            with_vectors!(|zero| self.estimate(zero, from, width, singular.is_none()));
        if may_split
            && width > self.tolerance()
            && error > max(self.tolerance(), TOLERANCE * part.unweighted)
        {
            let share = match singular {
                Some(at) if at.minus(from) < 0.5 * width => 0.25,
                Some(_) => 0.75,
                None => 0.5,
            };
            let at = self.snapped(from.plus(share * width));
            if inside(&at) {
                return Outcome::SplitAt(at);
            }
        }
        Outcome::Done(part)
    }

    /// A panel's integral by the Gauss–Legendre rule, and an estimate of its error.
    #[inline(always)]
    fn estimate(&self, zero: impl Real, from: Position, width: f64, smooth: bool) -> (Part, f64) {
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
        let z = (offsets / scale - shift).max(low).min(high);
        let tails = law.tails(Cases::One(case), z);
        let tail = if self.upward {
            &tails.above
        } else {
            &tails.below
        };
        let (falling, rising) = curve.sides_at(&NODES.0, from, width);
        let (falling, rising) = (Lanes(falling), Lanes(rising));
        let masses = *tail * (*tail * width);
        let error = match curve {
            Curve::Flat(..) | Curve::Ramp(..) => rule::error(zero, masses, smooth),
            _ => {
                rule::error(zero, falling * masses, smooth)
                    + rule::error(zero, rising * masses, smooth)
            }
        };
        let terms = WEIGHTS * masses;
        let (mut weighted, unweighted) = (
            Split {
                falling: (terms * falling).sum(zero),
                rising: (terms * rising).sum(zero),
            },
            terms.sum(zero),
        );
        if counts {
            weighted = weighted + euler_maclaurin(masses, Split { falling, rising }, width);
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

/// The length of a panel that starts `past` the centre of a feature whose width is `spread`.
fn stride(past: f64, spread: f64) -> f64 {
    if past < -4.0 * spread {
        -0.75 * past
    } else {
        // Most tails end within a few spreads. One that does not is heavy, and smooth.
        max(3.0 * spread, past * min(0.5 * past / spread, 3.0))
    }
}

/// What turns the integral of a smooth curve g against w into that of its steps of width 1:
/// minus the integral of (2w′g′ + wg″)/24.
fn euler_maclaurin(masses: Lanes, weight: Split<Lanes>, width: f64) -> Split {
    let slopes = rule::slopes(masses) / width;
    let bends = rule::slopes(slopes);
    let correction = |weight: Lanes| {
        let terms = 2.0 * rule::slopes(weight) * slopes + weight * bends;
        -(WEIGHTS * terms).sum(0.0) / (24.0 * width)
    };
    Split {
        falling: correction(weight.falling),
        rising: correction(weight.rising),
    }
}

/// A bound on the integral beyond a panel, from its two outermost nodes. Each is given as its
/// distance past the centre and the tail probability there.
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
