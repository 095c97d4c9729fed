//! The CRPS of a distribution of counts (Poisson or negative binomial), by sums over the integers.
//!
//! P(k) is the probability of the count k, F is the CDF and S = 1 − F. The CRPS of an observation z
//! is the integral of F² below z plus that of S² above it. F is constant from one integer to the
//! next, so these integrals are sums. Each probability follows from the one before:
//!
//! ```text
//! P(k + 1) = P(k) (u + v k)/(k + 1)
//!
//! Poisson of mean μ:          u = μ,          v = 0
//! negative binomial (n, p):   u = n (1 − p),  v = 1 − p
//! ```
//!
//! The *concentration* is 1 − v, which is the mean divided by the variance.
//!
//! Every z here is measured from the distribution's `loc`, and must be at least 0 unless its case
//! is missing. The callers in `forecasts.rs` and `adaptive.rs` move an observation below the
//! support up to 0, and add the distance that it moved to the score themselves.
//!
//! `Lanes` holds 16 cases side by side. `Terms` is a sum together with the total size of its terms,
//! from which the caller sees whether the sum has lost too many digits.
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

/// The CRPS as E|Z − z| − E|Z − Z′|/2, for independent draws Z and Z′. Its cost does not depend on
/// the length of the distribution.
///
/// With k = ⌊z⌋, the recurrence gives E|Z − z| = (z − mean)(F(k) − S(k)) + 2 (u + vk) P(k)/(1 − v).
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
    let ln_at_zero = wanted.select(counts.ln_chance_of_zero(), 0.0);
    let (at_zero, above_zero, z) = (
        &ln_at_zero.exp(),
        &-ln_at_zero.exp_m1(),
        &wanted.select(z, 0.0),
    );
    let [u, v] = &counts
        .recurrence()
        .map(|coefficient| wanted.select(coefficient, 0.0));
    let mut sums = Lanes::ZERO;
    let out = &mut sums.0;
    lanewise!(WIDEST, |zero, at| {
        let [at_zero, above_zero, u, v, z] = [at_zero, above_zero, u, v, z];
        let start = [zero.load(&at_zero.0, at), zero.load(&above_zero.0, at)];
        let recurrence = [zero.load(&u.0, at), zero.load(&v.0, at)];
        sum_from_zero(start, recurrence, zero.load(&z.0, at)).store(out, at);
    });
    // The probabilities gather rounding errors on the way up to the mean. `blurred` leaves the sum
    // as it is, and multiplies the estimate of its rounding error by this factor.
    Terms::from(sums).blurred(1.0 + 0.05 * counts.mean())
}

/// The sum for [`crps_by_recurrence`], given P(0) and 1 − P(0). It is NaN if it needs more than
/// `MOST_STEPS` terms.
///
/// z must be at least 0, since the sum leaves out the stretch from a negative z up to 0.
///
/// A lane stops once it has passed z and its upper tail is negligible. It then adds only zeros
/// while the others go on, so a case's result does not depend on which cases share its vector.
#[inline(always)]
fn sum_from_zero<R: Real>([at_zero, above_zero]: [R; 2], [u, v]: [R; 2], z: R) -> R {
    let (zero, one, negligible) = (z.splat(0.0), z.splat(1.0), above_zero * z.splat(1e-8));
    // `mass` is P(k), `below` is F(k) and `above` is S(k).
    let (mut mass, mut below, mut above, mut sum, mut k) =
        (at_zero, at_zero, above_zero, zero, 0.0);
    loop {
        for _ in 0..4 {
            let share_below_z = clamp(z - z.splat(k), zero, one);
            sum += share_below_z * (below * below) + (one - share_below_z) * (above * above);
            mass = mass * ((u + v * z.splat(k)) * z.splat(1.0 / (k + 1.0)));
            (below, above, k) = (below + mass, above - mass, k + 1.0);
        }
        // 1 in the lanes that have not finished, and 0 in the others. `a.if_above(b, c, d)` is c
        // where a > b and d elsewhere, and `differs` gives a bit for each unequal lane.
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

    /// Roughly where the probability lies, for the quadrature. `singular` tells it that the smooth
    /// curve through the steps of F cannot be trusted to be smooth near 0.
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

    /// Sums a short distribution from 0, and takes the closed form for a long one.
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

    /// The integral of F² below z, and that of S² above it.
    ///
    /// Only the outer one, on the side of z away from the mean, is summed. The two add up to the
    /// CRPS of z, so `from_outer` finds the other by subtraction.
    fn squares(&self, z: Lanes) -> Tails<Terms> {
        let (at_z, upper) = (self.0.at(Cases::Each, z.floor()), z.above(self.0.mean()));
        let outer = summed_squares(self.0.recurrence(), z, upper, at_z);
        Tails::from_outer(upper, outer.into(), self.crps(z))
    }

    fn counts(&self) -> Option<&dyn Counts> {
        Some(&self.0)
    }
}

/// The integral of S² above z where `upper` holds, and of F² below it elsewhere. It is NaN if it
/// needs more than `MOST_STEPS` terms.
///
/// `tails` and `mass` are F, S and P at ⌊z⌋.
fn summed_squares(
    &[u, v]: &[Lanes; 2],
    z: Lanes,
    upper: Mask,
    (tails, mass): (Tails, Lanes),
) -> Lanes {
    let k = z.floor();
    let mut tail = upper.select(tails.above, tails.below);
    let (mut sum, negligible) = (upper.select(k + 1.0 - z, z - k) * tail * tail, 1e-8 * tail);
    // Each probability is the last one times `top / bottom`, and both of those are linear in k.
    let (mut top, top_step) = (upper.select(u + v * (k + 1.0), k), upper.select(v, -1.0));
    let (mut bottom, bottom_step) = (
        upper.select(k + 2.0, u + v * (k - 1.0)),
        upper.select(1.0, -v),
    );
    let mut mass = upper.select(mass * (u + v * k) / (k + 1.0), mass);
    vectorized!({
        let (mut going, mut steps) = (tail.above(negligible), 0.0);
        while going.any() && steps < MOST_STEPS {
            tail = tail - mass;
            going = going.and(tail.above(negligible));
            sum = sum + going.select(tail * tail, 0.0);
            mass = going.select(mass * (top / bottom), 0.0);
            (top, bottom, steps) = (top + top_step, bottom + bottom_step, steps + 1.0);
        }
        going.select(f64::NAN, sum)
    })
}

/// The integral of the constant `height` from `from` to `to`, weighted by `curve`.
///
/// A `Curve` is one piece of a region's weight. The `Split` holds two integrals: `rising` is
/// weighted by the curve itself, and `falling` by 1 minus the curve.
pub fn level(curve: &Curve, from: Position, to: Position, height: f64) -> Split {
    integrate(curve, from, to, &|_, width: f64| [height * width; ORDER])
}

/// The integral of F² or S² over a range of outcomes, with and without the weight.
pub struct Part {
    pub weighted: Split,
    pub unweighted: f64,
    /// An estimate of the integral beyond the range, or inf if there is none.
    pub rest: f64,
}

/// One case's integral of S² (if `upward`) or of F² (otherwise), taken one integer step at a time.
///
/// It starts at the outcome `near`, which is the end of the range nearer to the observation and
/// equals loc + `z`. It goes a distance `length` away from the observation, or stops sooner if the
/// tail becomes negligible.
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
    let (sign, first_width) = if upward {
        (1.0, k + 1.0 - z)
    } else {
        (-1.0, z - k)
    };
    // The current step runs from the distance `start` to the distance `end`, measured from `near`.
    let (negligible, mut start, mut end) = (1e-9 * tail, 0.0, max(first_width, 0.0));
    let (mut weighted, mut unweighted, mut moment) = (Split::default(), 0.0, 0.0);
    while start < length && tail > negligible {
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
    let rest = if tail > negligible {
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
