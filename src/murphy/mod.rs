//! Murphy curves: the elementary score at each threshold, summed over cases.
//!
//! A case's elementary score is a few polynomial spans (`spans`). Each span is placed on the run of
//! thresholds that it covers (`grid`), and the runs are summed (`sum`, `table`). For n spans and k
//! thresholds that takes O(n log k + k). The values must already have been checked by a score.

#[cfg(any(test, feature = "python"))]
mod band;
mod grid;
mod poly;
mod spans;
mod sum;
mod table;
#[cfg(test)]
mod tests;

use std::ops::Range;

use crate::drivers::Control;
use crate::error::{Result, filled, reserve};
#[cfg(any(test, feature = "python"))]
pub(crate) use band::add_window_moments;
pub(crate) use spans::{AnyPiecewise, Case, Degree, Piecewise, Side, Spans};
use spans::{PushSpans, Span};
use sum::{Sum, Thresholds};

/// Forecast values that are not worth sharing among threads.
const BATCH: usize = 1 << 16;
/// Forecast values that become spans at a time.
const BLOCK: usize = 1 << 9;

/// One system's forecasts, `kernel.width()` values for each observation.
#[derive(Clone, Copy)]
pub(crate) struct Sample<'a> {
    pub kernel: &'a (dyn AnyPiecewise + 'static),
    pub forecast: &'a [f64],
    pub obs: &'a [f64],
    pub weights: Option<&'a [f64]>,
}

impl Sample<'_> {
    fn weight(&self, case: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[case])
    }

    fn cases_in(&self, values: usize) -> usize {
        let cases = values.div_ceil(self.kernel.width());
        cases.next_multiple_of(self.kernel.cases_at_once())
    }

    /// The spans of a few cases on one side.
    fn spans<'s, const N: usize>(
        &self,
        cases: Range<usize>,
        side: Side,
        buffer: &'s mut Spans<N>,
    ) -> Result<&'s [Span<N>]>
    where
        dyn AnyPiecewise: PushSpans<N>,
    {
        buffer.make_room(cases.len() * (self.kernel.width() + 1))?;
        self.kernel.push_spans(self, cases, side, buffer);
        Ok(buffer.take())
    }
}

/// Sums the weighted elementary scores of under- and of over-forecasts at rising thresholds, or
/// their limits from the left.
pub(crate) fn curves(
    sample: Sample,
    thresholds: &[f64],
    from_left: bool,
    (under, over): (&mut [f64], &mut [f64]),
    control: &Control,
) -> Result<()> {
    let thresholds = &Thresholds::new(thresholds, from_left);
    let add = |side, out: &mut [f64]| {
        out.fill(0.0);
        let cases = 0..sample.obs.len();
        match sample.kernel.degree() {
            Degree::Constant => add_side::<1>(sample, cases, side, thresholds, out, control),
            Degree::Linear => add_side::<2>(sample, cases, side, thresholds, out, control),
            Degree::Quadratic => add_side::<3>(sample, cases, side, thresholds, out, control),
        }
    };
    control.join(|| add(Side::Under, under), || add(Side::Over, over))?;
    Ok(())
}

/// The cases are halved in a way that depends only on the sizes, so threads change no bit.
fn add_side<const N: usize>(
    sample: Sample,
    cases: Range<usize>,
    side: Side,
    thresholds: &Thresholds,
    out: &mut [f64],
    control: &Control,
) -> Result<()>
where
    dyn AnyPiecewise: PushSpans<N>,
{
    if cases.len() > sample.cases_in(BATCH.max(2 * out.len())) {
        let middle = cases.start.midpoint(cases.end);
        let mut later = filled(0.0, out.len())?;
        let add =
            |half, out: &mut [f64]| add_side::<N>(sample, half, side, thresholds, out, control);
        control.join(
            || add(cases.start..middle, out),
            || add(middle..cases.end, &mut later),
        )?;
        for (sum, more) in out.iter_mut().zip(later) {
            *sum += more;
        }
        return Ok(());
    }
    // A little over half of the spans, since each is on one side or the other.
    let expected = cases.len() * sample.kernel.most_spans() / 8 * 5;
    let mut sum = Sum::<N>::new(thresholds, sample.kernel.falls(side), expected)?;
    let mut buffer = Spans::new();
    for block in split(cases, sample.cases_in(BLOCK)) {
        control.check()?;
        sum.add(sample.spans(block, side, &mut buffer)?)?;
    }
    sum.finish(out, control)
}

fn split(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let end = range.end;
    range
        .step_by(size)
        .map(move |start| start..end.min(start + size))
}

fn with_capacity<T>(capacity: usize) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    reserve(&mut vector, capacity)?;
    Ok(vector)
}
