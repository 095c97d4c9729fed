//! How a kernel describes its elementary score: as polynomial spans that sum to it.
//!
//! The elementary score is a case's loss at the decision threshold θ, and a Murphy curve is its
//! mean. A *span* is a polynomial in θ, with `N` terms, on an interval. For example, a quantile
//! forecast x below the observation y has one constant span, from x to y. Spans must rise, so that
//! they can be summed without cancellation. One that falls is written as a polynomial of −θ.

use std::ops::Range;

use super::poly::Poly;
use super::{Sample, reserve};
use crate::error::Result;

/// Whether a threshold lies below the observation, where only too low a forecast can cost.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Side {
    Under,
    Over,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Under, Self::Over];
}

/// The highest power of θ in any span.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Degree {
    Constant,
    Linear,
    Quadratic,
}

/// A case's forecast values, its observation and its weight.
pub type Case<'a> = (&'a [f64], f64, f64);

/// A kernel whose elementary score is piecewise polynomial in θ, and so has exact Murphy curves.
pub(crate) trait Piecewise: Send + Sync {
    /// How many values one forecast has.
    fn width(&self) -> usize;

    fn degree(&self) -> Degree;

    /// About how many spans one case has at most. It sizes the buffers.
    fn most_spans(&self) -> usize {
        self.width()
    }

    /// Whether the spans on this side fall as θ rises. They are then polynomials of −θ.
    fn falls(&self, _side: Side) -> bool {
        false
    }

    /// Pushes at most `width() + 1` spans: one side of one case, times its weight.
    fn spans<const N: usize>(&self, side: Side, case: Case, out: &mut Spans<N>)
    where
        Self: Sized;

    /// For a point forecast whose one span is a factor times 1 (if the degree is constant) or times
    /// |θ − y| (if it is linear): the factors for under-forecasts and for over-forecasts.
    fn single_span(&self) -> Option<[f64; 2]> {
        None
    }

    /// [`Piecewise::spans_of_each`] is quickest for a multiple of this many.
    fn cases_at_once(&self) -> usize {
        1
    }

    /// Gives each of `sides` its spans. A kernel that sorts need do so only once for all.
    #[inline]
    fn spans_of_each<'a, const N: usize>(
        &self,
        cases: impl Iterator<Item = Case<'a>> + Clone,
        sides: &mut [Spans<N>],
    ) where
        Self: Sized,
    {
        for out in sides {
            let side = out.side;
            for case in cases.clone() {
                self.spans(side, case, out);
            }
        }
    }
}

/// The loop over cases, compiled for each kernel so that its `spans` are inlined.
pub(crate) trait PushSpans<const N: usize> {
    fn push_spans(&self, sample: &Sample, cases: Range<usize>, sides: &mut [Spans<N>]);
}

impl<K: Piecewise, const N: usize> PushSpans<N> for K {
    fn push_spans(&self, sample: &Sample, cases: Range<usize>, sides: &mut [Spans<N>]) {
        let width = self.width();
        let each = cases.map(|case| {
            let forecast = &sample.forecast[case * width..][..width];
            (forecast, sample.obs[case], sample.weight(case))
        });
        self.spans_of_each(each, sides);
    }
}

/// Any [`Piecewise`] kernel, as a trait object.
pub(crate) trait AnyPiecewise:
    Piecewise + PushSpans<1> + PushSpans<2> + PushSpans<3>
{
}

impl<K: Piecewise> AnyPiecewise for K {}

/// A polynomial on `low <= θ < high`. It is one of −θ where [`Piecewise::falls`], so that it rises.
#[derive(Clone, Copy)]
pub(super) struct Span<const N: usize> {
    pub low: f64,
    pub high: f64,
    pub poly: Poly<N>,
}

impl<const N: usize> Span<N> {
    #[inline]
    pub fn ends(&self) -> [f64; 2] {
        [self.low, self.high]
    }
}

/// Collects one side's spans, and leaves out the empty ones.
pub struct Spans<const N: usize> {
    pub side: Side,
    slots: Vec<Span<N>>,
    len: usize,
    /// Room for a kernel to sort cases in.
    pub scratch: Vec<f64>,
}

impl<const N: usize> Spans<N> {
    pub(super) fn new(side: Side) -> Self {
        Self {
            side,
            slots: Vec::new(),
            len: 0,
            scratch: Vec::new(),
        }
    }

    pub(super) fn make_room(&mut self, slots: usize) -> Result<()> {
        if self.slots.len() < slots {
            let blank = Span {
                low: 0.0,
                high: 0.0,
                poly: Poly::ZERO,
            };
            reserve(&mut self.slots, slots)?;
            self.slots.resize(slots, blank);
        }
        Ok(())
    }

    /// The spans so far, which are then forgotten.
    pub(super) fn take(&mut self) -> &[Span<N>] {
        &self.slots[..std::mem::take(&mut self.len)]
    }

    /// Adds a span on `[low, high)`, whose polynomial has these `terms` about `origin`.
    #[inline]
    pub fn push(&mut self, low: f64, high: f64, origin: f64, terms: &[f64]) {
        let poly = Poly::new(origin, terms);
        self.slots[self.len] = Span { low, high, poly };
        // Half of all spans are empty at random, so a branch would be mispredicted.
        self.len += usize::from(low < high);
    }

    /// A constant between a forecast and the observation, if the forecast is on that side.
    #[inline]
    pub fn push_step(&mut self, side: Side, x: f64, y: f64, height: f64) {
        self.push_steps(side, y, std::iter::once((x, height)));
    }

    /// [`Spans::push_step`] for each forecast and height.
    #[inline]
    pub fn push_steps(&mut self, side: Side, y: f64, steps: impl Iterator<Item = (f64, f64)>) {
        let (slots, mut len) = (&mut self.slots[..], self.len);
        for (x, height) in steps {
            let (low, high) = if side == Side::Under { (x, y) } else { (y, x) };
            let poly = Poly::new(low, &[height]);
            slots[len] = Span { low, high, poly };
            len += usize::from(low < high);
        }
        self.len = len;
    }
}
