//! Murphy curves: the elementary score at each threshold, summed over cases.
//!
//! A case's elementary score is a few polynomial spans (`form`). Each span is placed on the run of
//! thresholds that it covers (`grid`), and all are summed in two sweeps (`sweep`). For n spans and
//! k thresholds that takes O(n log k + k). The values must already have been checked by a score.

mod band;
mod form;
mod grid;
mod poly;
mod sweep;
#[cfg(test)]
mod tests;

use std::ops::Range;

use crate::drivers::Control;
use crate::error::{Error, filled};
pub(crate) use band::add_window_moments;
pub(crate) use form::Form;
use form::{Side, Spans};
pub(crate) use grid::Grid;
use grid::Piece;

/// The fewest forecast values in one sweep. Its pieces then stay in the second-level cache.
const BATCH: usize = 1 << 14;
/// Forecast values that become spans at a time.
const BLOCK: usize = 1 << 9;

/// One system's forecasts, `form.width()` values for each observation.
#[derive(Clone, Copy)]
pub(crate) struct Sample<'a> {
    pub form: &'a Form,
    pub forecast: &'a [f64],
    pub obs: &'a [f64],
    pub weights: Option<&'a [f64]>,
}

impl Sample<'_> {
    fn weight(&self, case: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[case])
    }

    fn cases_in(&self, values: usize) -> usize {
        values.div_ceil(self.form.width())
    }

    /// Appends the pieces of some cases on one side.
    fn pieces<const N: usize>(
        &self,
        cases: Range<usize>,
        side: Side,
        grid: &Grid,
        (spans, pieces): (&mut Spans<N>, &mut Vec<Piece<N>>),
    ) -> Result<(), Error> {
        let width = self.form.width();
        for block in split(cases, self.cases_in(BLOCK)) {
            spans.make_room(block.len() * (width + 1))?;
            for case in block {
                let forecast = &self.forecast[case * width..][..width];
                let case = (forecast, self.obs[case], self.weight(case));
                self.form.spans(side, case, spans);
            }
            let spans = spans.take();
            reserve(pieces, spans.len())?;
            grid.place(spans, pieces);
        }
        Ok(())
    }
}

/// Sums the weighted elementary scores of under- and of over-forecasts at each threshold.
pub(crate) fn curves(
    sample: Sample,
    grid: &Grid,
    (under, over): (&mut [f64], &mut [f64]),
    control: &Control,
) -> Result<(), Error> {
    let add = |side, out: &mut [f64]| {
        out.fill(0.0);
        let cases = 0..sample.obs.len();
        match sample.form.degree() {
            0 => add_side::<1>(sample, cases, side, grid, out, control),
            1 => add_side::<2>(sample, cases, side, grid, out, control),
            _ => add_side::<3>(sample, cases, side, grid, out, control),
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
    grid: &Grid,
    out: &mut [f64],
    control: &Control,
) -> Result<(), Error> {
    if cases.len() > sample.cases_in(BATCH.max(2 * out.len())) {
        let middle = cases.start.midpoint(cases.end);
        let mut later = filled(0.0, out.len())?;
        control.join(
            || add_side::<N>(sample, cases.start..middle, side, grid, out, control),
            || add_side::<N>(sample, middle..cases.end, side, grid, &mut later, control),
        )?;
        for (sum, more) in out.iter_mut().zip(later) {
            *sum += more;
        }
        return Ok(());
    }
    let mut spans = Spans::<N>::new();
    let mut pieces = with_capacity(cases.len() * sample.form.width())?;
    for batch in split(cases, sample.cases_in(BATCH)) {
        control.check()?;
        sample.pieces(batch, side, grid, (&mut spans, &mut pieces))?;
    }
    let mirrored = sample.form.falls(side);
    sweep::add_pieces(&pieces, grid.thresholds, mirrored, out, control)
}

fn split(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let end = range.end;
    range
        .step_by(size)
        .map(move |start| start..end.min(start + size))
}

fn reserve<T>(vector: &mut Vec<T>, more: usize) -> Result<(), Error> {
    vector.try_reserve(more).map_err(|_| Error::OutOfMemory)
}

fn with_capacity<T>(capacity: usize) -> Result<Vec<T>, Error> {
    let mut vector = Vec::new();
    reserve(&mut vector, capacity)?;
    Ok(vector)
}
