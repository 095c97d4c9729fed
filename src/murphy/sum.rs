//! The sum of spans at every threshold.
//!
//! A few thresholds need only one table. Many are cut into blocks that stay in the cache: one table
//! takes the blocks that a span covers whole, and its two ends wait for their own blocks' turns.
//!
//! A *span* is a polynomial of `N` terms on an interval of the threshold θ. A `Table` sums
//! polynomials over ranges of thresholds without subtracting, and a `Grid` finds where a value lies
//! among thresholds. A *mark* is the first threshold of a block. If spans are `mirrored`, they are
//! polynomials of −θ.

use super::grid::Grid;
use super::poly::Poly;
use super::spans::Span;
use super::table::Table;
use super::{reserve, with_capacity};
use crate::drivers::Control;
use crate::error::{Result, filled};

const BLOCK: usize = 1 << 11;
const BLOCKS_IN_A_TASK: usize = 1 << 7;
/// Up to this many spans inside a block cost less one by one than through a table.
const FEW_SPANS: usize = 64;

/// All the thresholds, and the marks between their blocks. `from_left` asks for a curve's limits
/// from the left.
pub(super) struct Thresholds<'a> {
    all: &'a [f64],
    marks: Vec<f64>,
    from_left: bool,
}

impl<'a> Thresholds<'a> {
    pub fn new(all: &'a [f64], from_left: bool) -> Self {
        let marks = all.iter().step_by(BLOCK).skip(1).copied().collect();
        Self {
            all,
            marks,
            from_left,
        }
    }

    /// The means to find positions among all of them.
    pub fn grid(&self) -> Result<Grid<'a>> {
        Grid::new(self.all, self.from_left)
    }

    /// Whether one table serves, so that a [`Sum`] keeps no spans.
    pub fn are_few(&self) -> bool {
        self.marks.is_empty()
    }
}

/// What is left of the spans that end in one block.
struct Block<const N: usize> {
    /// These hold from a value to the end of the block.
    opening: Vec<(f64, Poly<N>)>,
    /// These hold from the start of the block up to a value.
    closing: Vec<(f64, Poly<N>)>,
    inside: Vec<Span<N>>,
}

pub(super) struct Sum<'a, const N: usize> {
    thresholds: &'a Thresholds<'a>,
    /// −1 if the spans are polynomials of −θ.
    sign: f64,
    /// Finds positions among the marks if there are any, and otherwise among the thresholds.
    grid: Grid<'a>,
    table: Table<N>,
    blocks: Vec<Block<N>>,
}

impl<'a, const N: usize> Sum<'a, N> {
    /// Room is made for the `expected` number of spans, but any number may come.
    pub fn new(thresholds: &'a Thresholds<'a>, mirrored: bool, expected: usize) -> Result<Self> {
        let Thresholds {
            all,
            marks,
            from_left,
        } = thresholds;
        let (positions, count) = match marks.len() {
            0 => (*all, 0),
            len => (&marks[..], len + 1),
        };
        let block = |_| {
            Ok(Block {
                opening: with_capacity(expected / count)?,
                closing: with_capacity(expected / count)?,
                inside: Vec::new(),
            })
        };
        Ok(Self {
            thresholds,
            sign: if mirrored { -1.0 } else { 1.0 },
            grid: Grid::new(positions, *from_left)?,
            table: Table::new(positions.len(), mirrored)?,
            blocks: (0..count).map(block).collect::<Result<_>>()?,
        })
    }

    pub fn add(&mut self, spans: &[Span<N>]) -> Result<()> {
        if self.blocks.is_empty() {
            self.table.add_spans(&self.grid, spans);
            return Ok(());
        }
        let (mut fits, shift) = (true, self.blocks_past_marks());
        self.grid.locate(spans, Span::ends, |span, ends| {
            let [first, last] = ends.map(|block| block as usize);
            if first == last {
                fits &= push(&mut self.blocks[first].inside, *span);
            } else {
                let marks = [ends[0] + 1 - shift, ends[1] - shift];
                self.table
                    .add(self.grid.thresholds, std::iter::once((marks, span.poly)));
                fits &= push(&mut self.blocks[first].opening, (span.low, span.poly));
                fits &= push(&mut self.blocks[last].closing, (span.high, span.poly));
            }
        });
        fits.then_some(()).ok_or(crate::Error::OutOfMemory)
    }

    /// In the table, a block goes by the mark that its spans rise from: the one at its start, or
    /// if they are mirrored the one after its end.
    fn blocks_past_marks(&self) -> u32 {
        u32::from(self.sign > 0.0)
    }

    /// Adds the sum at each threshold to `out`.
    pub fn finish(mut self, out: &mut [f64], control: &Control) -> Result<()> {
        if self.blocks.is_empty() {
            self.table.add_sums(self.thresholds.all, out);
            return Ok(());
        }
        let mut whole = filled(Poly::ZERO, self.blocks.len())?;
        let shifted = &mut whole[self.blocks_past_marks() as usize..];
        self.table.drain(self.grid.thresholds, |mark, poly| {
            shifted[mark] = shifted[mark].plus(poly);
        });
        self.add_blocks(0, &whole, out, control)
    }

    /// Adds the blocks from `first` on to `out`. `whole` has the sum of what covers each block.
    fn add_blocks(
        &self,
        first: usize,
        whole: &[Poly<N>],
        out: &mut [f64],
        control: &Control,
    ) -> Result<()> {
        let half = out.len() / BLOCK / 2;
        if 2 * half > BLOCKS_IN_A_TASK {
            let (lower, upper) = out.split_at_mut(half * BLOCK);
            control.join(
                || self.add_blocks(first, whole, lower, control),
                || self.add_blocks(first + half, whole, upper, control),
            )?;
            return Ok(());
        }
        let mut table = Table::new(BLOCK, self.sign < 0.0)?;
        let mut slots = filled(Poly::ZERO, BLOCK + 1)?;
        for (out, number) in out.chunks_mut(BLOCK).zip(first..) {
            control.check()?;
            let thresholds = &self.thresholds.all[number * BLOCK..][..out.len()];
            let (block, sign) = (&self.blocks[number], self.sign);
            let grid = Grid::plain(thresholds, self.thresholds.from_left);

            // Spans that start in this block are summed upwards, on top of those that cover it.
            place(&grid, &block.opening, &mut slots);
            run_along(
                whole[number],
                sign,
                out.iter_mut().zip(thresholds).zip(&mut slots),
            );
            slots[thresholds.len()] = Poly::ZERO;

            // Spans that end in it are summed downwards.
            place(&grid, &block.closing, &mut slots);
            let downwards = out.iter_mut().zip(thresholds).zip(&mut slots[1..]).rev();
            run_along(Poly::ZERO, sign, downwards);
            slots[0] = Poly::ZERO;

            if block.inside.len() <= FEW_SPANS {
                grid.locate(&block.inside, Span::ends, |span, [start, end]| {
                    let run = start as usize..end as usize;
                    for (sum, theta) in out[run.clone()].iter_mut().zip(&thresholds[run]) {
                        *sum += span.poly.at(sign * theta);
                    }
                });
                continue;
            }
            table.add_spans(&grid, &block.inside);
            table.add_sums(thresholds, out);
        }
        Ok(())
    }
}

/// Adds each polynomial to the slot at its value's position.
fn place<const N: usize>(grid: &Grid, ends: &[(f64, Poly<N>)], slots: &mut [Poly<N>]) {
    let add = |&(_, poly): &(f64, Poly<N>), [position]: [u32; 1]| {
        let slot = &mut slots[position as usize];
        *slot = slot.plus(poly);
    };
    grid.locate(ends, |&(value, _)| [value], add);
}

/// Empties each slot into a running sum, and adds that sum at the slot's threshold to its output.
#[inline]
fn run_along<'a, const N: usize>(
    mut sum: Poly<N>,
    sign: f64,
    steps: impl Iterator<Item = ((&'a mut f64, &'a f64), &'a mut Poly<N>)>,
) {
    for ((out, theta), slot) in steps {
        sum = sum.plus(std::mem::replace(slot, Poly::ZERO));
        *out += sum.at(sign * theta);
    }
}

/// Whether there was enough memory.
#[inline]
fn push<T>(vector: &mut Vec<T>, value: T) -> bool {
    reserve(vector, 1).map(|()| vector.push(value)).is_ok()
}
