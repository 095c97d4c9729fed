//! Point masses in place of weight functions: single thresholds, such as warning levels.
//!
//! Nothing is integrated. A region's score is the sum over its thresholds of a weight times the
//! *Murphy term*, which is the elementary score at that threshold. A `Knot` is a threshold that is
//! either fixed or given for each case.

use std::ops::Range;

use super::weight::Shape;
use super::{Knot, Knots, Regions, Values, Weight};
use crate::error::{Result, require};
use crate::simd::{Rows, add_scaled};

/// One threshold, and how much of the Murphy term there each region takes.
#[derive(Debug, Clone)]
pub(super) struct Mass {
    pub knot: Knot,
    inclusive: bool,
    /// Each region that uses the threshold, with its weight.
    shares: Vec<(usize, f64)>,
}

/// A threshold for a run of cases.
#[derive(Clone, Copy)]
pub struct Threshold<'a> {
    pub at: Values<'a>,
    /// The event is an outcome above this: the threshold, or if it is inclusive the float below.
    pub cut: Values<'a>,
}

impl Weight {
    pub(crate) fn masses(knots: &[Knot], weights: &[f64], inclusive: bool) -> Result<Self> {
        let paired = !knots.is_empty() && knots.len() == weights.len();
        require(
            paired,
            "there must be a weight for each of one or more thresholds",
        )?;
        let finite = knots.iter().all(|knot| knot.satisfies(f64::is_finite));
        require(finite, "a threshold must be finite")?;
        let valid = weights
            .iter()
            .all(|weight| (0.0..=f64::MAX).contains(weight));
        require(
            valid,
            "a threshold's weight must be finite and not negative",
        )?;
        let points = knots.iter().copied().zip(weights.iter().copied());
        Ok(Self::of(Shape::Masses(points.collect(), inclusive)))
    }
}

impl Regions {
    /// A part for each threshold: its weight times the score's Murphy term there.
    ///
    /// The event is an outcome above the threshold, or with `inclusive` at it too. The parts of a
    /// quantile score sum to the FIRM score of tiered warnings. Those of a CRPS are Brier scores.
    ///
    /// ```
    /// use tailscore::{Regions, Score};
    ///
    /// let levels = Regions::thresholds(&[50.0, 100.0], &[1.0, 4.0], false)?;
    /// let missed = Score::quantile(0.75)?.mean(&levels, &[20.0], &[120.0])?;
    /// assert_eq!(missed, [0.75, 3.0]);
    /// # Ok::<(), tailscore::Error>(())
    /// ```
    ///
    /// # Errors
    /// Unless there are finite thresholds, each with a finite weight that is not negative.
    pub fn thresholds(values: &[f64], weights: &[f64], inclusive: bool) -> Result<Self> {
        let knots: Vec<_> = values.iter().copied().map(Knot::Fixed).collect();
        Self::of_masses(&knots, weights, inclusive)
    }

    /// [`Regions::thresholds`], where each threshold has a value for each case.
    ///
    /// # Errors
    /// As for that, and if the thresholds differ in length.
    pub fn thresholds_per_case(
        values: &[&[f64]],
        weights: &[f64],
        inclusive: bool,
    ) -> Result<Self> {
        let knots: Vec<_> = (0..values.len()).map(Knot::PerCase).collect();
        Self::of_masses(&knots, weights, inclusive)?.with_arrays(values)
    }

    fn of_masses(knots: &[Knot], weights: &[f64], inclusive: bool) -> Result<Self> {
        // This only checks the arguments as a whole, since `zip` would hide unequal lengths.
        Weight::masses(knots, weights, inclusive)?;
        let one = |(&knot, &weight)| Weight::masses(&[knot], &[weight], inclusive);
        let parts: Result<Vec<_>> = knots.iter().zip(weights).map(one).collect();
        Ok(Self::new(&parts?))
    }

    /// Whether the regions are point masses. They are never mixed with weight functions.
    pub(crate) fn are_masses(&self) -> bool {
        !self.masses.is_empty()
    }

    pub(super) fn add_masses(&mut self, region: usize, points: &[(Knot, f64)], inclusive: bool) {
        for &(knot, weight) in points {
            let same = |mass: &&mut Mass| (mass.knot, mass.inclusive) == (knot, inclusive);
            match self.masses.iter_mut().find(same) {
                Some(mass) => mass.shares.push((region, weight)),
                None => self.masses.push(Mass {
                    knot,
                    inclusive,
                    shares: vec![(region, weight)],
                }),
            }
        }
    }

    /// As [`Regions::integrate`], where `term` sets each case's Murphy term at a threshold.
    pub(crate) fn weigh(
        &self,
        term: impl Fn(Threshold, &mut [f64]),
        knots: &dyn Knots,
        cases: Range<usize>,
        (out, first_row): (&mut Rows, usize),
        [cuts, terms]: &mut [Rows; 2],
    ) {
        let (cuts, terms) = (cuts.row_mut(0, cases.len()), terms.row_mut(0, cases.len()));
        for mass in &self.masses {
            let at = mass.knot.values(knots, &cases);
            let cut = match at {
                _ if !mass.inclusive => at,
                Values::Same(value) => Values::Same(value.next_down()),
                Values::Each(values) => {
                    for (cut, value) in cuts.iter_mut().zip(values) {
                        *cut = value.next_down();
                    }
                    Values::Each(cuts)
                }
            };
            term(Threshold { at, cut }, terms);
            for &(region, weight) in mass.shares.iter().filter(|share| share.1 > 0.0) {
                let out = &mut out.row_mut(first_row + region, cases.end)[cases.start..];
                add_scaled(out, weight, terms);
            }
        }
    }
}
