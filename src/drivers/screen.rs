//! Checking inputs against their rules, and finding the missing cases.
//!
//! A `Reader` holds one input's values for the current block of cases, and its rule is the range
//! that they must lie in. A *gap* is a NaN, which makes its case missing. A *breach* is a value out
//! of range, which is an error. *Knots* are the regions' thresholds; those that vary by case must
//! also be checked for order.

use super::Job;
use super::block::{Fault, Output, Scored};
use super::reader::Reader;
use crate::regions::{Knot, Neighbours, Values};
use crate::simd::{Pair, Real, WIDEST, clamp, each_vector, lanewise, max, min, with_vectors};

impl Job<'_> {
    /// Checks a block, and flags its missing cases in `output`. Inputs with several values a case,
    /// such as members, are checked by the kernel as it loads them.
    pub(super) fn screen_block(&self, readers: &mut [Reader], output: &mut Output) -> Scored {
        output.any_missing = false;
        for (input, reader) in readers.iter_mut().enumerate() {
            if reader.input.has_items || is_clean(reader) {
                continue;
            }
            let (rule, values) = (&reader.input.rule, reader.values());
            // A gap among the weights makes no case missing: `check_weights` judges it.
            let (gappy, suspect) = if Some(input) == self.weights {
                (!rule.all_clean(values), true)
            } else {
                mark_gaps(values, rule.low, rule.high, output.missing_flags())
            };
            if suspect && let Some(case) = rule.first_breach(values) {
                return Err(breach(input, case, reader));
            }
            reader.gappy = gappy;
        }
        if readers[self.knots.clone()]
            .iter()
            .any(|knots| !knots.repeats)
        {
            for neighbours in &self.regions.neighbours {
                check_order(neighbours, readers, self.knots.start, output.len)?;
            }
        }
        Ok(())
    }

    /// Refuses a NaN weight on a case that is not missing. It runs after scoring, since only the
    /// kernel finds all the missing cases.
    pub(super) fn check_weights(&self, readers: &[Reader], output: &mut Output) -> Scored {
        let Some(input) = self.weights.filter(|&input| readers[input].gappy) else {
            return Ok(());
        };
        let mut cases = output.missing_flags().iter().zip(readers[input].values());
        let found = cases.position(|(&missing, weight)| missing == 0.0 && weight.is_nan());
        found.map_or(Ok(()), |case| Err(breach(input, case, &readers[input])))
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

/// Whether the block is known to have no gap and no bad value. After a block with a gap it says no
/// without looking, since this one probably has a gap too.
fn is_clean(reader: &Reader) -> bool {
    let rule = &reader.input.rule;
    let known = reader.repeats || (reader.finite && rule.admits_all_finite());
    !reader.gappy && (known || rule.all_clean(reader.values()))
}

/// Flags the missing values before `min` and `max` can hide them. Says whether there is any, and
/// whether any value is out of range.
fn mark_gaps(values: &[f64], low: f64, high: f64, flags: &mut [f64]) -> (bool, bool) {
    with_vectors!(|zero| {
        let (zero, mut gaps, mut breaches) = (Pair(zero, zero), 0, 0);
        each_vector!(values.len(), |zero, at| {
            let (value, flag) = (zero.load(values, at), zero.load(flags, at));
            // NaN gives way to either infinity, and so is the one value that is flagged.
            let top = min(value, zero.splat(f64::INFINITY));
            let bottom = max(value, zero.splat(f64::NEG_INFINITY));
            top.if_above(bottom, zero.splat(1.0), flag).store(flags, at);
            let gap = top.differs(bottom);
            gaps |= gap;
            breaches |= clamp(value, zero.splat(low), zero.splat(high)).differs(value) & !gap;
        });
        (gaps != 0, breaches != 0)
    })
}

/// Checks two neighbouring knots in each case: `low` must not exceed `high`, and if the weight is
/// `sloped` between them they must be finite or equal.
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
