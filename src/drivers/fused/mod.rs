//! Summing a tile with a fused kernel, which scores all regions in one pass and stores no scores.
//!
//! A [`Plan`] sees the tile as rows of cases. The knots and weights of a row are read, checked and
//! copied into a [`Table`], which then serves that row at every time and lead. The kernel adds each
//! row to running [`Sums`], which are emptied into the totals when the next row belongs elsewhere.
//!
//! Nothing here explains a bad value or guards against overflow. A tile that has either is given up,
//! and the plain strategy does it again.
//!
//! A tile is a box of cases, and knots are the regions' thresholds. The loops nest as follows: a
//! *batch* is the rows whose knots are read together; a *piece* is a range of columns short enough
//! for the cache; and a *part* is a piece, or a stretch of it that lies in one group. `by_column`
//! means that knots, weights or groups vary within a row.

mod missing;
mod plan;
mod row;
mod stream;
mod sums;
mod table;
mod totals;

pub use row::{Fused, Row, STEP, Step};

use std::ops::Range;

use super::scorer::Pacer;
use super::tile::Tile;
use super::{Control, Job};
use crate::array::Data;
use crate::error::Result;
use crate::regions::Chain;
use missing::Buffer;
use plan::{LONGEST, Plan, cases};
use row::NextRow;
use stream::Stream;
use sums::Sums;
use table::Table;
use totals::TileTotals;

/// Memory is asked for at least this many cases before it is needed.
const PREFETCH_CASES: usize = 512;

impl Job<'_> {
    /// The planes of the tile's totals, unless the tile is left to the plain strategy.
    pub(super) fn fused_totals(
        &self,
        tile: &Tile,
        weight_scale: f64,
        control: &Control,
    ) -> Result<Option<Vec<f64>>> {
        let (Some((kernel, chain)), Some(plan)) = (self.fused, self.plan(tile)) else {
            return Ok(None);
        };
        let rows = [&plan.outer[..], &plan.repeats].concat();
        let stream = |input| Stream::new(input, tile, &rows, &plan.columns.0);
        let mut walk = Walk {
            job: self,
            kernel,
            chain,
            plan: &plan,
            rows_ahead: PREFETCH_CASES.div_ceil(plan.piece),
            pacer: Pacer::new(self, control),
            streams: self.inputs[..=self.obs].iter().map(stream).collect(),
            buffers: Default::default(),
            table: Table::new(self, chain, &plan, weight_scale),
            sums: Sums::new(chain, self.systems.len()),
            totals: TileTotals::new(self, tile, &plan, &rows)?,
        };
        let finished = walk.run().is_some();
        control.check()?;
        let planes = walk.totals.planes;
        let finite = planes
            .iter()
            .fold(true, |all, total| all & total.is_finite());
        Ok((finished && finite).then_some(planes))
    }
}

/// The state of one tile. Its methods return None to give the tile up.
struct Walk<'a> {
    job: &'a Job<'a>,
    kernel: &'a dyn Fused,
    chain: &'a Chain,
    plan: &'a Plan,
    /// How many rows lie between the one that is scored and the one that is prefetched.
    rows_ahead: usize,
    pacer: Pacer<'a>,
    /// Each system's forecasts, and then the observations.
    streams: Vec<Stream<'a>>,
    buffers: [Buffer; 2],
    table: Table<'a>,
    sums: Sums<'a>,
    totals: TileTotals<'a>,
}

impl Walk<'_> {
    /// Rows are taken in batches whose knots are read together.
    fn run(&mut self) -> Option<()> {
        let plan = self.plan;
        let (outer, repeats) = (cases(&plan.outer), cases(&plan.repeats));
        let len = plan.columns.cases();
        for first in (0..outer).step_by(plan.batch()) {
            let batch = first..outer.min(first + plan.batch());
            let rows = batch.start * repeats..batch.end * repeats;
            for stream in &mut self.streams {
                stream.find_rows(rows.start..rows.end + self.rows_ahead);
            }
            self.totals.find_rows(rows)?;
            if !plan.by_column {
                self.table.read(batch)?;
            }
            for start in (0..len).step_by(plan.piece) {
                let piece = start..len.min(start + plan.piece);
                if plan.by_column {
                    self.table
                        .read(first * len + piece.start..first * len + piece.end)?;
                }
                self.sum_piece(&piece)?;
            }
        }
        Some(())
    }

    /// Adds the same piece of each of the batch's rows to the totals.
    fn sum_piece(&mut self, piece: &Range<usize>) -> Option<()> {
        let (plan, columns) = (self.plan, &mut self.totals.columns);
        let lanes = plan.lanes.min(piece.len());
        let sizes = if plan.groups_by_column {
            &self.job.groups[..]
        } else {
            &[]
        };
        let groups = &self.table.readers[self.table.readers.len() - sizes.len()..];
        columns.find(&(piece.start..piece.start + lanes), groups, sizes);
        if plan.groups_by_column && columns.is_in_runs(lanes) {
            let runs: Vec<_> = columns.runs().collect();
            let sum_run = |(run, place)| self.sum_part(piece, run, STEP, Some(place));
            return runs.into_iter().try_for_each(sum_run);
        }
        self.sum_part(piece, 0..piece.len(), lanes, None)
    }

    /// Adds a `part` of the piece, in each of the batch's rows, to the totals.
    ///
    /// The running sums have `lanes` lanes. All belong at `place` in the totals if that is given,
    /// and otherwise each belongs where its column does.
    fn sum_part(
        &mut self,
        piece: &Range<usize>,
        part: Range<usize>,
        lanes: usize,
        place: Option<usize>,
    ) -> Option<()> {
        let (plan, rows) = (self.plan, self.totals.bases.len());
        let columns = piece.start + part.start..piece.start + part.end;
        // After the batch's last row comes the next piece of its first row, or else the next batch.
        let batch_ends = piece.end == plan.columns.cases() && cases(&plan.outer) > plan.batch();
        // A lane takes a limited number of terms, so that rounding errors do not build up.
        let most_rows = (LONGEST / STEP / part.len().div_ceil(lanes)).max(1);
        self.sums.set_lanes(lanes);
        let mut pending = 0;
        for row in 0..rows {
            // A table that varies by column serves every row. Otherwise each row has its own.
            let table_part = if plan.by_column {
                (row == 0).then(|| part.clone())
            } else {
                Some(row..row + 1)
            };
            if table_part.is_some_and(|table_part| self.table.fill(table_part)) {
                self.sums.table_changed();
            }
            let ahead = match row + self.rows_ahead {
                next if next < rows => (next, columns.start),
                next if batch_ends => (next, part.start),
                next => (next - rows, columns.start + piece.len()),
            };
            for stream in &mut self.streams {
                stream.seek(row, columns.clone(), ahead);
            }
            self.sum_row()?;
            self.pacer.advance(part.len()).ok()?;
            pending += 1;
            let bases = &self.totals.bases;
            if pending == most_rows || bases.get(row + 1) != Some(&bases[row]) {
                self.totals.deposit(&mut self.sums, row, lanes, place);
                pending = 0;
            }
        }
        Some(())
    }

    /// Checks the cases at which the streams stand, and adds them to the sums.
    fn sum_row(&mut self) -> Option<()> {
        // The kernel takes one float type, so if any stream is `f64` the others are converted.
        let is_narrow = |stream: &Stream| matches!(stream.values(), Data::F32(_));
        if !self.streams.iter().all(is_narrow) {
            let narrow = self.streams.iter_mut().filter(|stream| is_narrow(stream));
            narrow.for_each(Stream::copy);
        }
        let (obs, systems) = self.streams.split_last()?;
        let [shared, scratch] = &mut self.buffers;
        let given = obs.values();
        let (mut any_missing, mut in_shared) = (obs.has_gaps()?, false);
        // A case that any system lacks is missing for all. `shared` gathers the observations with
        // every system's NaNs, once `in_shared` is set.
        for fcst in systems {
            if fcst.has_gaps()? {
                scratch.with_gaps_of(
                    fcst.values(),
                    if in_shared {
                        shared.values(given)
                    } else {
                        given
                    },
                );
                std::mem::swap(shared, scratch);
                (any_missing, in_shared) = (true, true);
            }
        }
        let common = if in_shared {
            shared.values(given)
        } else {
            given
        };
        self.sums.add_cases(common, any_missing, &self.table);
        for (system, fcst) in systems.iter().enumerate() {
            if any_missing {
                scratch.with_gaps_filled(fcst.values(), common);
            }
            self.kernel.sum(&mut Row {
                fcst: fcst.values(),
                obs: if any_missing {
                    scratch.values(given)
                } else {
                    given
                },
                ahead: NextRow([fcst.ahead, obs.ahead]),
                chain: self.chain,
                table: &self.table.records.steps,
                stride: self.table.records.stride,
                sums: self.sums.of_system(system),
            });
        }
        Some(())
    }
}
