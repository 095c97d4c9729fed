//! One region's weight, as the user describes it.

use std::sync::Arc;

use super::{Sigmoid, Table};
use crate::error::{Result, require};

/// A threshold or a scale in a weight's definition: a number, or the position of an array that has
/// one for each case.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Knot {
    Fixed(f64),
    PerCase(usize),
}

impl Knot {
    pub const BOTTOM: Self = Self::Fixed(f64::NEG_INFINITY);
    pub const TOP: Self = Self::Fixed(f64::INFINITY);

    pub fn array(self) -> Option<usize> {
        match self {
            Self::Fixed(_) => None,
            Self::PerCase(position) => Some(position),
        }
    }

    pub(super) fn satisfies(self, test: impl Fn(f64) -> bool) -> bool {
        !matches!(self, Self::Fixed(value) if !test(value))
    }
}

#[derive(Debug, Clone)]
pub(super) enum Shape {
    Linear(Vec<(Knot, f64)>),
    Sigmoid(Sigmoid, Knot, Knot),
    Table(Arc<Table>),
    /// Thresholds with their weights, and whether they are inclusive.
    Masses(Vec<(Knot, f64)>, bool),
}

/// A function from outcomes to [0, 1] that says how much each decision threshold counts.
///
/// ```
/// use tailscore::{Regions, Score, Weight};
///
/// let heavy = Weight::rectangular(2.0, f64::INFINITY)?;
/// let score = Score::squared_error().mean(&Regions::new(&[heavy]), &[5.0], &[1.0])?;
/// assert_eq!(score, [15.0]);
/// # Ok::<(), tailscore::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Weight {
    pub(super) shape: Shape,
    /// Whether the weight is 1 minus the shape.
    pub(super) flipped: bool,
}

impl Weight {
    /// 1 on `[a, b)`. Either end may be infinite.
    ///
    /// # Errors
    /// Unless `a <= b`.
    pub fn rectangular(a: f64, b: f64) -> Result<Self> {
        Self::trapezoidal(a, a, b, b)
    }

    /// Rises from `a` to `b`, and falls from `c` to `d`. Equal knots make a jump or an open end.
    ///
    /// # Errors
    /// Unless `a <= b <= c <= d` and each slope is finite.
    pub fn trapezoidal(a: f64, b: f64, c: f64, d: f64) -> Result<Self> {
        Self::piecewise_linear(&[a, b, c, d], &[0.0, 1.0, 1.0, 0.0])
    }

    /// Joins `values` at `knots`, and is constant beyond the ends. A repeated knot is a jump.
    ///
    /// # Errors
    /// If the lengths differ, a value is outside [0, 1], the knots fall or a slope is endless.
    pub fn piecewise_linear(knots: &[f64], values: &[f64]) -> Result<Self> {
        let knots: Vec<_> = knots.iter().copied().map(Knot::Fixed).collect();
        Self::linear(&knots, values)
    }

    /// `1/2 + arctan((t − centre)/scale)/π`.
    ///
    /// # Errors
    /// Unless both are finite and `scale` is positive.
    pub fn arctan(centre: f64, scale: f64) -> Result<Self> {
        Self::sigmoid(Sigmoid::Arctan, Knot::Fixed(centre), Knot::Fixed(scale))
    }

    /// The normal CDF.
    ///
    /// # Errors
    /// Unless both are finite and `scale` is positive.
    pub fn normal(centre: f64, scale: f64) -> Result<Self> {
        Self::sigmoid(Sigmoid::Normal, Knot::Fixed(centre), Knot::Fixed(scale))
    }

    /// The logistic CDF.
    ///
    /// # Errors
    /// Unless both are finite and `scale` is positive.
    pub fn logistic(centre: f64, scale: f64) -> Result<Self> {
        Self::sigmoid(Sigmoid::Logistic, Knot::Fixed(centre), Knot::Fixed(scale))
    }

    /// Any weight, as a Chebyshev series of up to 16 terms between each pair of `edges`.
    ///
    /// Each series takes its piece as the interval from −1 to 1. Beyond the ends it is constant.
    ///
    /// ```
    /// use tailscore::{Regions, Score, Weight};
    ///
    /// let square = Weight::chebyshev(&[0.0, 1.0], &[&[0.375, 0.5, 0.125]])?; // t²
    /// let score = Score::absolute_error().mean(&Regions::new(&[square]), &[0.0], &[2.0])?;
    /// assert!((score[0] - 4.0 / 3.0).abs() < 1e-12);
    /// # Ok::<(), tailscore::Error>(())
    /// ```
    ///
    /// # Errors
    /// Unless the edges rise and each piece has a finite series, or if it is seen outside [0, 1].
    pub fn chebyshev(edges: &[f64], series: &[&[f64]]) -> Result<Self> {
        let table = Table::padded(edges, series)?;
        require(table.seems_within(0.0, 1.0), "a weight must lie in [0, 1]")?;
        Ok(Self::table(Arc::new(table)))
    }

    /// One minus this weight.
    #[must_use]
    pub fn complement(&self) -> Self {
        Self {
            shape: self.shape.clone(),
            flipped: !self.flipped,
        }
    }

    pub(super) fn of(shape: Shape) -> Self {
        Self {
            shape,
            flipped: false,
        }
    }

    pub(crate) fn everywhere() -> Self {
        Self::of(Shape::Linear(vec![(Knot::BOTTOM, 1.0)]))
    }

    pub(crate) fn linear(knots: &[Knot], values: &[f64]) -> Result<Self> {
        let paired = !knots.is_empty() && knots.len() == values.len();
        require(
            paired,
            "there must be one value for each of one or more knots",
        )?;
        let heights = values.iter().all(|value| (0.0..=1.0).contains(value));
        require(heights, "a weight must lie in [0, 1]")?;
        let numbers = knots.iter().all(|knot| knot.satisfies(|k| !k.is_nan()));
        require(numbers, "a knot must not be NaN")?;
        for (pair, heights) in knots.windows(2).zip(values.windows(2)) {
            if let [Knot::Fixed(low), Knot::Fixed(high)] = *pair {
                require(low <= high, "knots must not fall")?;
                let level = low == high || heights[0] == heights[1];
                let finite = low.is_finite() && high.is_finite();
                require(level || finite, "a slope must have finite ends")?;
            }
        }
        let points = knots.iter().copied().zip(values.iter().copied());
        Ok(Self::of(Shape::Linear(points.collect())))
    }

    pub(crate) fn sigmoid(kind: Sigmoid, centre: Knot, scale: Knot) -> Result<Self> {
        require(centre.satisfies(f64::is_finite), "centre must be finite")?;
        let positive = scale.satisfies(|scale| scale > 0.0 && scale.is_finite());
        require(positive, "scale must be positive and finite")?;
        Ok(Self::of(Shape::Sigmoid(kind, centre, scale)))
    }

    pub(crate) fn table(table: Arc<Table>) -> Self {
        Self::of(Shape::Table(table))
    }
}
