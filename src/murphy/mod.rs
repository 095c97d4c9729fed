//! Murphy curves: the elementary score at each threshold, summed over cases.
//!
//! A case's elementary score is a few polynomial spans (`spans`). Each span is placed on the run of
//! thresholds that it covers (`grid`), and the runs are summed (`sum`, `table`). For n spans and k
//! thresholds that takes O(n log k + k). The values must already have been checked by a score.
//!
//! A *span* is a polynomial in the threshold θ, with `N` terms, on an interval of θ. A curve has
//! two *sides*: the losses from under-forecasts, and those from over-forecasts.

#[cfg(any(test, feature = "python"))]
mod band;
mod grid;
mod points;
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
use spans::PushSpans;
pub(crate) use spans::{AnyPiecewise, Case, Degree, Piecewise, Side, Spans};
use sum::{Sum, Thresholds};

/// Up to this many forecast values are not worth sharing among threads.
const BATCH: usize = 1 << 16;
/// How many forecast values are turned into spans at a time.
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

    /// About how many cases hold this many forecast values.
    fn cases_in(&self, values: usize) -> usize {
        let cases = values.div_ceil(self.kernel.width());
        cases.next_multiple_of(self.kernel.cases_at_once())
    }

    /// Gives each of `sides` the spans of a few cases.
    fn push_spans<const N: usize>(&self, cases: Range<usize>, sides: &mut [Spans<N>]) -> Result<()>
    where
        dyn AnyPiecewise: PushSpans<N>,
    {
        for buffer in &mut *sides {
            buffer.make_room(cases.len() * (self.kernel.width() + 1))?;
        }
        self.kernel.push_spans(self, cases, sides);
        Ok(())
    }
}

/// How cases are added to the curves. Both ways give the same bits.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Strategy {
    /// Through each case's spans, which serves every kernel.
    Spans,
    /// By [`points::add_curves`], with the factors of [`Piecewise::single_span`].
    Points([f64; 2]),
}

impl Strategy {
    fn quickest(sample: Sample, thresholds: &[f64]) -> Self {
        // `Points` reads its whole table at the end, which a few cases would not repay.
        let suits = (1..=sample.obs.len()).contains(&thresholds.len())
            && Thresholds::new(thresholds, false).are_few();
        let factors = sample.kernel.single_span().filter(|_| suits);
        factors.map_or(Self::Spans, Self::Points)
    }
}

/// Sums the weighted elementary scores at rising thresholds, or their limits from the left. The
/// first half of `out` is for under-forecasts, and the second for over-forecasts.
pub(crate) fn curves(
    sample: Sample,
    thresholds: &[f64],
    from_left: bool,
    out: &mut [f64],
    control: &Control,
) -> Result<()> {
    let strategy = Strategy::quickest(sample, thresholds);
    curves_by(
        strategy,
        sample,
        &Thresholds::new(thresholds, from_left),
        out,
        control,
    )
}

fn curves_by(
    strategy: Strategy,
    sample: Sample,
    thresholds: &Thresholds,
    out: &mut [f64],
    control: &Control,
) -> Result<()> {
    let add = |sides: &[Side], out: &mut [f64]| {
        out.fill(0.0);
        let cases = 0..sample.obs.len();
        let add_sides = match sample.kernel.degree() {
            Degree::Constant => add_sides::<1>,
            Degree::Linear => add_sides::<2>,
            Degree::Quadratic => add_sides::<3>,
        };
        add_sides(strategy, sample, cases, sides, thresholds, out, control)
    };
    // Where the cases alone keep the threads busy, each is read and sorted once for both sides.
    let many_cases = thresholds.are_few() && sample.obs.len() > sample.cases_in(BATCH);
    if many_cases || strategy != Strategy::Spans {
        return add(&Side::BOTH, out);
    }
    let (under, over) = out.split_at_mut(out.len() / 2);
    control.join(|| add(&[Side::Under], under), || add(&[Side::Over], over))?;
    Ok(())
}

/// Adds the curves of `cases` to `out`, which has a row for each of `sides`.
///
/// The cases are halved in a way that depends only on the sizes, so the result is exactly the same
/// on any number of threads.
fn add_sides<const N: usize>(
    strategy: Strategy,
    sample: Sample,
    cases: Range<usize>,
    sides: &[Side],
    thresholds: &Thresholds,
    out: &mut [f64],
    control: &Control,
) -> Result<()>
where
    dyn AnyPiecewise: PushSpans<N>,
{
    let len = out.len() / sides.len();
    if cases.len() > sample.cases_in(BATCH.max(2 * len)) {
        let middle = cases.start.midpoint(cases.end);
        let mut later = filled(0.0, out.len())?;
        let add = |half, out: &mut [f64]| {
            add_sides::<N>(strategy, sample, half, sides, thresholds, out, control)
        };
        control.join(
            || add(cases.start..middle, out),
            || add(middle..cases.end, &mut later),
        )?;
        for (sum, more) in out.iter_mut().zip(later) {
            *sum += more;
        }
        return Ok(());
    }
    if let Strategy::Points(factors) = strategy {
        return points::add_curves::<N>(
            (sample, cases),
            factors,
            &thresholds.grid()?,
            out,
            control,
        );
    }
    // A little over half of the spans, since each is on one side or the other.
    let expected = cases.len() * sample.kernel.most_spans() / 8 * 5;
    let sum = |&side| Sum::<N>::new(thresholds, sample.kernel.falls(side), expected);
    let mut sums = sides.iter().map(sum).collect::<Result<Vec<_>>>()?;
    let mut buffers: Vec<_> = sides.iter().copied().map(Spans::new).collect();
    for block in split(cases, sample.cases_in(BLOCK)) {
        control.check()?;
        sample.push_spans(block, &mut buffers)?;
        for (sum, buffer) in sums.iter_mut().zip(&mut buffers) {
            sum.add(buffer.take())?;
        }
    }
    let mut side_sums = sums.into_iter().enumerate();
    side_sums.try_for_each(|(side, sum)| sum.finish(&mut out[side * len..][..len], control))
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
