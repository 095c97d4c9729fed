//! Scoring one tile, block by block.
//!
//! A tile is a box of cases for one thread, and a block is a run of its cases that fits in the
//! cache. Each input has a `Reader`, which holds its values for the current block. To *screen* a
//! block is to check those values and flag the missing cases.

use std::ops::Range;

use super::block::{Block, Fault, Output, Scored};
use super::reader::Reader;
use super::strided::SHORT_ROW;
use super::tile::Tile;
use super::{Control, Job};
use crate::error::{Error, Result};
use crate::simd::WIDEST;

/// The most cases in a block.
const BLOCK: usize = 4096;
/// Roughly the nanoseconds of work between two checks for an interruption.
const CHECK_COST: usize = 1 << 20;

/// Checks for an interruption, whenever enough cases have been scored since the last check.
pub struct Pacer<'a> {
    control: &'a Control<'a>,
    cost: usize,
    unchecked: usize,
}

impl<'a> Pacer<'a> {
    pub fn new(job: &Job, control: &'a Control<'a>) -> Self {
        Self {
            control,
            cost: job.cost,
            unchecked: 0,
        }
    }

    #[inline]
    pub fn advance(&mut self, cases: usize) -> Result<()> {
        self.unchecked += cases.saturating_mul(self.cost);
        if self.unchecked < CHECK_COST {
            return Ok(());
        }
        self.unchecked = 0;
        self.control.check()
    }
}

impl Job<'_> {
    /// The most cases in a block of this tile. Costly cases get shorter blocks.
    pub(super) fn block_capacity(&self, tile: &Tile) -> usize {
        (CHECK_COST / self.cost).clamp(16, BLOCK).min(tile.cases())
    }

    /// Reads and screens the tile in walking order, and hands each block to `sink`.
    pub(super) fn walk(
        &self,
        tile: &Tile,
        control: &Control,
        mut sink: impl FnMut(Range<usize>, &[Reader], &mut Output) -> Scored,
    ) -> Result<()> {
        let (cases, capacity) = (tile.cases(), self.block_capacity(tile));
        let reader = |input| Reader::new(input, tile, capacity);
        let mut readers: Vec<_> = self.inputs.iter().map(reader).collect();
        let mut output = Output::new(self.score_planes(), capacity);
        // Blocks that end where long rows do can be read in place, or belong to one group.
        let (others, groups) = readers.split_at(readers.len() - self.groups.len());
        let others = others.iter().filter(|other| other.strided.varies_in_row());
        let rows = others.chain(groups).map(|reader| reader.strided.row_len());
        let row = rows.filter(|&len| len >= 16 * SHORT_ROW).min();
        let row = row.unwrap_or(cases);
        // Each block fetches as much of the next as it is long itself, so all are made alike.
        let even = row.div_ceil(row.div_ceil(capacity));
        let capacity = capacity.min(even.next_multiple_of(WIDEST));
        let (mut start, mut row_end, mut pacer) = (0, row, Pacer::new(self, control));
        control.check()?;
        while start < cases {
            if start == row_end {
                row_end += row;
            }
            let len = capacity.min(row_end - start);
            for reader in &mut readers {
                reader.advance(start, len);
            }
            output.len = len;
            self.screen_block(&mut readers, &mut output)
                .and_then(|()| sink(start..start + len, &readers, &mut output))
                .map_err(|fault| self.explain(fault, tile, start))?;
            start += len;
            pacer.advance(len)?;
        }
        Ok(())
    }

    /// Runs each system's kernel on the block that `readers` hold.
    pub(super) fn score_block(&self, readers: &[Reader], output: &mut Output) -> Scored {
        output.clear(self.score_planes(), output.len);
        for (system, (kernel, operands)) in self.systems.iter().enumerate() {
            output.first_row = system * self.regions.count();
            let block = Block {
                readers,
                first_operand: operands.start,
                obs: self.obs,
                regions: self.regions,
                len: output.len,
            };
            if self.regions.are_masses() {
                kernel.score_at_thresholds(&block, output)?;
            } else {
                kernel.score(&block, output)?;
            }
        }
        self.check_weights(readers, output)
    }

    /// Turns a fault at a position in a block into an error with an index into the argument.
    fn explain(&self, fault: Fault, tile: &Tile, block_start: usize) -> Error {
        let Fault::Value {
            input,
            case,
            item,
            rule,
        } = fault
        else {
            return Error::OutOfMemory;
        };
        let (mut index, mut rest) = (vec![0; self.ndim()], block_start + case);
        for span in tile.0.iter().rev() {
            index[span.axis] = span.start + rest % span.extent;
            rest /= span.extent;
        }
        self.inputs[input].error_at(&index, item, rule)
    }
}
