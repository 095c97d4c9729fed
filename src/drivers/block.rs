//! What a kernel is given ([`Block`]), and what it gives back ([`Output`]).
//!
//! A kernel scores one system on one block of consecutive cases. Its *operands* are the arrays of
//! the forecast. The first may have several *items* for each case, such as members, and these are
//! loaded with a row for each item and a lane (a column) for each of `L` cases.

use std::ops::Range;

use super::items::Items;
use super::reader::{Ahead, Reader};
use crate::error::filled;
use crate::regions::{Integrand, Knots, Regions, Threshold};
use crate::simd::{Rows, aligned_rows};

/// Why a block could not be scored.
pub enum Fault {
    Value {
        input: usize,
        case: usize,
        item: Option<usize>,
        rule: String,
    },
    OutOfMemory,
}

pub type Scored = Result<(), Fault>;

/// One system's inputs for a run of cases.
///
/// Operands with one value a case obey their rules. A missing case holds NaN somewhere; its score
/// is discarded, so a kernel need only get through it.
pub struct Block<'a> {
    pub(super) readers: &'a [Reader<'a>],
    pub(super) first_operand: usize,
    pub(super) obs: usize,
    pub regions: &'a Regions,
    pub len: usize,
}

impl Block<'_> {
    fn input(&self, input: usize) -> &[f64] {
        &self.readers[input].values()[..self.len]
    }

    pub fn obs(&self) -> &[f64] {
        self.input(self.obs)
    }

    pub fn operand(&self, operand: usize) -> &[f64] {
        self.input(self.first_operand + operand)
    }

    /// Where the next block of the first operand and of the observations lies, for prefetching.
    pub fn ahead(&self) -> [Ahead; 2] {
        [self.first_operand, self.obs].map(|input| self.readers[input].ahead())
    }

    /// The first operand, where that has several values a case.
    pub fn items(&self) -> Items<'_> {
        self.readers[self.first_operand].items()
    }

    /// Runs of up to `lanes` cases.
    pub fn runs(&self, lanes: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let len = self.len;
        (0..len)
            .step_by(lanes)
            .map(move |first| first..len.min(first + lanes))
    }

    /// [`Items::load`], with the operand's rule checked. Says whether any item is missing.
    pub fn load<const L: usize>(&self, first: usize, rows: &mut [[f64; L]]) -> Result<bool, Fault> {
        self.items().load(first, rows);
        let rule = &self.readers[self.first_operand].input.rule;
        if rule.all_clean(rows.as_flattened()) {
            return Ok(false);
        }
        if rule.first_breach(rows.as_flattened()).is_some() {
            for lane in 0..L {
                let case: Vec<_> = rows.iter().map(|row| row[lane]).collect();
                if let Some(item) = rule.first_breach(&case) {
                    return Err(self.fault(0, first + lane, Some(item), &rule.text));
                }
            }
        }
        Ok(true)
    }

    pub fn fault(&self, operand: usize, case: usize, item: Option<usize>, rule: &str) -> Fault {
        Fault::Value {
            input: self.first_operand + operand,
            case,
            item,
            rule: rule.to_owned(),
        }
    }
}

impl Knots for Block<'_> {
    /// The block's values of a threshold that varies by case. Those inputs follow the observations.
    fn array(&self, position: usize) -> &[f64] {
        self.input(self.obs + 1 + position)
    }
}

/// The scores of a block, which start at 0, and which of its cases are missing.
pub struct Output {
    /// A row for each system and region.
    pub(super) scores: Rows,
    /// The row of the current system's first region.
    pub(super) first_row: usize,
    /// 1 for a missing case, once `any_missing` is set.
    pub(super) missing: Rows,
    pub(super) any_missing: bool,
    pub(super) len: usize,
    /// Working space for the regions, and for [`Output::with_rows`].
    sides: [Rows; 2],
    spare: Vec<f64>,
}

impl Output {
    pub(super) fn new(planes: usize, capacity: usize) -> Self {
        Self {
            scores: Rows::new(planes, capacity),
            first_row: 0,
            missing: Rows::new(1, capacity),
            any_missing: false,
            len: 0,
            sides: [Rows::new(1, capacity), Rows::new(1, capacity)],
            spare: Vec::new(),
        }
    }

    /// Makes ready for `len` cases, whose scores start at 0.
    pub(super) fn clear(&mut self, planes: usize, len: usize) {
        self.len = len;
        (0..planes).for_each(|plane| self.scores.row_mut(plane, len).fill(0.0));
    }

    /// Adds each region's integral to the scores of `cases`, which the integrand numbers from 0.
    pub fn integrate(&mut self, block: &Block, cases: Range<usize>, integrand: &impl Integrand) {
        let out = (&mut self.scores, self.first_row);
        block
            .regions
            .integrate(integrand, block, cases, out, &mut self.sides);
    }

    /// Like [`Output::integrate`], for regions that are single thresholds. `term` writes each
    /// case's elementary score at one threshold.
    pub fn weigh(
        &mut self,
        block: &Block,
        cases: Range<usize>,
        term: impl Fn(Threshold, &mut [f64]),
    ) {
        let out = (&mut self.scores, self.first_row);
        block
            .regions
            .weigh(term, block, cases, out, &mut self.sides);
    }

    pub fn region(&mut self, region: usize) -> &mut [f64] {
        self.scores.row_mut(self.first_row + region, self.len)
    }

    pub(super) fn missing_flags(&mut self) -> &mut [f64] {
        let flags = self.missing.row_mut(0, self.len);
        if !std::mem::replace(&mut self.any_missing, true) {
            flags.fill(0.0);
        }
        flags
    }

    pub fn mark_missing(&mut self, case: usize) {
        self.missing_flags()[case] = 1.0;
    }

    /// Marks the cases in whose lane any item is NaN.
    pub fn mark_incomplete<const L: usize>(&mut self, cases: Range<usize>, rows: &[[f64; L]]) {
        for (lane, case) in cases.enumerate() {
            if rows.iter().any(|row| row[lane].is_nan()) {
                self.mark_missing(case);
            }
        }
    }

    /// Lends `work` rows of working space, which is kept from block to block.
    pub fn with_rows<const L: usize>(
        &mut self,
        rows: usize,
        work: impl FnOnce(&mut Self, &mut [[f64; L]]) -> Scored,
    ) -> Scored {
        let mut spare = std::mem::take(&mut self.spare);
        let needed = rows.saturating_mul(L).saturating_add(7);
        if spare.len() < needed {
            spare = filled(0.0, needed).map_err(|_| Fault::OutOfMemory)?;
        }
        let outcome = work(self, &mut aligned_rows(&mut spare)[..rows]);
        self.spare = spare;
        outcome
    }
}
