//! Scoring one tile, block by block.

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

impl Job<'_> {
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
        let (mut start, mut row_end, mut unchecked) = (0, row, 0);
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
            unchecked += len.saturating_mul(self.cost);
            if unchecked >= CHECK_COST {
                unchecked = 0;
                control.check()?;
            }
        }
        Ok(())
    }

    pub(super) fn block<'b>(
        &'b self,
        readers: &'b [Reader],
        first_operand: usize,
        cases: Range<usize>,
    ) -> Block<'b> {
        Block {
            readers,
            first_operand,
            obs: self.obs,
            first: cases.start,
            regions: self.regions,
            len: cases.len(),
        }
    }

    pub(super) fn score_block(&self, readers: &[Reader], output: &mut Output) -> Scored {
        output.clear(self.score_planes(), output.len);
        for (system, (kernel, operands)) in self.systems.iter().enumerate() {
            output.first_row = system * self.regions.count();
            let block = self.block(readers, operands.start, 0..output.len);
            if self.regions.are_masses() {
                kernel.score_at_thresholds(&block, output)?;
            } else {
                kernel.score(&block, output)?;
            }
        }
        self.check_weights(readers, output)
    }

    /// Sets each plane's sum by [`Kernel::sum`](super::Kernel::sum), and says if it could.
    pub(super) fn sum_block(
        &self,
        readers: &[Reader],
        cases: &Range<usize>,
        factors: Option<&[f64]>,
        sums: &mut [f64],
    ) -> bool {
        sums.fill(0.0);
        let mut systems = self
            .systems
            .iter()
            .zip(sums.chunks_mut(self.regions.count()));
        systems.all(|((kernel, operands), sums)| {
            kernel.sum(
                &self.block(readers, operands.start, cases.clone()),
                factors,
                sums,
            ) && sums.iter().all(|sum| sum.is_finite())
        })
    }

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
