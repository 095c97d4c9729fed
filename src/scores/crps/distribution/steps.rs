//! Counts: sums over the integers, with each probability found from the one before.
//!
//! Every sum starts from a directly computed tail and runs towards the end of that tail, so its
//! rounding stays small beside its first term.

use super::law::{Bulk, Cases, Counts, Law, Tails, Terms};
use crate::quadrature::{ORDER, Position, integrate};
use crate::regions::{Curve, Split};
use crate::simd::{Lanes, Mask, max, min, vectorized};

/// Beyond this many terms, quadrature is the quicker.
pub const MOST_STEPS: f64 = 2048.0;

pub struct Stepped<C>(pub C);

impl<C: Counts> Stepped<C> {
    fn mean(&self) -> Lanes {
        self.0.recurrence()[0] / self.0.concentration()
    }

    /// By the recurrence, the sum of (mean − j) P(j) up to k is (u + vk) P(k)/(1 − v).
    fn crps_from(&self, z: Lanes, (tails, mass): (Tails, Lanes)) -> Terms {
        let &[u, v] = self.0.recurrence();
        Terms::from((z - self.mean()) * (tails.below - tails.above))
            + 2.0 * mass * (u + v * z.floor()) / self.0.concentration()
            - self.0.half_gap()
    }
}

impl<C: Counts> Law for Stepped<C> {
    fn support(&self) -> [Lanes; 2] {
        [Lanes::ZERO, Lanes::INFINITY]
    }

    fn bulk(&self, case: usize) -> Bulk {
        let centre = self.mean()[case];
        let spread = (centre / self.0.concentration()[case]).sqrt() + 1.0;
        Bulk {
            centre,
            spread,
            singular: Some(0.0),
        }
    }

    fn tails(&self, cases: Cases, z: Lanes) -> Tails {
        self.0.at(cases, z).0
    }

    fn crps(&self, z: Lanes) -> Terms {
        self.crps_from(z, self.0.at(Cases::Each, z.floor()))
    }

    fn squares(&self, z: Lanes) -> Tails<Terms> {
        let (here, upper) = (self.0.at(Cases::Each, z.floor()), z.above(self.mean()));
        let outer = summed_squares(self.0.recurrence(), z, upper, here);
        Tails::from_outer(upper, outer.into(), self.crps_from(z, here))
    }

    fn counts(&self) -> Option<&dyn Counts> {
        Some(&self.0)
    }
}

/// The integral of S² above z where `upper` holds, and of F² below it elsewhere; NaN if too long.
fn summed_squares(
    &[u, v]: &[Lanes; 2],
    z: Lanes,
    upper: Mask,
    (tails, mass): (Tails, Lanes),
) -> Lanes {
    let k = z.floor();
    let mut tail = upper.select(tails.above, tails.below);
    let (mut sum, least) = (upper.select(k + 1.0 - z, z - k) * tail * tail, 1e-8 * tail);
    // The ratio of each probability to the last is a ratio of two linear functions.
    let (mut top, top_step) = (upper.select(u + v * (k + 1.0), k), upper.select(v, -1.0));
    let (mut bottom, bottom_step) = (
        upper.select(k + 2.0, u + v * (k - 1.0)),
        upper.select(1.0, -v),
    );
    let mut mass = upper.select(mass * (u + v * k) / (k + 1.0), mass);
    vectorized!({
        let (mut going, mut steps) = (tail.above(least), 0.0);
        while going.any() && steps < MOST_STEPS {
            tail = tail - mass;
            going = going.and(tail.above(least));
            sum = sum + going.select(tail * tail, 0.0);
            mass = going.select(mass * (top / bottom), 0.0);
            (top, bottom, steps) = (top + top_step, bottom + bottom_step, steps + 1.0);
        }
        going.select(f64::NAN, sum)
    })
}

/// The integrals of a constant against a curve.
pub fn level(curve: &Curve, from: Position, to: Position, height: f64) -> Split {
    integrate(curve, from, to, &|_, width: f64| [height * width; ORDER])
}

/// What a stretch of outcomes adds.
pub struct Part {
    pub weighted: Split,
    pub unweighted: f64,
    /// Roughly all that lies beyond it, or inf.
    pub rest: f64,
}

/// One case's steps over `length` from `near`, which is `z` from its loc: of S² upward, or else of
/// F² downward.
pub fn walk(
    (counts, case): (&dyn Counts, usize),
    curve: &Curve,
    (near, z): (Position, f64),
    length: f64,
    upward: bool,
) -> Part {
    let [u, v] = counts.recurrence().each_ref().map(|lanes| lanes[case]);
    let mut k = max(if upward { z.floor() } else { z.ceil() - 1.0 }, 0.0);
    let (tails, mass) = counts.at(Cases::One(case), k.into());
    let (mut tail, mut mass) = (if upward { tails.above } else { tails.below }[0], mass[0]);
    let (sign, first) = if upward {
        (1.0, k + 1.0 - z)
    } else {
        (-1.0, z - k)
    };
    let (least, mut start, mut end) = (1e-9 * tail, 0.0, max(first, 0.0));
    let (mut weighted, mut unweighted, mut moment) = (Split::default(), 0.0, 0.0);
    while start < length && tail > least {
        end = min(end, length);
        let area = tail * tail * (end - start);
        (unweighted, moment) = (unweighted + area, moment + area * 0.5 * (start + end));
        if let Curve::Sigmoid(..) | Curve::Table(_) = curve {
            let (a, b) = (near.plus(sign * start), near.plus(sign * end));
            weighted = weighted + level(curve, a.min(b), a.max(b), tail * tail);
        }
        if upward {
            mass *= (u + v * k) / (k + 1.0);
            tail -= mass;
        } else {
            tail = if k > 0.0 { tail - mass } else { 0.0 };
            mass *= k / (u + v * (k - 1.0));
        }
        (k, start, end) = (k + sign, end, end + 1.0);
    }
    if matches!(curve, Curve::Flat(..) | Curve::Ramp(..)) && unweighted > 0.0 {
        // A linear weight counts as at the centroid.
        let (falling, rising) = curve.sides(near.plus(sign * moment / unweighted), 0.0);
        weighted = Split {
            falling: falling[0],
            rising: rising[0],
        } * unweighted;
    }
    // Each tail is at most 50 times as long as its present rate of fall suggests.
    let rest = if tail > least {
        50.0 * tail * tail * (1.0 + tail / mass)
    } else {
        0.0
    };
    Part {
        weighted,
        unweighted,
        rest,
    }
}
