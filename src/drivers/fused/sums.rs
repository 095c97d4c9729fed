//! Running sums, with a lane for each of several neighbouring columns.
//!
//! The fused kernel adds row after row of cases to these sums, before they are emptied into the
//! totals. It sums by *side*: each flat piece of the regions' weights has one, and each ramp has a
//! falling and a rising one. [`Sums::each_plane`] combines the sides into regions. A *record* holds
//! 16 lanes of every side.

use super::row::{STEP, Step};
use super::table::Table;
use crate::array::Data;
use crate::regions::Chain;
use crate::simd::{Key, Pair, Real, add, vectorized, widen, with_vectors};

/// A record for every [`STEP`] lanes, of each system's scores and of the weights and counts.
pub struct Sums<'a> {
    chain: &'a Chain,
    systems: usize,
    /// Each system's records in turn, as [`Row::sums`](super::Row::sums) describes them.
    scores: Vec<Step>,
    /// The lanes of the weights, and those of the counts.
    cases: [Vec<[f64; STEP]>; 2],
    /// What a row with no NaN adds to `cases`. It is reused until the table of weights changes.
    complete: [Vec<[f64; STEP]>; 2],
    /// The length of the row for which `complete` was worked out.
    complete_len: Option<usize>,
    /// Working space for one region's lanes. Its length is the number of records.
    region: Vec<[f64; STEP]>,
}

impl<'a> Sums<'a> {
    pub fn new(chain: &'a Chain, systems: usize) -> Self {
        Self {
            chain,
            systems,
            scores: Vec::new(),
            cases: Default::default(),
            complete: Default::default(),
            complete_len: None,
            region: Vec::new(),
        }
    }

    pub fn set_lanes(&mut self, lanes: usize) {
        let records = lanes.div_ceil(STEP);
        if records != self.region.len() {
            let len = self.systems * records * self.chain.sides;
            self.scores.resize(len, Step::ZERO);
            let planes = self.cases.iter_mut().chain(&mut self.complete);
            for plane in planes.chain([&mut self.region]) {
                plane.resize(records, [0.0; STEP]);
            }
            self.table_changed();
        }
    }

    pub fn table_changed(&mut self) {
        self.complete_len = None;
    }

    #[inline]
    pub fn of_system(&mut self, system: usize) -> &mut [Step] {
        let len = self.region.len() * self.chain.sides;
        &mut self.scores[system * len..][..len]
    }

    /// Adds the weight and the count of each case whose observation is not NaN.
    pub fn add_cases(&mut self, obs: Data, any_missing: bool, table: &Table) {
        if any_missing {
            return add_present(obs, table, &mut self.cases);
        }
        if self.complete_len.replace(obs.len()) != Some(obs.len()) {
            self.complete
                .iter_mut()
                .for_each(|plane| plane.fill([0.0; STEP]));
            add_present(obs, table, &mut self.complete);
        }
        let planes = self.cases.iter_mut().zip(&self.complete);
        vectorized!(for (sums, more) in planes {
            add(sums.as_flattened_mut(), more.as_flattened());
        });
    }

    /// Gives `take` the lanes of each system's regions in turn, then of the weights and the counts.
    pub fn each_plane(&mut self, mut take: impl FnMut(&[f64])) {
        let sides = self.chain.sides;
        for scores in self.scores.chunks(self.region.len() * sides) {
            for parts in &self.chain.parts {
                let records = self.region.iter_mut().zip(scores.chunks(sides));
                vectorized!(for (out, record) in records {
                    let mut lanes = [0.0; STEP];
                    for &(side, height) in parts {
                        for (lane, sum) in lanes.iter_mut().zip(&record[side].0) {
                            *lane += height * sum;
                        }
                    }
                    *out = lanes;
                });
                take(self.region.as_flattened());
            }
        }
        self.cases
            .iter()
            .for_each(|plane| take(plane.as_flattened()));
    }

    pub fn clear(&mut self) {
        self.scores.fill(Step::ZERO);
        self.cases
            .iter_mut()
            .for_each(|plane| plane.fill([0.0; STEP]));
    }
}

/// Adds the table's weight and count to `sums`, for each case whose observation is not NaN.
fn add_present(obs: Data, table: &Table, sums: &mut [Vec<[f64; STEP]>; 2]) {
    match obs {
        Data::F32(obs) => with_vectors!(|zero| add_present_in(Pair(zero, zero), obs, table, sums)),
        Data::F64(obs) => with_vectors!(|zero| add_present_in(Pair(zero, zero), obs, table, sums)),
    }
}

#[inline(always)]
fn add_present_in<R: Real, T: Key + From<f32>>(
    zero: R,
    obs: &[T],
    table: &Table,
    sums: &mut [Vec<[f64; STEP]>; 2],
) {
    let (steps, rest) = obs.as_chunks::<STEP>();
    let mut last = [T::from(f32::NAN); STEP];
    last[..rest.len()].copy_from_slice(rest);
    let last = (!rest.is_empty()).then_some(&last);
    let [weight_sums, count_sums] = sums.each_mut().map(Vec::as_mut_slice);
    let (cases, stride) = (&table.cases.steps[..], table.cases.stride);
    let (nothing, mut record) = (zero.splat(f64::NEG_INFINITY), 0);
    for (step, obs) in steps.iter().chain(last).enumerate() {
        let (weight, count) = (&cases[step * stride].0, &cases[step * stride + 1].0);
        for lane in (0..STEP / R::LANES).map(|part| part * R::LANES) {
            let y = widen(zero, obs, lane);
            y.if_above(nothing, zero.load(weight, lane), zero)
                .add_to(&mut weight_sums[record], lane);
            y.if_above(nothing, zero.load(count, lane), zero)
                .add_to(&mut count_sums[record], lane);
        }
        record = if record + 1 == count_sums.len() {
            0
        } else {
            record + 1
        };
    }
}
