//! Counts: sums over the integers, with each probability found from the one before.
//!
//! The sum for a whole CRPS starts at 0. Every other sum starts from a directly computed tail and
//! runs towards the end of that tail, so its rounding stays small beside its first term.

use super::law::{Bulk, Cases, Counts, Law, Tails, Terms};
use crate::quadrature::{ORDER, Position, integrate};
use crate::regions::{Curve, Split};
use crate::simd::{Lanes, Mask, Real, WIDEST, clamp, lanewise, max, min, vectorized};

/// Beyond this many terms, quadrature is the quicker.
pub const MOST_STEPS: f64 = 2048.0;

/// The CRPS is summed from 0 if that takes fewer steps than this.
const MOST_SUMMED: f64 = 1024.0;
/// P(0) is at least exp(−mean), so up to this mean its square does not underflow.
const LARGEST_SUMMED_MEAN: f64 = 300.0;

/// The [`Law`] of a distribution of counts.
pub struct Stepped<C>(pub C);

/// The CRPS from the tails at z and the family's [`Counts::half_mean_difference`]. Its cost does not depend
/// on the length of the distribution.
///
/// By the recurrence, the sum of (mean − j) P(j) up to k is (u + vk) P(k)/(1 − v).
fn crps_in_closed_form(counts: &(impl Counts + ?Sized), z: Lanes) -> Terms {
    let (&[u, v], (tails, mass)) = (counts.recurrence(), counts.at(Cases::Each, z.floor()));
    Terms::from((z - counts.mean()) * (tails.below - tails.above))
        + 2.0 * mass * (u + v * z.floor()) / counts.concentration()
        - counts.half_mean_difference()
}

/// The CRPS from its definition: the sum over k from 0 of F(k)² below z and S(k)² above it.
///
/// It needs no special function, and is the quicker for a short distribution. Only the `wanted`
/// lanes are summed.
fn crps_by_recurrence(counts: &(impl Counts + ?Sized), z: Lanes, wanted: Mask) -> Terms {
    let ln_first = wanted.select(counts.ln_chance_of_zero(), 0.0);
    let (first, rest, z) = (&ln_first.exp(), &-ln_first.exp_m1(), &wanted.select(z, 0.0));
    let [u, v] = &counts.recurrence().map(|each| wanted.select(each, 0.0));
    let mut sums = Lanes::ZERO;
    let out = &mut sums.0;
    lanewise!(WIDEST, |zero, at| {
        let [first, rest, u, v, z] = [first, rest, u, v, z];
        let start = [zero.load(&first.0, at), zero.load(&rest.0, at)];
        let recurrence = [zero.load(&u.0, at), zero.load(&v.0, at)];
        sum_from_zero(start, recurrence, zero.load(&z.0, at)).store(out, at);
    });
    // The probabilities gather rounding errors on the way up to the mean.
    Terms::from(sums).blurred(1.0 + 0.05 * counts.mean())
}

/// The sum for [`crps_by_recurrence`], given P(0) and 1 − P(0).
///
/// A lane stops once it has passed z and its upper tail is negligible. Where it stops does not
/// depend on the other lanes, so neither do its bits.
#[inline(always)]
fn sum_from_zero<R: Real>([first, rest]: [R; 2], [u, v]: [R; 2], z: R) -> R {
    let (zero, one, negligible) = (z.splat(0.0), z.splat(1.0), rest * z.splat(1e-8));
    let (mut mass, mut below, mut above, mut sum, mut k) = (first, first, rest, zero, 0.0);
    loop {
        for _ in 0..4 {
            let share_below_z = clamp(z - z.splat(k), zero, one);
            sum += share_below_z * (below * below) + (one - share_below_z) * (above * above);
            mass = mass * ((u + v * z.splat(k)) * z.splat(1.0 / (k + 1.0)));
            (below, above, k) = (below + mass, above - mass, k + 1.0);
        }
        let going = z.if_above(z.splat(k), one, above.if_above(negligible, one, zero));
        if going.differs(zero) == 0 {
            return sum;
        }
        if k >= MOST_STEPS {
            return going.if_above(zero, z.splat(f64::NAN), sum);
        }
        (mass, above) = (mass * going, above * going);
    }
}

impl<C: Counts> Law for Stepped<C> {
    fn support(&self) -> [Lanes; 2] {
        [Lanes::ZERO, Lanes::INFINITY]
    }

    fn bulk(&self, case: usize) -> Bulk {
        let centre = self.0.mean()[case];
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
        // Roughly where the upper tail becomes negligible: it falls by about 1 − v at each step.
        let (mean, concentration) = (self.0.mean(), self.0.concentration());
        let length = z.max(mean + 6.0 * (mean / concentration).sqrt() + 18.0 / concentration);
        let short = length
            .below(MOST_SUMMED)
            .and(mean.below(LARGEST_SUMMED_MEAN));
        let summed = crps_by_recurrence(&self.0, z, short);
        // A missing case is neither short nor long.
        if short.select(0.0, length).above(0.0).any() {
            Terms::select(short, summed, crps_in_closed_form(&self.0, z))
        } else {
            summed
        }
    }

    fn squares(&self, z: Lanes) -> Tails<Terms> {
        let (here, upper) = (self.0.at(Cases::Each, z.floor()), z.above(self.0.mean()));
        let outer = summed_squares(self.0.recurrence(), z, upper, here);
        Tails::from_outer(upper, outer.into(), self.crps(z))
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

/// The integral over a range of outcomes.
pub struct Part {
    pub weighted: Split,
    pub unweighted: f64,
    /// An estimate of the integral beyond the range, or inf if there is none.
    pub rest: f64,
}

/// One case's integral, step by step, over `length` from `near`, which lies `z` above its loc. It is
/// of S² if the walk is `upward`, and otherwise of F².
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
        // The integral against a linear weight is the area times the weight at its centroid.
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

#[cfg(test)]
mod tests {
    use super::super::Family;
    use super::*;

    #[test]
    fn the_recurrence_agrees_with_the_closed_form() {
        let z = Lanes(std::array::from_fn(|lane| 0.75 * lane.pow(2) as f64));
        let poisson = [0.3, 4.0, 60.0, 299.0].map(|mu| (Family::Poisson, [mu, 0.0]));
        let negative_binomial = [[0.05, 0.03], [1.0, 0.5], [7.5, 0.2], [1e4, 0.98]];
        let negative_binomial = negative_binomial.map(|shapes| (Family::NegativeBinomial, shapes));
        for (family, shapes) in poisson.into_iter().chain(negative_binomial) {
            let law = (family.description().law)(&shapes.map(Lanes::from));
            let counts = law.counts().unwrap();
            let summed = crps_by_recurrence(counts, z, z.above(-1.0)).sum;
            let closed = crps_in_closed_form(counts, z).sum;
            assert!(
                (summed / closed - 1.0).abs().below(1e-12).all(),
                "{shapes:?}"
            );
        }
    }
}
