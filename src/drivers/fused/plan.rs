//! Seeing a tile as rows of cases, in the way that is estimated to take the least time.
//!
//! A tile is a box of cases, with a `Span` for each axis. The fused kernel scores one row at a
//! time. It reads the row's knots (thresholds) and case weights from a *table*, and adds to running
//! sums with several *lanes*, which are later *deposited* in the totals. Long rows cost less to
//! start, but may need their values gathered or a larger table, so each choice is costed. A *kept*
//! axis is one that the output has.

use std::ops::Range;

use super::row::STEP;
use crate::drivers::strided::Strided;
use crate::drivers::tile::{Span, Tile};
use crate::drivers::{Job, Strategy};

// Rough costs, in units of the time that the fused kernel spends on one case.
/// Starting a row.
const ROW_COST: f64 = 96.0;
/// Copying a forecast or an observation whose row is not contiguous.
const GATHER_COST: f64 = 0.8;
/// Starting a table, and then filling it for each of its cases.
const READ_COST: f64 = 400.0;
const TABLE_COST: f64 = 2.0;
/// Starting to empty the sums into the totals, and then doing so for each of their lanes.
const DEPOSIT_COST: f64 = 100.0;
const LANE_COST: f64 = 4.0;
/// Starting a tile.
const SETUP_COST: f64 = 1000.0;
/// Summing a case by the plain strategy instead.
const PLAIN_COST: f64 = 5.0;

/// The most cases that are scored in one call, or added to [`STEP`] lanes of sums.
pub const LONGEST: usize = 4096;
/// The most cases in a table or lanes in a sum, so that they stay in the cache.
const MOST_IN_CACHE: usize = 2048;

/// A tile's axes, in three kinds. Axes of extent 1 are among the outer ones.
///
/// The columns are the innermost axes, and a row is one stretch along them. If knots or weights
/// vary within a row, the repeats are the other axes along which they do not vary, such as time. One
/// table then serves all the repeats of a row. Otherwise there are no repeats, and each row has a
/// table of one record.
pub struct Plan {
    pub outer: Vec<Span>,
    /// The kept ones come first, so that rows which add to the same totals follow each other.
    pub repeats: Vec<Span>,
    pub columns: Tile,
    /// The inputs that the table reads: the knots, the weights, and groups if they go by column.
    pub tabled: Range<usize>,
    /// Whether the table varies within a row.
    pub by_column: bool,
    /// Whether groups are read along with the table. If not, each row lies in one group.
    pub groups_by_column: bool,
    /// How many lanes the sums need, so that the cases which share a lane also share a total.
    pub lanes: usize,
    /// How many of a row's cases are scored together. Longer rows are cut into such pieces.
    pub piece: usize,
}

pub fn cases(spans: &[Span]) -> usize {
    spans.iter().map(|span| span.extent).product()
}

impl Job<'_> {
    /// None if the tile is to be summed by the plain strategy.
    pub(in crate::drivers) fn plan(&self, tile: &Tile) -> Option<Plan> {
        self.fused?;
        let levels = (0..tile.0.len()).filter(|&level| tile.0[level].extent > 1);
        if let Strategy::Fused(axes) = self.strategy {
            return Some(self.plan_from(tile, levels.rev().take(axes).last().unwrap_or(0)));
        }
        let (mut best, mut best_cost) = (None, PLAIN_COST * tile.cases() as f64 - SETUP_COST);
        if best_cost < 0.0 {
            return None;
        }
        for level in levels {
            let plan = self.plan_from(tile, level);
            let cost = self.cost_of(&plan);
            if cost < best_cost {
                (best, best_cost) = (Some(plan), cost);
            }
        }
        best
    }

    /// The plan whose columns are the axes from `level` in.
    fn plan_from(&self, tile: &Tile, level: usize) -> Plan {
        let (rows, columns) = tile.0.split_at(level);
        let first_group = self.inputs.len() - self.groups.len();
        let groups = &self.inputs[first_group..];
        let splits_groups = |span: &Span| (span.kept && span.extent > 1) || span.varies(groups);
        let groups_by_column = !groups.is_empty() && columns.iter().any(splits_groups);
        let tabled = self.knots.start..if groups_by_column {
            self.inputs.len()
        } else {
            first_group
        };
        let varies = |span: &Span| span.varies(&self.inputs[tabled.clone()]);
        let by_column = groups_by_column || columns.iter().any(varies);
        let (mut repeats, outer): (Vec<Span>, _) = rows
            .iter()
            .partition(|span| by_column && span.extent > 1 && !varies(span));
        repeats.sort_by_key(|span| !(span.kept || span.varies(groups)));
        let columns = Tile(columns.to_vec());
        // The columns' places come round again after a period, and the lanes are its least common
        // multiple with the step, which is a power of 2.
        let period = columns.place_of_each_case().period();
        let common = 1 << period.trailing_zeros().min(STEP.ilog2());
        let lanes = if groups_by_column {
            usize::MAX
        } else {
            period / common * STEP
        };
        let most = if by_column || lanes > MOST_IN_CACHE {
            MOST_IN_CACHE
        } else {
            LONGEST
        };
        // Each piece prefetches as much memory as it reads, so all are made alike.
        let pieces = columns
            .cases()
            .div_ceil(most.min(self.block_capacity(tile)));
        Plan {
            piece: columns.cases().div_ceil(pieces).next_multiple_of(STEP),
            outer,
            repeats,
            columns,
            tabled,
            by_column,
            groups_by_column,
            lanes,
        }
    }

    /// The estimated time for the whole tile, in the units of the constants above.
    fn cost_of(&self, plan: &Plan) -> f64 {
        let len = plan.columns.cases();
        let (outer, repeats) = (cases(&plan.outer) as f64, cases(&plan.repeats) as f64);
        let scattered = self.inputs[..=self.obs]
            .iter()
            .filter(|input| !Strided::along(input, 0, &plan.columns.0).is_contiguous());
        let gathering = GATHER_COST * scattered.count() as f64 / self.systems.len() as f64;
        let scoring = len.next_multiple_of(STEP) as f64 + ROW_COST + gathering * len as f64;
        let table = if plan.by_column {
            READ_COST + TABLE_COST * len as f64
        } else {
            0.0
        };
        // Rows add to the same sums until an axis that is kept or grouped moves on.
        let groups = &self.inputs[self.inputs.len() - self.groups.len()..];
        let inner = if plan.by_column {
            &plan.repeats
        } else {
            &plan.outer
        };
        let together = inner
            .iter()
            .rev()
            .take_while(|span| span.extent == 1 || !(span.kept || span.varies(groups)));
        let together: usize = together.map(|span| span.extent).product();
        let lanes = match plan.lanes {
            // Groups mostly come in long runs, and if not the plain strategy is no quicker.
            _ if plan.groups_by_column => STEP,
            lanes if lanes > MOST_IN_CACHE => len,
            lanes => lanes.min(len),
        };
        let deposit = (DEPOSIT_COST + LANE_COST * lanes as f64) / together as f64;
        outer * (table + repeats * (scoring + deposit))
    }
}

impl Plan {
    /// How many positions along the outer axes have their knots read together.
    pub fn batch(&self) -> usize {
        if self.by_column { 1 } else { MOST_IN_CACHE }
    }

    /// The tile, with only the first position along each axis on which the table is constant.
    pub fn table_tile(&self) -> Tile {
        let first_only = |span: &Span| Span { extent: 1, ..*span };
        let mut spans = self.outer.clone();
        spans.extend(self.repeats.iter().map(first_only));
        if self.by_column {
            spans.extend(&self.columns.0);
        } else {
            spans.extend(self.columns.0.iter().map(first_only));
        }
        Tile(spans)
    }

    /// If several tables would be needed: the outermost axis along which they differ, and how many
    /// times each is used.
    pub fn repeated(&self) -> Option<(usize, usize)> {
        let mut varying = self.outer.iter().chain(&self.columns.0);
        let span = varying.find(|span| span.extent > 1)?;
        let large = cases(&self.outer) * self.columns.cases() > MOST_IN_CACHE;
        large.then(|| (span.axis, cases(&self.repeats)))
    }
}
