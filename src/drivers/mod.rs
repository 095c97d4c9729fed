//! How cases are walked: broadcasting, missing values, case weights, blocks and threads.
//!
//! A [`Job`] halves its cases into tiles, by rules that depend on the shapes alone, and adds the
//! halves in that same tree. So a mean is a pairwise sum with the same bits on any number of
//! threads. Each tile is summed by one of two strategies: the plain one in `tally.rs`, which
//! serves every score, or the quicker one in `fused/`.
//!
//! Words that this folder uses:
//!
//! - A *case* is one observation, with each system's forecast of it. A *kernel* scores cases.
//! - *Items* are the several values of one forecast, such as members.
//! - *Knots* are the thresholds of the regions. Those that vary by case come as arrays.
//! - A *tile* is a box of cases for one thread, and a *block* is up to 4,096 cases of a tile.
//! - A *kept* axis stays in the output, and a *reduced* one is summed over.
//! - A *plane* is the output for one system and region. It has a *place* for each position along
//!   the kept axes, and each place has a *bin* for each combination of groups.

mod block;
mod fused;
mod items;
mod kernel;
mod places;
mod reader;
mod reduce;
mod scorer;
mod screen;
mod strategy;
mod strided;
mod tally;
mod tile;

pub use block::{Block, Fault, Output, Scored};
pub use fused::{Fused, Row, STEP, Step};
pub use items::{Extent, Upcoming, load_slices};
pub use kernel::{Kernel, Operand};
pub use reader::Ahead;
pub use strategy::Strategy;

use std::sync::atomic::{AtomicBool, Ordering};

use crate::array::{Rule, View};
use crate::error::{Error, Result};
use crate::regions::{Chain, Regions};
use reader::Input;

/// Whether a job may use threads, and how it learns that it should stop.
pub struct Control<'a> {
    pub parallel: bool,
    interrupted: &'a (dyn Fn() -> bool + Sync),
    stopped: AtomicBool,
}

impl<'a> Control<'a> {
    pub fn new(parallel: bool, interrupted: &'a (dyn Fn() -> bool + Sync)) -> Self {
        Self {
            parallel,
            interrupted,
            stopped: AtomicBool::new(false),
        }
    }

    /// An error, from the first interruption on.
    pub fn check(&self) -> Result<()> {
        if self.stopped.load(Ordering::Relaxed) || (self.interrupted)() {
            self.stopped.store(true, Ordering::Relaxed);
            return Err(Error::Interrupted);
        }
        Ok(())
    }

    /// Runs both closures, on two threads if that is allowed.
    pub fn join<A: Send, B: Send>(
        &self,
        left: impl FnOnce() -> Result<A> + Send,
        right: impl FnOnce() -> Result<B> + Send,
    ) -> Result<(A, B)> {
        if self.parallel {
            self.check()?;
            let (left, right) = rayon::join(left, right);
            Ok((left?, right?))
        } else {
            Ok((left()?, right()?))
        }
    }
}

/// The arguments of a job. Every array broadcasts against the others.
pub struct Arguments<'a> {
    pub regions: &'a Regions,
    pub systems: Vec<(&'a dyn Kernel, Vec<View<'a>>)>,
    pub obs: View<'a>,
    pub knots: Vec<View<'a>>,
    pub weights: Option<View<'a>>,
    /// Group numbers, and how many groups there are.
    pub groups: Vec<(View<'a>, usize)>,
}

/// What is made of the scores.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Summary {
    /// A plane for each system and region.
    PerCase,
    /// The same planes, averaged. Without `skip_missing`, a missing case makes its mean NaN.
    Means { skip_missing: bool },
    /// Their weighted sums, then the sum of the case weights, then the number of cases.
    Totals,
}

/// Forecast systems on the same cases: one that is missing for any is missing for all.
pub struct Job<'a> {
    regions: &'a Regions,
    /// Each kernel, with the positions of its operands among the inputs.
    systems: Vec<(&'a dyn Kernel, std::ops::Range<usize>)>,
    /// The systems' operands, the observations, the knots, any weights, then the groups.
    inputs: Vec<Input<'a>>,
    /// This field and the next two are positions in `inputs`.
    obs: usize,
    knots: std::ops::Range<usize>,
    weights: Option<usize>,
    /// How many groups each array of group numbers has.
    groups: Vec<usize>,
    shape: Vec<usize>,
    /// The axes of `shape`, slowest in memory first.
    order: Vec<usize>,
    /// Whether a large input runs across that order, as Fortran order does across C order.
    crossed: bool,
    /// Roughly the nanoseconds that a case takes.
    cost: usize,
    strategy: Strategy,
    /// The fused kernel and its chain, if the systems share one and the strategy allows it.
    fused: Option<(&'a dyn Fused, &'a Chain)>,
}

/// Below this many nanoseconds of work, waking the threads costs more than they save.
const PARALLEL_COST: usize = 400_000;
/// Inputs that a tile repeats this often are worth a shape that reads them only once.
const FEWEST_REPEATS: usize = 16;

impl<'a> Job<'a> {
    /// Pairs each array with the rule for its values, broadcasts the shapes, and chooses the order
    /// in which to walk the axes. No value is read yet.
    pub fn new(arguments: Arguments<'a>) -> Result<Self> {
        let regions = arguments.regions;
        let (mut inputs, mut systems, mut cost) = (Vec::new(), Vec::new(), 0);
        let mut obs_rule = Rule::FINITE;
        for (kernel, views) in arguments.systems {
            let operands = kernel.operands(regions.domain);
            expect_count("operands", views.len(), operands.len())?;
            let first = inputs.len();
            for (view, operand) in views.into_iter().zip(operands) {
                inputs.push(Input::new(view, operand)?);
            }
            let items = inputs[first].item_count();
            kernel.check_items(inputs[first].view.name, items, regions)?;
            cost += kernel.cost(items, regions.cost());
            obs_rule = kernel.obs_rule();
            systems.push((kernel, first..inputs.len()));
        }
        let mut add = |view, rule| -> Result<usize> {
            inputs.push(Input::new(view, Operand::Single(rule))?);
            Ok(inputs.len() - 1)
        };
        let obs = add(arguments.obs, obs_rule.within(regions.domain))?;
        let knots = arguments.knots.len();
        expect_count("arrays of knots", knots, regions.knot_arrays().max(knots))?;
        for (position, view) in arguments.knots.into_iter().enumerate() {
            add(view, regions.knot_rule(position))?;
        }
        let weights = arguments.weights.map(|view| add(view, Rule::NON_NEGATIVE));
        let weights = weights.transpose()?;
        let mut groups = Vec::new();
        for (view, count) in arguments.groups {
            add(
                view,
                Rule::new(0.0, count as f64 - 1.0, "must name a group"),
            )?;
            groups.push(count);
        }
        let shape = broadcast(&inputs)?;
        for input in &mut inputs {
            input.broadcast_to(&shape);
        }
        let order = walk_order(&inputs, &shape);
        let fastest = order.iter().rfind(|&&axis| shape[axis] > 1);
        let cases: usize = shape.iter().product();
        let mut large = inputs
            .iter()
            .filter(|input| input.size(&shape) > cases / FEWEST_REPEATS);
        let crossed = fastest.is_some_and(|&axis| large.any(|input| input.runs_across(axis)));
        let strategy = Strategy::chosen();
        let first = systems.first().and_then(|(kernel, _)| kernel.fused());
        let fused = first.filter(|first| {
            strategy != Strategy::Plain && systems.iter().all(|&(kernel, _)| first.serves(kernel))
        });
        Ok(Self {
            regions,
            systems,
            order,
            crossed,
            inputs,
            obs,
            knots: obs + 1..obs + 1 + knots,
            weights,
            groups,
            shape,
            cost: cost.max(1),
            strategy,
            fused: fused.zip(regions.chain.as_ref()),
        })
    }

    pub fn is_large(&self) -> bool {
        self.cases().saturating_mul(self.cost) >= PARALLEL_COST
    }

    fn cases(&self) -> usize {
        self.shape.iter().product()
    }

    fn score_planes(&self) -> usize {
        self.systems.len() * self.regions.count()
    }

    /// The number of combinations of groups.
    fn bins(&self) -> usize {
        self.groups.iter().product()
    }

    pub fn ndim(&self) -> usize {
        self.shape.len()
    }

    /// The kept axes in the order that the output has them, which follows the inputs' memory.
    pub fn output_axes(&self, keep: &[usize]) -> Vec<usize> {
        let kept = self.order.iter().filter(|axis| keep.contains(axis));
        kept.copied().collect()
    }

    /// Planes, then [`Job::output_axes`], then groups.
    pub fn output_shape(&self, summary: Summary, keep: &[usize]) -> Vec<usize> {
        let mut shape = vec![self.score_planes() + if summary == Summary::Totals { 2 } else { 0 }];
        shape.extend(self.output_axes(keep).iter().map(|&axis| self.shape[axis]));
        shape.extend(&self.groups);
        shape
    }
}

fn expect_count(what: &str, given: usize, needed: usize) -> Result<()> {
    if given == needed {
        return Ok(());
    }
    Err(Error::Shape(format!(
        "expected {needed} {what}, got {given}"
    )))
}

fn broadcast(inputs: &[Input]) -> Result<Vec<usize>> {
    let ndim = inputs.iter().map(|input| input.case_shape().len()).max();
    let mut shape = vec![1; ndim.unwrap_or(0)];
    for input in inputs {
        for (known, &extent) in shape.iter_mut().rev().zip(input.case_shape().iter().rev()) {
            if *known == 1 {
                *known = extent;
            } else if extent != 1 && extent != *known {
                let name = input.view.name;
                return Err(Error::Shape(format!(
                    "{name} has {extent} cases where the other arguments have {known}"
                )));
            }
        }
    }
    let cases = shape.iter().try_fold(1isize, |cases, &extent| {
        cases.checked_mul(extent.max(1).cast_signed())
    });
    cases.map(|_| shape).ok_or(Error::OutOfMemory)
}

/// Follows the memory of the largest input, with the axes that it does not have outermost.
fn walk_order(inputs: &[Input], shape: &[usize]) -> Vec<usize> {
    let mut order: Vec<_> = (0..shape.len()).collect();
    if let Some(largest) = inputs.iter().rev().max_by_key(|input| input.size(shape)) {
        // A stride of 0 wraps round to the greatest distance.
        let distance = |axis: usize| largest.strides[axis].unsigned_abs().wrapping_sub(1);
        order.sort_by_key(|&axis| std::cmp::Reverse(distance(axis)));
    }
    order
}
