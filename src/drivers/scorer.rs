//! Scoring one tile, block by block.

use std::ops::Range;

use super::block::{Block, Fault, Output, Scored};
use super::reader::Reader;
use super::strided::SHORT_ROW;
use super::tile::Tile;
use super::{Control, Job};
use crate::error::{Error, Result};
use crate::regions::{Knot, Neighbours, Values};
use crate::simd::{Real, WIDEST, lanewise, max, vectorized};

/// The most cases in a block.
const BLOCK: usize = 1024;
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
        // Blocks that end where long rows do can be read in place.
        let rows = readers.iter().map(|reader| reader.strided.row_len());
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

    fn screen_block(&self, readers: &mut [Reader], output: &mut Output) -> Scored {
        output.any_missing = false;
        for (input, reader) in readers.iter_mut().enumerate() {
            if Some(input) == self.weights {
                // A gap among the weights makes no case missing: `check_weights` judges it.
                let (rule, values) = (&reader.input.rule, reader.values());
                let gappy = !rule.all_clean(values);
                if gappy && let Some(case) = rule.first_breach(values) {
                    return Err(breach(input, case, reader));
                }
                reader.gappy = gappy;
            } else if !reader.input.has_items {
                screen(input, reader, output)?;
            }
        }
        for neighbours in &self.regions.neighbours {
            check_order(neighbours, readers, self.obs + 1, output.len)?;
        }
        Ok(())
    }

    fn block<'b>(&'b self, readers: &'b [Reader], first_operand: usize, len: usize) -> Block<'b> {
        Block {
            readers,
            first_operand,
            obs: self.obs,
            regions: self.regions,
            len,
        }
    }

    pub(super) fn score_block(&self, readers: &[Reader], output: &mut Output) -> Scored {
        for plane in 0..self.score_planes() {
            output.scores.row_mut(plane, output.len).fill(0.0);
        }
        for (system, (kernel, operands)) in self.systems.iter().enumerate() {
            output.first_row = system * self.regions.count();
            kernel.score(&self.block(readers, operands.start, output.len), output)?;
        }
        self.check_weights(readers, output)
    }

    fn gappy_weights(&self, readers: &[Reader]) -> Option<usize> {
        self.weights.filter(|&input| readers[input].gappy)
    }

    /// Only a missing case may lack its weight, and only scoring finds all the missing cases.
    fn check_weights(&self, readers: &[Reader], output: &mut Output) -> Scored {
        let Some(input) = self.gappy_weights(readers) else {
            return Ok(());
        };
        let mut cases = output.missing_flags().iter().zip(readers[input].values());
        let found = cases.position(|(&missing, weight)| missing == 0.0 && weight.is_nan());
        found.map_or(Ok(()), |case| Err(breach(input, case, &readers[input])))
    }

    /// Sets each plane's sum by [`Kernel::sum`](super::Kernel::sum), and says if it could.
    pub(super) fn sum_block(
        &self,
        readers: &[Reader],
        len: usize,
        factors: Option<&[f64]>,
        sums: &mut [f64],
    ) -> bool {
        if self.gappy_weights(readers).is_some() {
            return false;
        }
        sums.fill(0.0);
        let mut systems = self
            .systems
            .iter()
            .zip(sums.chunks_mut(self.regions.count()));
        systems.all(|((kernel, operands), sums)| {
            kernel.sum(&self.block(readers, operands.start, len), factors, sums)
                && sums.iter().all(|sum| sum.is_finite())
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

fn breach(input: usize, case: usize, reader: &Reader) -> Fault {
    Fault::Value {
        input,
        case,
        item: None,
        rule: reader.input.rule.text.to_string(),
    }
}

/// Checks an input's rule, and notes its missing values before `min` and `max` can hide them.
fn screen(input: usize, reader: &mut Reader, output: &mut Output) -> Scored {
    let (rule, values) = (&reader.input.rule, reader.values());
    if !reader.gappy && rule.all_clean(values) {
        return Ok(());
    }
    if let Some(case) = rule.first_breach(values) {
        return Err(breach(input, case, reader));
    }
    let flags = output.missing_flags();
    let found = vectorized!({
        let mut found = 0;
        for (flag, value) in flags.iter_mut().zip(values) {
            *flag = if value.is_nan() { 1.0 } else { *flag };
            found += usize::from(value.is_nan());
        }
        found
    });
    reader.gappy = found > 0;
    Ok(())
}

fn check_order(
    &Neighbours { low, high, sloped }: &Neighbours,
    readers: &[Reader],
    first_knot: usize,
    len: usize,
) -> Scored {
    let values = |knot| match knot {
        Knot::Fixed(value) => Values::Same(value),
        Knot::PerCase(position) => Values::Each(&readers[first_knot + position].values()[..len]),
    };
    let breaks = move |a: f64, b: f64| {
        a > b || (sloped && a < b && (a == f64::NEG_INFINITY || b == f64::INFINITY))
    };
    let (a, b) = (values(low), values(high));
    if surely_ordered(a, b, sloped, len) {
        return Ok(());
    }
    let Some(case) = (0..len).position(|case| breaks(a.at(case), b.at(case))) else {
        return Ok(());
    };
    let (position, relation, other) = match high.array() {
        Some(position) => (position, "be below the knot before it", a.at(case)),
        None => (low.array().unwrap_or(0), "exceed the next knot", b.at(case)),
    };
    let rule = if a.at(case) > b.at(case) {
        format!("must not {relation} ({other})")
    } else {
        format!("must make a finite slope or a jump with its neighbour ({other})")
    };
    Err(Fault::Value {
        input: first_knot + position,
        case,
        item: None,
        rule,
    })
}

/// A quick test: no knot exceeds the next, and no slope is infinitely wide.
fn surely_ordered(a: Values, b: Values, sloped: bool, len: usize) -> bool {
    let widest = if sloped { f64::MAX } else { f64::INFINITY };
    let mut excess = [0.0; WIDEST];
    let worst = &mut excess;
    lanewise!(len, |zero, at| {
        let width = b.load(zero, at) - a.load(zero, at);
        let excess = max(width - zero.splat(widest), zero - width);
        max(excess, zero.load(worst, 0)).store(worst, 0);
    });
    excess == [0.0; WIDEST]
}
