//! The integrand of a run of distributions.
//!
//! A flat cell takes closed forms, for all the cases at once. Each carries the size of its terms,
//! and a case in which they have cancelled too far goes to the quadrature, as all other cells do.

use std::cell::{OnceCell, RefCell};

use super::adaptive::Quadrature;
use super::law::{Cases, Law, Tails, Terms};
use crate::regions::{Curve, Integrand, Split, Values};
use crate::simd::{Lanes, Mask, clamp, max, min};

/// How many times the whole score its terms may be. Each is good to about 1e-14.
const CANCELLATION: f64 = 1000.0;

pub struct Forecasts {
    law: Box<dyn Law>,
    support: [Lanes; 2],
    loc: Lanes,
    scale: Lanes,
    bounds: [Lanes; 2],
    /// The observations, within the bounds. NaN marks a missing case.
    y: Lanes,
    /// How far the bounds have moved them.
    moved: Lanes,
    crps: OnceCell<Terms>,
    whole: OnceCell<Lanes>,
    /// Neighbouring cells share a knot, and its integrals.
    knots: RefCell<Vec<(Lanes, Tails<Terms>)>>,
}

impl Forecasts {
    /// `y` is NaN wherever a parameter is.
    pub fn new(law: Box<dyn Law>, [loc, scale]: [Lanes; 2], bounds: [Lanes; 2], y: Lanes) -> Self {
        let within = bounds[1].min(bounds[0].max(y));
        Self {
            support: law.support(),
            law,
            loc,
            scale,
            bounds,
            y: within,
            moved: (y - within).abs(),
            crps: OnceCell::new(),
            whole: OnceCell::new(),
            knots: RefCell::default(),
        }
    }

    /// The lowest and the highest possible outcome.
    pub fn reach(&self) -> [Lanes; 2] {
        self.support
            .map(|z| self.bounded(self.loc + self.scale * z))
    }

    /// The probabilities up to `theta` and above it, after censoring.
    pub fn tails(&self, theta: Lanes) -> Tails {
        let mut z = (theta - self.loc) / self.scale;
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
        let limited = |tail: Lanes, before: f64| {
            let plain = begun.select(unfinished.select(tail, 1.0 - before), before);
            let capped = theta.below(self.bounds[1]).select(plain, 1.0 - before);
            censored.select(before, capped).max(0.0).min(1.0)
        };
        Tails {
            below: limited(tails.below, 0.0),
            above: limited(tails.above, 1.0),
        }
    }

    fn bounded(&self, theta: Lanes) -> Lanes {
        theta.max(self.bounds[0]).min(self.bounds[1])
    }

    /// The nearest z in the support; for an infinite z, any.
    fn inside(&self, z: Lanes) -> Lanes {
        let finite = z.abs().below(f64::INFINITY).select(z, 0.0);
        finite.max(self.support[0]).min(self.support[1])
    }

    fn crps(&self) -> &Terms {
        self.crps.get_or_init(|| {
            let z = (self.y - self.loc) / self.scale;
            let inside = self.inside(z);
            self.law.crps(inside) + (z - inside).abs()
        })
    }

    /// [`Law::squares`] at any outcomes.
    fn squares(&self, theta: Lanes) -> Tails<Terms> {
        let mut knots = self.knots.borrow_mut();
        if let Some((_, known)) = knots.iter().rfind(|(knot, _)| *knot == theta) {
            return *known;
        }
        let z = (theta - self.loc) / self.scale;
        let (begun, unfinished) = (z.above(self.support[0]), z.below(self.support[1]));
        let inside = self.inside(z);
        let Tails { below, above } = self.law.squares(inside);
        let squares = Tails {
            below: Terms::select(begun, below + (z - inside).max(0.0), Terms::ZERO),
            above: Terms::select(unfinished, above + (inside - z).max(0.0), Terms::ZERO),
        };
        knots.push((theta, squares));
        squares
    }

    /// The integral from `a` to `b`, which lie within the bounds.
    fn between(&self, a: Lanes, b: Lanes) -> Terms {
        let (y, mut total) = (self.y, *self.crps());
        let (has_start, has_end) = (a.above(f64::NEG_INFINITY), b.below(f64::INFINITY));
        // It is the integral of F² from a to y plus that of S² from y to b, with y put in [a, b].
        let start = has_start.any().then(|| self.squares(a));
        let end = has_end.any().then(|| self.squares(b));
        if let Some(start) = &start {
            total = Terms::select(y.above(a), total - start.below, start.above);
        }
        if let Some(end) = &end {
            let below = start.map_or(end.below, |start| end.below - start.below);
            total = Terms::select(y.below(b), total - end.above, below);
        }
        Terms::select(a.below(b), total * self.scale, Terms::ZERO)
    }

    /// Each case's unweighted score, or less where no closed form gives it.
    fn whole(&self) -> &Lanes {
        self.whole.get_or_init(|| {
            let whole = self.between(self.bounds[0], self.bounds[1]);
            self.moved + trusted(&whole, self.moved).select(whole.sum.max(0.0), 0.0)
        })
    }
}

/// Where the rounding of `terms` is small beside their sum, or beside `whole`.
fn trusted(terms: &Terms, whole: Lanes) -> Mask {
    let allowed = CANCELLATION * terms.sum.max(whole) + f64::MIN_POSITIVE;
    terms.size.below(allowed)
}

impl Integrand for Forecasts {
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
        let part = self.between(
            self.bounded(Lanes(a.lanes())),
            self.bounded(Lanes(b.lanes())),
        );
        let alone = trusted(&part, self.moved);
        let beside_whole = OnceCell::new();
        for (case, out) in out.iter_mut().enumerate() {
            let closed = alone.has(case)
                || beside_whole
                    .get_or_init(|| trusted(&part, *self.whole()))
                    .has(case);
            let integral = if closed {
                max(part.sum[case], 0.0)
            } else {
                self.against(case, &Curve::Flat(a.at(case), b.at(case)))
                    .rising
            };
            *out += height * integral;
        }
    }
}
