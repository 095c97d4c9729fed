//! Where regions and scores meet: a score integrates against cells, and regions add up the cells.
//!
//! A *cell* is a piece of a weight: flat, a linear ramp, a sigmoid or a fitted table. Its ends, or
//! its centre and scale, are *knots*, which may be fixed or vary by case. A cell that is not flat
//! has two *sides*: the rising curve, and 1 minus it. Each region takes a *share* of some cells,
//! which is a height for each side.

use std::ops::Range;

use super::{Cell, Curve, Knot, Regions, Split, Tail};
use crate::simd::{Real, Rows, WIDEST, add_scaled};

/// A knot's values for a run of cases.
#[derive(Clone, Copy)]
pub enum Values<'a> {
    Same(f64),
    Each(&'a [f64]),
}

impl Values<'_> {
    #[inline(always)]
    pub fn at(self, case: usize) -> f64 {
        match self {
            Self::Same(value) => value,
            Self::Each(values) => values[case],
        }
    }

    #[inline(always)]
    pub fn load<R: Real>(self, zero: R, at: usize) -> R {
        match self {
            Self::Same(value) => zero.splat(value),
            Self::Each(values) => zero.load(values, at),
        }
    }

    /// [`Values::load`], where lanes past the last case repeat it.
    #[inline(always)]
    pub fn load_padded<R: Real>(self, zero: R, at: usize) -> R {
        match self {
            Self::Each(values) if values.len() < at + R::LANES => {
                let rest = Values::Each(&values[at.min(values.len() - 1)..]);
                zero.load(&rest.lanes::<WIDEST>(), 0)
            }
            _ => self.load(zero, at),
        }
    }

    /// These values, unless they are the fixed infinity `open`, which as the end of a cell bounds
    /// nothing.
    #[inline(always)]
    pub fn bounding(self, open: f64) -> Option<Self> {
        (!matches!(self, Self::Same(value) if value == open)).then_some(self)
    }

    /// The values as lanes; those past the last case repeat it.
    #[inline(always)]
    pub fn lanes<const L: usize>(self) -> [f64; L] {
        // Choosing between references, and not arrays, keeps the lanes in whole vectors.
        let made;
        *match self {
            Self::Each(values) if values.len() >= L => &values.as_chunks().0[0],
            Self::Each(values) => {
                made = padded(values);
                &made
            }
            Self::Same(value) => {
                made = [value; L];
                &made
            }
        }
    }
}

#[cold]
#[inline(never)]
fn padded<const L: usize>(values: &[f64]) -> [f64; L] {
    std::array::from_fn(|lane| values[lane.min(values.len() - 1)])
}

/// Compiles a second copy of the body for when both knots are fixed, so that the compiler can move
/// the work on them out of the body's loop.
macro_rules! with_knots {
    ($a:ident, $b:ident, $body:expr) => {
        if let ($crate::regions::Values::Same(a), $crate::regions::Values::Same(b)) = ($a, $b) {
            let ($a, $b) = (
                $crate::regions::Values::Same(a),
                $crate::regions::Values::Same(b),
            );
            $body
        } else {
            $body
        }
    };
}
pub(crate) use with_knots;

/// The arrays of knots for a block of cases.
pub trait Knots {
    fn array(&self, position: usize) -> &[f64];
}

impl Knot {
    #[inline]
    pub(crate) fn values<'a>(self, knots: &'a dyn Knots, cases: &Range<usize>) -> Values<'a> {
        match self {
            Self::Fixed(value) => Values::Same(value),
            Self::PerCase(position) => Values::Each(&knots.array(position)[cases.clone()]),
        }
    }
}

/// Where the integrals against the two sides of a cell go.
pub struct Sides<'a> {
    pub falling: &'a mut [f64],
    pub rising: &'a mut [f64],
}

impl Sides<'_> {
    pub fn copy_from<const L: usize>(self, lanes: &Split<[f64; L]>) {
        self.falling
            .copy_from_slice(&lanes.falling[..self.falling.len()]);
        self.rising
            .copy_from_slice(&lanes.rising[..self.rising.len()]);
    }

    #[inline(always)]
    pub fn set_each(self, integral: impl Fn(usize) -> Split) {
        for (case, (falling, rising)) in self.falling.iter_mut().zip(self.rising).enumerate() {
            let split = integral(case);
            (*falling, *rising) = (split.falling, split.rising);
        }
    }
}

/// A score's integrand, for a run of cases.
///
/// `against` is all that a score must give. The other methods are there to be replaced by closed
/// forms that vectorise. `flat` adds to its output, and the others set it.
pub trait Integrand {
    /// One case's integrals against the two sides of any cell.
    fn against(&self, case: usize, curve: &Curve) -> Split;

    fn flat(&self, a: Values, b: Values, height: f64, out: &mut [f64]) {
        for (case, out) in out.iter_mut().enumerate() {
            let curve = Curve::Flat(a.at(case), b.at(case));
            *out += height * self.against(case, &curve).rising;
        }
    }

    fn ramp(&self, a: Values, b: Values, out: Sides) {
        out.set_each(|case| self.against(case, &Curve::Ramp(a.at(case), b.at(case))));
    }

    fn smooth(&self, tail: &'static Tail, centre: Values, scale: Values, out: Sides) {
        out.set_each(|case| {
            let (centre, scale) = (centre.at(case), scale.at(case));
            if centre.is_nan() || scale.is_nan() {
                return Split::default();
            }
            self.against(case, &Curve::Sigmoid(tail, centre, scale))
        });
    }
}

impl Regions {
    /// Adds each region's integral for `cases` of a block to its row of `out`, from `first_row`.
    pub(crate) fn integrate(
        &self,
        integrand: &impl Integrand,
        knots: &dyn Knots,
        cases: Range<usize>,
        (out, first_row): (&mut Rows, usize),
        [falling, rising]: &mut [Rows; 2],
    ) {
        let values = |knot: Knot| knot.values(knots, &cases);
        let (falling, rising) = (
            falling.row_mut(0, cases.len()),
            rising.row_mut(0, cases.len()),
        );
        for (cell, shares) in &self.cells {
            if let Cell::Flat(a, b) = *cell {
                for share in shares {
                    let out = &mut out.row_mut(first_row + share.region, cases.end)[cases.start..];
                    integrand.flat(values(a), values(b), share.heights.rising, out);
                }
                continue;
            }
            let sides = Sides { falling, rising };
            match cell {
                Cell::Flat(..) => {}
                Cell::Ramp(a, b) => integrand.ramp(values(*a), values(*b), sides),
                Cell::Sigmoid(kind, centre, scale) => {
                    integrand.smooth(kind.tail(), values(*centre), values(*scale), sides);
                }
                Cell::Table(table) => {
                    sides.set_each(|case| integrand.against(case, &Curve::Table(&table.cursor())));
                }
            }
            for share in shares {
                let out = &mut out.row_mut(first_row + share.region, cases.end)[cases.start..];
                add_scaled(out, share.heights.falling, falling);
                add_scaled(out, share.heights.rising, rising);
            }
        }
    }
}
