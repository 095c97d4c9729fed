//! An ensemble's Brier score: the chance that two drawn members both lie on the side of a
//! threshold that was not observed. That needs only counts, and no sort.
//!
//! The members are loaded with a row for each member and a lane (a column) for each of 16 cases. If
//! w of the m members are on the wrong side, the score is w²/m², or w(w − 1)/(m(m − 1)) for the
//! fair estimator. The event is an outcome above `cut`.

use std::cell::RefCell;

use pulp::bytemuck::cast_slice_mut;

use super::LANES;
use crate::array::Data;
use crate::drivers::{Block, Extent, Output, Scored};
use crate::regions::Values;
use crate::simd::{Key, Real, max, vectorized};

type Lanes = [f64; LANES];

pub struct Brier<'a> {
    pub weights: Option<&'a [f64]>,
    /// Whether the two members must differ.
    pub fair: bool,
}

/// A member's float type. float32 members are compared and counted as float32, with twice the lanes.
trait Member: Key {
    /// The greatest value of this type that is at most `cut`. The same members exceed both.
    fn at_most(cut: f64) -> Self;
}

impl Member for f64 {
    #[inline(always)]
    fn at_most(cut: f64) -> Self {
        cut
    }
}

impl Member for f32 {
    #[inline(always)]
    fn at_most(cut: f64) -> Self {
        #[allow(clippy::cast_possible_truncation)]
        let nearest = cut as Self;
        if f64::from(nearest) > cut {
            nearest.next_down()
        } else {
            nearest
        }
    }
}

impl Brier<'_> {
    pub fn score(&self, block: &Block, out: &mut Output) -> Scored {
        match block.items().data {
            Data::F32(values) => self.score_lanes(values, block, out),
            Data::F64(values) => self.score_lanes(values, block, out),
        }
    }

    /// Scores a block whose members lie in `values`, at each of the regions' thresholds.
    fn score_lanes<T: Member>(&self, values: &[T], block: &Block, out: &mut Output) -> Scored {
        let (members, fair) = (block.items().count, f64::from(self.fair));
        let pairs = |count: f64| count * max(count - fair, 0.0);
        out.with_rows::<LANES>(members, |out, rows| {
            let rows = &mut cast_slice_mut(rows.as_flattened_mut()).as_chunks_mut().0[..members];
            let mut extent = Extent::EMPTY;
            for cases in block.runs(LANES) {
                // The next run is prefetched a part at a time, between the thresholds.
                let upcoming = RefCell::new(block.items().upcoming(cases.end, LANES));
                let rows_to_prefetch = members.div_ceil(block.regions.cost() + 1);
                block.load_as_is(values, cases.start, rows, &mut extent)?;
                upcoming.borrow_mut().prefetch(rows_to_prefetch);
                let rows = &*rows;
                let y: Lanes = Values::Each(&block.obs()[cases.clone()]).lanes();
                // `gappy` means that some members may be missing.
                let present = if extent.gappy {
                    vectorized!(count_above(rows, [T::NEG_INFINITY; LANES]))
                } else {
                    [members as f64; LANES]
                };
                let all_pairs = match self.weights {
                    Some(weights) => self.weighted(weights, rows, |_, _| true),
                    None => present.map(pairs),
                };
                for (case, _) in cases
                    .clone()
                    .zip(all_pairs)
                    .filter(|&(_, all_pairs)| all_pairs == 0.0)
                {
                    out.mark_missing(case);
                }
                out.weigh(block, cases, |threshold, terms| {
                    upcoming.borrow_mut().prefetch(rows_to_prefetch);
                    let cut = threshold.cut.lanes::<LANES>();
                    let scores: Lanes = if let Some(weights) = self.weights {
                        let parted = |lane: usize, x: f64| (x > cut[lane]) != (y[lane] > cut[lane]);
                        let wrong = self.weighted(weights, rows, parted);
                        std::array::from_fn(|lane| wrong[lane] / all_pairs[lane])
                    } else {
                        let member_cuts = match threshold.cut {
                            Values::Same(cut) => [T::at_most(cut); LANES],
                            Values::Each(_) => cut.map(T::at_most),
                        };
                        vectorized!({
                            let mut scores = count_above(rows, member_cuts);
                            for (lane, above) in scores.iter_mut().enumerate() {
                                let below = present[lane] - *above;
                                *above = pairs(y[lane].if_above(cut[lane], below, *above))
                                    / all_pairs[lane];
                            }
                            scores
                        })
                    };
                    terms.copy_from_slice(&scores[..terms.len()]);
                });
            }
            Ok(())
        })
    }

    /// The weight of the pairs among the members that are `chosen`, by their lane and value.
    fn weighted<T: Member>(
        &self,
        weights: &[f64],
        rows: &[[T; LANES]],
        chosen: impl Fn(usize, f64) -> bool,
    ) -> Lanes {
        std::array::from_fn(|lane| {
            let members = rows.iter().map(|row| row[lane].into()).zip(weights);
            let members = members.filter(|(x, _): &(f64, _)| !x.is_nan());
            // Missing members may leave only light ones, whose products would underflow.
            let heaviest = members
                .clone()
                .map(|(_, &relative)| relative)
                .fold(f64::MIN_POSITIVE, max);
            let (mut earlier, mut pairs) = (0.0, 0.0);
            for (_, weight) in members.filter(|&(x, _)| chosen(lane, x)) {
                let relative = weight / heaviest;
                pairs += relative * (2.0 * earlier + if self.fair { 0.0 } else { relative });
                earlier += relative;
            }
            pairs
        })
    }
}

/// A missing member is not counted.
#[inline(always)]
fn count_above<T: Member>(rows: &[[T; LANES]], cut: [T; LANES]) -> Lanes {
    let (one, mut totals) = (T::at_most(1.0), [0.0; LANES]);
    // A float32 holds whole numbers exactly only up to 2²⁴.
    for rows in rows.chunks(1 << 23) {
        let mut counts = [T::zeroed(); LANES];
        for row in rows {
            for lane in 0..LANES {
                counts[lane] += if row[lane] > cut[lane] {
                    one
                } else {
                    T::zeroed()
                };
            }
        }
        for (total, count) in totals.iter_mut().zip(counts) {
            *total += count.into();
        }
    }
    totals
}
