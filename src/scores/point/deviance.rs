//! The deviances in closed form, a vector of cases at a time.
//!
//! Each is the integral of |θ − y| against θ^(−power). The log loss is one such for θ and one for
//! 1 − θ, and for an outcome of 0 or 1 these merge into one. On a linear cell the score is that
//! integral times the weight at its centroid. A case that would overflow or underflow on the way is
//! left to the quadrature of [`Mixed`].
//!
//! x is the forecast and y the observation, and θ runs between them. A *cell* is a piece of a
//! region's weight on `[a, b)`: flat, or a linear ramp. A `Split` holds the integrals against a
//! ramp's falling and rising sides. `a.if_above(b, c, d)` is c where a > b, and d elsewhere.

use super::families::{Expectile, Sided};
use super::measure::{Measure, Mixed};
use crate::array::Rule;
use crate::regions::{Curve, Integrand, Ramp, Sides, Split, Values};
use crate::simd::elementary::{exp, exp_m1, ln, ln_1p, polynomial};
use crate::simd::{Real, clamp, lanewise, max, min, vectorized};

/// Enough terms of a series for an error near 1e-14 on the longest of the short intervals.
const TERMS: usize = 12;
/// Beyond this power, the centroid of an interval that is just too long for the series cancels.
const STEEPEST_ON_RAMPS: f64 = 10.0;
/// Terms above this keep all their digits, and so does what is left when they cancel.
const SMALLEST: f64 = 1e-280;

/// An interval of positive outcomes, with the observation at or beyond one end.
///
/// The distances are given apart from the ends, which are rounded where they stand for 1 − θ.
#[derive(Clone, Copy)]
struct Stretch<R> {
    bottom: R,
    top: R,
    y: R,
    width: R,
    top_past_y: R,
}

/// The measure θ^(−power) dθ.
struct PowerLaw {
    power: f64,
    /// The width, as a share of the top, below which the closed forms cancel.
    short: f64,
    /// For j = 1 and 2: the power series in d of the integral of uʲ(1 − u)^(−power) from 0 to d,
    /// divided by dʲ⁺¹.
    series: [[f64; TERMS]; 2],
}

impl PowerLaw {
    fn new(power: f64) -> Self {
        let binomial = |n| {
            (0..n)
                .map(|i| (power + i as f64) / (i + 1) as f64)
                .product::<f64>()
        };
        let series = [2, 3].map(|first| std::array::from_fn(|n| binomial(n) / (n + first) as f64));
        Self {
            power,
            short: 1.0 / (16.0 + 2.0 * power.abs()),
            series,
        }
    }

    /// The integral of |θ − y| θ^(−power) over the stretch, or NaN if it has lost digits, and how
    /// far below the top its centroid lies.
    ///
    /// Outcomes t are measured in units of the top, so they run from 1 − d to 1.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn mass_and_depth<R: Real>(&self, stretch: Stretch<R>) -> (R, R) {
        let Stretch {
            bottom, top, width, ..
        } = stretch;
        let (zero, one, p) = (top.splat(0.0), top.splat(1.0), self.power);
        let (inf, nan) = (top.splat(f64::INFINITY), top.splat(f64::NAN));
        let per_top = one / top;
        let (d, y, gap) = (
            width * per_top,
            stretch.y * per_top,
            stretch.top_past_y * per_top,
        );
        let end = LowerEnd::new(d, bottom * per_top, width / bottom.abs());
        // The integrals of t^(−p) times 1, t and t².
        let zeroth = end.integral(1.0 - p);
        let first = end.next_integral(1.0 - p, zeroth);
        let second = end.next_integral(2.0 - p, first);
        let closed = first - stretch.y.abs().if_above(zero, y * zeroth, zero);
        let closed_moment = closed - (second - y * first);

        // On a short stretch those cancel, so series in u = 1 − t are used instead.
        let of_u = d * d * polynomial(&self.series[0], d);
        let of_square = d * d * d * polynomial(&self.series[1], d);
        let limit = zero.splat(self.short);
        let mass = d.if_above(limit, closed, gap * zeroth - of_u);
        let moment = d.if_above(limit, closed_moment, gap * of_u - of_square);

        // top^(2 − p) converts back from units of the top.
        let unit = match 2.0 - p {
            -1.0 => per_top,
            0.0 => one,
            0.5 => top.sqrt(),
            1.0 => top,
            q => exp(zero.splat(q) * ln(top)),
        };
        let total = unit * mass.abs();
        let smallest_factor = min(
            min(unit, mass.abs()),
            min(top, bottom.if_above(zero, end.at, one)),
        );
        let total =
            smallest_factor.if_above(zero.splat(SMALLEST), inf.if_above(total, total, nan), nan);
        (total, top * (moment / mass))
    }
}

/// The lower end of an interval that runs up to 1, in forms that each keep their digits.
#[derive(Clone, Copy)]
struct LowerEnd<R> {
    at: R,
    /// 1 − `at`.
    d: R,
    /// 1/`at` − 1.
    odds: R,
    /// −ln `at`.
    log: R,
}

impl<R: Real> LowerEnd<R> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn new(d: R, at: R, odds: R) -> Self {
        let log = ln_1p(odds);
        Self { at, d, odds, log }
    }

    /// The integral of t^(q − 1) over the interval.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn integral(self, q: f64) -> R {
        match q {
            -1.0 => self.odds,
            0.0 => self.log,
            1.0 => self.d,
            _ => exp_m1(self.d.splat(-q) * self.log) * self.d.splat(-1.0 / q),
        }
    }

    /// The same for q + 1. It follows from the `known` one for q, unless that would cancel.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn next_integral(self, q: f64, known: R) -> R {
        if q == 0.0 || (q + 1.0).abs() < 0.4 {
            return self.integral(q + 1.0);
        }
        (self.d + (known * known.splat(q)).weighed(self.at)) * known.splat(1.0 / (q + 1.0))
    }
}

/// A score for the mean whose measure has a pole, for a run of cases.
pub struct Deviance<'a> {
    mixed: Mixed<'a, Expectile>,
    /// The measure's power law. None for a log loss whose outcomes are all 0 or 1.
    law: Option<PowerLaw>,
    /// Only for the log loss: the single law that serves an outcome of 0 or 1.
    binary: Option<PowerLaw>,
    /// The measure's constant factor.
    density: f64,
}

impl<'a> Deviance<'a> {
    /// None unless the measure is a deviance's.
    pub fn new(measure: &'a Measure, k: Sided, x: &'a [f64], y: &'a [f64]) -> Option<Self> {
        let (law, binary, density) = match *measure {
            Measure::Power(power) => (Some(PowerLaw::new(power)), None, 4.0),
            Measure::Logit => {
                let between = |any, &y: &f64| any | (y * (1.0 - y) > 0.0);
                let any_between = vectorized!(y.iter().fold(false, between));
                let law = any_between.then(|| PowerLaw::new(1.0));
                (law, Some(PowerLaw::new(2.0)), 2.0)
            }
            Measure::Uniform(_) | Measure::Table(_) => return None,
        };
        Some(Self {
            mixed: Mixed {
                family: Expectile,
                measure,
                k,
                x,
                y,
            },
            law,
            binary,
            density,
        })
    }

    /// The integral over the cell from `a` to `b`, and against its sides if it is a ramp. Either may
    /// be NaN.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn over_cell<R: Real>(&self, at: usize, a: R, b: R) -> (R, Split<R>) {
        let (zero, one, ramp) = (a.splat(0.0), a.splat(1.0), Ramp::new(a, b));
        let (x, y) = (zero.load(self.mixed.x, at), zero.load(self.mixed.y, at));
        let bottom = clamp(min(x, y), max(a, zero), b);
        let top = clamp(max(x, y), max(a, zero), b);
        let width = top - bottom;
        let (mut total, mut sides) = (zero, Split::both(zero));
        if let Some(law) = &self.law {
            let (mass, depth) = law.mass_and_depth(Stretch {
                bottom,
                top,
                y,
                width,
                top_past_y: top - y,
            });
            (total, sides) = (mass, beside(ramp, top, zero - depth).scaled(mass));
            // The log loss has a second term, which is the same integral in 1 − θ.
            if self.binary.is_some() {
                let (mass, height) = law.mass_and_depth(Stretch {
                    bottom: one - top,
                    top: one - bottom,
                    y: one - y,
                    width,
                    top_past_y: y - bottom,
                });
                total += mass;
                sides = sides + beside(ramp, bottom, height).scaled(mass);
            }
        }
        if let Some(law) = &self.binary {
            // With u the chance that θ gives to what happened, the integrand is 1/u, or u·u⁻².
            let highest = y.if_above(zero, top, one - bottom);
            let (mass, depth) = law.mass_and_depth(Stretch {
                bottom: y.if_above(zero, bottom, one - top),
                top: highest,
                y: zero,
                width,
                top_past_y: highest,
            });
            let (near, offset) = (
                y.if_above(zero, top, bottom),
                y.if_above(zero, zero - depth, depth),
            );
            let (binary_sides, fractional) =
                (beside(ramp, near, offset).scaled(mass), y * (one - y));
            total = fractional.if_above(zero, total, mass);
            sides.falling = fractional.if_above(zero, sides.falling, binary_sides.falling);
            sides.rising = fractional.if_above(zero, sides.rising, binary_sides.rising);
        }
        // A missing case scores 0 too, to keep it from the quadrature.
        let k = self.mixed.k.scaled(self.density).pick(x, y);
        let width = width + zero * (x - y);
        let sides = Split {
            falling: width.if_above(zero, sides.falling * k, zero),
            rising: width.if_above(zero, sides.rising * k, zero),
        };
        (width.if_above(zero, total * k, zero), sides)
    }
}

/// The sides of a ramp at `t + offset`, found without rounding that sum.
#[cfg_attr(not(debug_assertions), inline(always))]
fn beside<R: Real>(ramp: Ramp<R>, t: R, offset: R) -> Split<R> {
    let (zero, sides, tilt) = (t.splat(0.0), ramp.at(t), offset * ramp.slope);
    Split {
        falling: max(zero, sides.falling - tilt),
        rising: max(zero, sides.rising + tilt),
    }
}

impl Integrand for Deviance<'_> {
    fn against(&self, case: usize, curve: &Curve) -> Split {
        self.mixed.against(case, curve)
    }

    fn flat(&self, a: Values, b: Values, height: f64, out: &mut [f64]) {
        let mut integrals = vec![0.0; out.len()];
        let totals = &mut integrals[..];
        lanewise!(totals.len(), by fours, |zero, at| {
            let (total, _) = self.over_cell(at, a.load(zero, at), b.load(zero, at));
            total.store(totals, at);
        });
        if !Rule::ANY.all_clean(&integrals) {
            for (case, integral) in integrals.iter_mut().enumerate() {
                if integral.is_nan() {
                    *integral = self
                        .against(case, &Curve::Flat(a.at(case), b.at(case)))
                        .rising;
                }
            }
        }
        vectorized!(for (out, integral) in out.iter_mut().zip(&integrals) {
            *out += height * integral;
        });
    }

    fn ramp(&self, a: Values, b: Values, out: Sides) {
        let by_quadrature = |case| self.against(case, &Curve::Ramp(a.at(case), b.at(case)));
        if self
            .law
            .as_ref()
            .is_some_and(|law| law.power.abs() > STEEPEST_ON_RAMPS)
        {
            return out.set_each(by_quadrature);
        }
        let (falling, rising) = (&mut *out.falling, &mut *out.rising);
        lanewise!(rising.len(), by fours, |zero, at| {
            let (_, sides) = self.over_cell(at, a.load(zero, at), b.load(zero, at));
            sides.falling.store(falling, at);
            sides.rising.store(rising, at);
        });
        if Rule::FINITE.all_clean(out.falling) && Rule::FINITE.all_clean(out.rising) {
            return;
        }
        for (case, (falling, rising)) in out.falling.iter_mut().zip(out.rising).enumerate() {
            if !(falling.is_finite() && rising.is_finite()) {
                let sides = by_quadrature(case);
                (*falling, *rising) = (sides.falling, sides.rising);
            }
        }
    }
}
