//! Adding running sums to a tile's totals, each lane at the position where its cases belong.
//!
//! A tile is a box of cases, which the fused kernel takes in rows. Its running sums have a lane for
//! each of several columns. The totals have a *plane* for each system and region, with a position
//! for each combination of groups and of indices along the axes that the output keeps.

use std::ops::Range;

use super::plan::Plan;
use super::sums::Sums;
use crate::drivers::Job;
use crate::drivers::places::{Places, group_number};
use crate::drivers::reader::Input;
use crate::drivers::strided::Strided;
use crate::drivers::tile::{Span, Tile};
use crate::error::{Result, filled};
use crate::simd::sum;

/// A case's position in a plane is the base of its row plus the place of its column.
pub struct TileTotals<'a> {
    /// A plane of `len` for each score, then for the weights, then for the counts.
    pub planes: Vec<f64>,
    len: usize,
    /// Each row's position along the kept axes, and how many totals there are at one position.
    rows: Strided,
    bins: usize,
    /// For each array of group numbers that is constant within a row: the array, the number of
    /// groups, and where each row's value lies in it.
    groups: Vec<(&'a Input<'a>, usize, Strided)>,
    /// The base of each row in the current batch. None if its group is missing.
    pub bases: Vec<Option<usize>>,
    /// Working space for `find_rows`.
    positions: Vec<usize>,
    pub columns: Places,
}

impl<'a> TileTotals<'a> {
    pub fn new(job: &'a Job<'a>, tile: &Tile, plan: &Plan, rows: &[Span]) -> Result<Self> {
        let len = tile.places() * job.bins();
        let by_row = job.inputs[plan.tabled.end..].iter().zip(&job.groups);
        let group = |(input, &size)| (input, size, Strided::along(input, tile.origin(input), rows));
        Ok(Self {
            planes: filled(0.0, len.saturating_mul(job.score_planes() + 2))?,
            len,
            rows: tile.places_along(rows),
            bins: if plan.groups_by_column { job.bins() } else { 1 },
            groups: by_row.map(group).collect(),
            bases: Vec::new(),
            positions: Vec::new(),
            columns: Places::new(&plan.columns),
        })
    }

    /// Works out the `bases` of a batch of rows. None if a group number is out of range.
    pub fn find_rows(&mut self, rows: Range<usize>) -> Option<()> {
        self.positions.resize(rows.len(), 0);
        self.rows.positions(rows.start, &mut self.positions);
        let bases = self.positions.iter().map(|place| Some(place * self.bins));
        self.bases.clear();
        self.bases.extend(bases);
        for (input, size, strided) in &self.groups {
            strided.positions(rows.start, &mut self.positions);
            for (base, &position) in self.bases.iter_mut().zip(&self.positions) {
                let group = input.view.data.get(position);
                if group < input.rule.low || group > input.rule.high {
                    return None;
                }
                let known = base.filter(|_| !group.is_nan());
                *base = known.map(|base| base * size + group_number(group));
            }
        }
        Some(())
    }

    /// Empties the sums into the totals of a row. All their `lanes` belong at one `place` if that is
    /// given, and otherwise where `columns` says.
    pub fn deposit(&mut self, sums: &mut Sums, row: usize, lanes: usize, place: Option<usize>) {
        if let Some(mut start) = self.bases[row] {
            sums.each_plane(|sums| {
                let totals = &mut self.planes[start..];
                match place {
                    Some(place) => totals[place] += sum(0.0, sums),
                    None => self.columns.deposit(&sums[..lanes], totals),
                }
                start += self.len;
            });
        }
        sums.clear();
    }
}
