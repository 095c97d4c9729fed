//! Integrating the CRPS of 16 parametric forecasts at a time against each cell of a weight.
//!
//! The integrand is F² below the observation and S² = (1 − F)² above it. A *cell* is a piece of a
//! region's weight: flat, a linear ramp, or a smooth curve. Its ends are *knots*. The `Law` works
//! in z = (θ − loc)/scale, and only within its support. This file converts to z, and deals with
//! censoring and with outcomes outside the support.
//!
//! A flat cell takes closed forms, for all the cases at once, and so does a ramp in some families.
//! Each form carries the size of its terms (`Terms`). A case in which they have cancelled too far
//! goes to the quadrature, as all other cells do.

use std::cell::{OnceCell, RefCell};

use super::adaptive::Quadrature;
use super::law::{Cases, Law, Tails, Terms};
use crate::regions::{Curve, Integrand, Sides, Split, Values};
use crate::simd::{Lanes, Mask, add, clamp, max, min, vectorized};

/// A closed form is trusted while its terms are at most this many times the whole score. Each term
/// has a relative error of about 1e-14.
const CANCELLATION: f64 = 1000.0;

/// The distributions and observations of one run of cases, with a case in each lane.
pub struct Forecasts {
    law: Box<dyn Law>,
    support: [Lanes; 2],
    pub loc: Lanes,
    pub scale: Lanes,
    censored: bool,
    /// The lower and the upper censoring bound.
    bounds: [Lanes; 2],
    /// The observations, within the bounds. NaN marks a missing case.
    y: Lanes,
    /// The distance from each observation to `y`, which is part of its score.
    moved: Lanes,
    /// The results of the methods `crps` and `whole`, kept for the run.
    crps: OnceCell<Terms>,
    whole: OnceCell<Lanes>,
    /// [`Law::squares`] at each knot so far, since neighbouring cells share their knots.
    knots: RefCell<Vec<(Lanes, Tails<Terms>)>>,
}

impl Forecasts {
    /// Standard and uncensored, until the fields are set for a run of cases.
    pub fn new(law: Box<dyn Law>) -> Self {
        Self {
            support: law.support(),
            law,
            loc: Lanes::ZERO,
            scale: Lanes::ONE,
            censored: false,
            bounds: [-Lanes::INFINITY, Lanes::INFINITY],
            y: Lanes::ZERO,
            moved: Lanes::ZERO,
            crps: OnceCell::new(),
            whole: OnceCell::new(),
            knots: RefCell::default(),
        }
    }

    pub fn set_law(&mut self, law: Box<dyn Law>) {
        (self.support, self.law) = (law.support(), law);
    }

    #[inline(always)]
    pub fn censor(&mut self, bounds: [Lanes; 2]) {
        (self.censored, self.bounds) = (true, bounds);
    }

    /// Starts a run, whose parameters have been set. `y` is NaN wherever one of them is.
    #[inline(always)]
    pub fn observe(&mut self, y: Lanes) {
        self.y = self.bounds[1].min(self.bounds[0].max(y));
        self.moved = (y - self.y).abs();
        (self.crps, self.whole) = Default::default();
        self.knots.get_mut().clear();
    }

    /// The lowest and the highest possible outcome.
    #[cfg(feature = "python")]
    pub fn reach(&self) -> [Lanes; 2] {
        self.support
            .map(|z| self.bounded(self.loc + self.scale * z))
    }

    /// The probabilities up to `theta` and above it, after censoring.
    pub fn tails(&self, theta: Lanes) -> Tails {
        let mut z = (theta - self.loc) / self.scale;
        // `begun` and `unfinished` are the lanes where θ is past the start of the support, and
        // before its end.
        let mut begun = z.above(self.support[0]);
        if self.law.counts().is_some() {
            // The steps are at loc + k as that rounds, whatever θ − loc rounds to.
            let nearest = (z + 0.5).floor();
            z = (self.loc + nearest)
                .above(theta)
                .select(nearest - 1.0, nearest);
            begun = z.above(-1.0);
        }
        let tails = self.law.tails(Cases::Each, self.inside(z));
        let (censored, unfinished) = (theta.below(self.bounds[0]), z.below(self.support[1]));
        // `before` is the tail's value below the support or the lower bound: 0 for F, and 1 for S.
        let limited = |tail: Lanes, before: f64| {
            let uncensored = begun.select(unfinished.select(tail, 1.0 - before), before);
            let capped = theta.below(self.bounds[1]).select(uncensored, 1.0 - before);
            censored.select(before, capped).max(0.0).min(1.0)
        };
        Tails {
            below: limited(tails.below, 0.0),
            above: limited(tails.above, 1.0),
        }
    }

    #[inline(always)]
    fn bounded(&self, theta: Lanes) -> Lanes {
        theta.max(self.bounds[0]).min(self.bounds[1])
    }

    /// The nearest z in the support. An infinite z is treated as 0, and its result must be discarded.
    #[inline(always)]
    fn inside(&self, z: Lanes) -> Lanes {
        let finite = z.abs().below(f64::INFINITY).select(z, 0.0);
        finite.max(self.support[0]).min(self.support[1])
    }

    /// The uncensored CRPS of `y`, divided by the scale.
    fn crps(&self) -> &Terms {
        self.crps.get_or_init(|| {
            vectorized!({
                let z = (self.y - self.loc) / self.scale;
                let inside = self.inside(z);
                self.law.crps(inside) + (z - inside).abs()
            })
        })
    }

    /// [`Law::squares`] at any outcomes.
    fn squares(&self, theta: &Lanes) -> Tails<Terms> {
        vectorized!({
            let z = (*theta - self.loc) / self.scale;
            let (begun, unfinished) = (z.above(self.support[0]), z.below(self.support[1]));
            let inside = self.inside(z);
            let Tails { below, above } = &self.law.squares(inside);
            Tails {
                below: Terms::select(begun, *below + (z - inside).max(0.0), Terms::ZERO),
                above: Terms::select(unfinished, *above + (inside - z).max(0.0), Terms::ZERO),
            }
        })
    }

    /// The index in `knots` of the squares at `theta`, which are added if they are new.
    fn knot(&self, theta: &Lanes) -> usize {
        let mut knots = self.knots.borrow_mut();
        knots
            .iter()
            .rposition(|(knot, _)| knot == theta)
            .unwrap_or_else(|| {
                knots.push((*theta, self.squares(theta)));
                knots.len() - 1
            })
    }

    /// The integral from `a` to `b`, which lie within the bounds.
    ///
    /// It is that of F² from a to y plus that of S² from y to b, once y is put between them.
    #[inline(always)]
    fn between(&self, a: &Lanes, b: &Lanes) -> Terms {
        let (y, mut total) = (&self.y, *self.crps());
        let start = a.above(f64::NEG_INFINITY).any().then(|| self.knot(a));
        let end = b.below(f64::INFINITY).any().then(|| self.knot(b));
        let (knots, mut before) = (self.knots.borrow(), &Terms::ZERO);
        if let Some(start) = start {
            let Tails { below, above } = &knots[start].1;
            (total, before) = (Terms::select(y.above(*a), total - *below, *above), below);
        }
        if let Some(end) = end {
            let Tails { below, above } = &knots[end].1;
            total = Terms::select(y.below(*b), total - *above, *below - *before);
        }
        Terms::select(a.below(*b), total * self.scale, Terms::ZERO)
    }

    /// The integral from `a` to `b` against (θ − a)/scale, if the family has a closed form.
    #[inline(always)]
    fn moment(&self, a: &Lanes, b: &Lanes) -> Option<Terms> {
        let start = &self.law.moments((*a - self.loc) / self.scale)?;
        let end = &self.law.moments((*b - self.loc) / self.scale)?;
        let here = &self.law.moments((self.y - self.loc) / self.scale)?;
        let (width, knot) = ((*b - *a) / self.scale, self.knot(b));
        let Tails { below, above } = &self.knots.borrow()[knot].1;
        let beyond = end.above + *above * width;
        let inside = *self.crps() * ((self.y - *a) / self.scale) + (here.above - here.below);
        let from_start = Terms::select(self.y.above(*a), inside + start.below, start.above);
        let passed = *below * width + start.below - end.below;
        Some(Terms::select(self.y.below(*b), from_start - beyond, passed) * self.scale)
    }

    /// The sum of `part`, or NaN where it has too few digits left. It is first judged against
    /// `moved`, a lower bound on the whole score that costs nothing to find.
    #[inline(always)]
    fn checked(&self, part: &Terms) -> Lanes {
        let mut closed = trusted(part, self.moved);
        if !closed.all() {
            closed = trusted(part, *self.whole());
        }
        closed.select(part.sum.max(0.0), f64::NAN)
    }

    /// Each case's unweighted score, or less where no closed form gives it.
    fn whole(&self) -> &Lanes {
        self.whole.get_or_init(|| {
            vectorized!({
                let whole = self.between(&self.bounds[0], &self.bounds[1]);
                self.moved + trusted(&whole, self.moved).select(whole.sum.max(0.0), 0.0)
            })
        })
    }
}

/// Where the rounding of `terms` is small beside their sum, or beside `whole`.
#[inline(always)]
fn trusted(terms: &Terms, whole: Lanes) -> Mask {
    let allowed = CANCELLATION * terms.sum.max(whole) + f64::MIN_POSITIVE;
    terms.size.below(allowed)
}

impl Integrand for Forecasts {
    /// One case against any cell, by quadrature.
    fn against(&self, case: usize, curve: &Curve) -> Split {
        let (a, b) = curve.support();
        let (low, high) = (max(self.bounds[0][case], a), min(self.bounds[1][case], b));
        if self.y[case].is_nan() || a.is_nan() || b.is_nan() || low >= high {
            return Split::default();
        }
        let quadrature = Quadrature {
            law: &*self.law,
            case,
            loc: self.loc[case],
            scale: self.scale[case],
            support: [self.support[0][case], self.support[1][case]],
            curve,
            whole: self.whole()[case],
        };
        quadrature.integrate(low, clamp(self.y[case], low, high), high)
    }

    fn flat(&self, a: Values, b: Values, height: f64, out: &mut [f64]) {
        let bound = a.bounding(f64::NEG_INFINITY).or(b.bounding(f64::INFINITY));
        // `closed` says whether the closed form served every lane. The others are NaN.
        let (parts, closed) = vectorized!({
            let parts = if bound.is_none() && !self.censored {
                self.checked(&(*self.crps() * self.scale))
            } else {
                let (a, b) = (Lanes(a.lanes()), Lanes(b.lanes()));
                self.checked(&self.between(&self.bounded(a), &self.bounded(b)))
            };
            (height * parts, parts.above(-1.0).all())
        });
        if closed {
            return add(out, &parts.0);
        }
        for (case, (out, &part)) in out.iter_mut().zip(&parts.0).enumerate() {
            let cell = Curve::Flat(a.at(case), b.at(case));
            *out += if part.is_nan() {
                height * self.against(case, &cell).rising
            } else {
                part
            };
        }
    }

    fn ramp(&self, a: Values, b: Values, out: Sides) {
        let closed = vectorized!({
            let (a, b) = (Lanes(a.lanes()), Lanes(b.lanes()));
            let (low, high) = (self.bounded(a), self.bounded(b));
            if let Some(moment) = self.moment(&low, &high) {
                let (flat, slope) = (self.between(&low, &high), 1.0 / (b - a));
                let (moment, overlaps) = (moment * (self.scale * slope), low.below(high));
                // A width that overflows would make the slope 0.
                let slope = slope.above(0.0).select(slope, f64::NAN);
                Some(Split {
                    falling: overlaps
                        .select(self.checked(&(flat * ((b - low) * slope) - moment)), 0.0),
                    rising: overlaps
                        .select(self.checked(&(flat * ((low - a) * slope) + moment)), 0.0),
                })
            } else {
                None
            }
        });
        out.set_each(|case| match &closed {
            Some(Split { falling, rising }) if !(falling[case] + rising[case]).is_nan() => Split {
                falling: falling[case],
                rising: rising[case],
            },
            _ => self.against(case, &Curve::Ramp(a.at(case), b.at(case))),
        });
    }
}
