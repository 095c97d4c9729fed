//! Turning scored tiles into the output: each case's score, means or totals.
//!
//! A tile is a box of cases, and its `level`s number its axes from the slowest in memory. The
//! output has a *plane* for each system and region. A plane has a *place* for each position along
//! the kept axes, and each place has a *bin* for each combination of groups.
//!
//! The cases are halved recursively, in two stages, and threads take the halves. `fill` halves
//! along kept axes, so its halves write to different parts of the output. `partial_totals` then
//! halves along reduced axes, and adds the halves' totals. The *repeats* of a tile are how many
//! times it reuses the same thresholds, weights or groups, as it does a map of them at every time.

use super::block::Output;
use super::reader::Input;
use super::tile::{Span, Tile};
use super::{Control, FEWEST_REPEATS, Job, Strategy, Summary};
use crate::error::{Error, Result, require};
use crate::simd::{add, min, vectorized};

/// Roughly the nanoseconds of work in a tile that is not halved again.
const TILE_COST: usize = 1 << 17;
/// Where there would be more tiles than this, they are made larger, since each costs a little.
const ENOUGH_TILES: usize = 64;
/// The most cases in a tile. Its blocks are added one by one, which must not drift.
const TILE_CASES: usize = 1 << 18;
/// More repeats than this save nothing more, and leave the threads too few tiles.
const MOST_REPEATS: usize = 512;
/// The most kept positions in a tile, so that its sums stay in the cache.
const TILE_PLACES: usize = 2048;
/// The most sums in each plane of a tile, groups included, where the groups allow it.
const TILE_SUMS: usize = 1 << 20;
/// On rows this short, a crossed input's cache lines last until the next row needs them.
const CROSSED_ROW: usize = 64;

impl Job<'_> {
    /// Fills `out`, which has [`Job::output_shape`]. Scores per case keep every axis.
    pub fn run(
        &self,
        summary: Summary,
        keep: &[usize],
        out: &mut [f64],
        control: &Control,
    ) -> Result<()> {
        if out.is_empty() || self.cases() == 0 {
            let nothing = if summary == Summary::Totals {
                0.0
            } else {
                f64::NAN
            };
            out.fill(nothing);
            return Ok(());
        }
        let tile = Tile::new(&self.shape, &self.order, keep);
        let planes = out.chunks_mut(tile.places() * self.bins()).collect();
        match self.fill(summary, &tile, planes, control) {
            // Threads and memory order may meet any of the bad values first. Walk again in C order,
            // so that the error always names the same one.
            Err(error @ Error::Value { .. }) => {
                let in_order: Vec<_> = (0..self.ndim()).collect();
                let whole = Tile::new(&self.shape, &in_order, &[]);
                self.walk(&whole, control, |_, readers, output| {
                    self.score_block(readers, output)
                })
                .and(Err(error))
            }
            outcome => outcome,
        }
    }

    /// Halves along kept axes, whose halves write to different parts of the output.
    fn fill(
        &self,
        summary: Summary,
        tile: &Tile,
        mut planes: Vec<&mut [f64]>,
        control: &Control,
    ) -> Result<()> {
        let crowded = summary != Summary::PerCase
            && (tile.places() > TILE_PLACES || tile.places() * self.bins() > TILE_SUMS);
        let (repeated, few_sums) = (
            self.repeated(tile),
            tile.places() * self.bins() <= TILE_PLACES,
        );
        // Halve a kept axis if the tile has too many sums, if the repeated inputs vary along that
        // axis, or if the tile has too many cases.
        let halve = |&level: &usize| match repeated {
            _ if crowded => true,
            Some((varying, _)) if varying == level => true,
            // `partial_totals` will narrow the tile, which keeps all the repeats together.
            Some((varying, times)) if !tile.0[varying].kept && times < MOST_REPEATS && few_sums => {
                false
            }
            _ => tile.cases_from(level) > self.tile_cases(),
        };
        if let Some(level) = tile.outermost(true).filter(halve) {
            return self.fill_halves(summary, tile, level, planes, control);
        }
        match summary {
            Summary::PerCase => self.walk(tile, control, |cases, readers, output| {
                self.score_block(readers, output)?;
                for (row, plane) in planes.iter_mut().enumerate() {
                    copy_scores(output, row, &mut plane[cases.clone()]);
                }
                Ok(())
            }),
            Summary::Totals => {
                let totals = self.totals(tile, 1.0, control)?;
                let len = planes[0].len();
                for (plane, totals) in planes.iter_mut().zip(totals.chunks(len)) {
                    plane.copy_from_slice(totals);
                }
                Ok(())
            }
            Summary::Means { skip_missing } => self.means(tile, skip_missing, planes, control),
        }
    }

    fn fill_halves(
        &self,
        summary: Summary,
        tile: &Tile,
        level: usize,
        planes: Vec<&mut [f64]>,
        control: &Control,
    ) -> Result<()> {
        let (left, right) = tile.halves(level);
        let split = left.places() * self.bins();
        let halves = planes.into_iter().map(|plane| plane.split_at_mut(split));
        let (left_planes, right_planes) = halves.unzip();
        control.join(
            || self.fill(summary, &left, left_planes, control),
            || self.fill(summary, &right, right_planes, control),
        )?;
        Ok(())
    }

    /// The number of cases above which a tile is halved.
    fn tile_cases(&self) -> usize {
        let fewest = (TILE_COST / self.cost).max(64);
        (self.cases() / ENOUGH_TILES).clamp(fewest, TILE_CASES.min(16 * fewest))
    }

    /// Divides the tile's totals by their weights, with care for overflow and underflow.
    fn means(
        &self,
        tile: &Tile,
        skip_missing: bool,
        planes: Vec<&mut [f64]>,
        control: &Control,
    ) -> Result<()> {
        let len = planes[0].len();
        let weights_at = self.score_planes() * len;
        let (mut totals, mut scale) = (self.totals(tile, 1.0, control)?, 1.0);
        if self.weights.is_some() {
            // Extreme weights would overflow or underflow in products. A power of 2 rescales exactly.
            let positive = totals[weights_at..][..len].iter().filter(|&&sum| sum > 0.0);
            let (lightest, heaviest) = positive.fold((f64::INFINITY, 0.0), |(low, high), &sum| {
                (sum.min(low), sum.max(high))
            });
            let one_scale_serves = lightest > 1e-50 * heaviest;
            if let Some(level) = tile.outermost(true).filter(|_| !one_scale_serves) {
                let summary = Summary::Means { skip_missing };
                return self.fill_halves(summary, tile, level, planes, control);
            }
            if heaviest > 0.0 && !(1e-6..1e18).contains(&heaviest) {
                scale = libm::exp2((-libm::log2(heaviest).round()).clamp(-1020.0, 1020.0));
                totals = self.totals(tile, scale, control)?;
            }
        }
        // A sum can overflow where its mean does not, and is then made again from smaller terms.
        let shrink = libm::exp2(-64.0).max(f64::MIN_POSITIVE / scale);
        let (sums, rest) = totals.split_at(weights_at);
        let overflows = sums.contains(&f64::INFINITY);
        let small = overflows.then(|| self.totals(tile, scale * shrink, control));
        let small = small.transpose()?.unwrap_or_default();
        let (weights, counts) = rest.split_at(len);
        // The number of cases that a mean must have, or else be NaN.
        let needed = if skip_missing {
            0
        } else {
            tile.cases() / tile.places()
        } as f64;
        for (row, (plane, sums)) in planes.into_iter().zip(sums.chunks(len)).enumerate() {
            let totals = plane.iter_mut().zip(sums).zip(weights.iter().zip(counts));
            vectorized!(for ((mean, sum), (&weight, &count)) in totals {
                let defined = (weight > 0.0) & (count >= needed);
                *mean = if defined { sum / weight } else { f64::NAN };
            });
            for place in (0..len).filter(|&place| overflows && sums[place].is_infinite()) {
                let mean = small[row * len + place] / weights[place] / shrink;
                plane[place] = min(mean, plane[place]);
            }
        }
        Ok(())
    }

    /// The planes of [`Summary::Totals`] for a tile.
    fn totals(&self, tile: &Tile, weight_scale: f64, control: &Control) -> Result<Vec<f64>> {
        let mut totals = self.partial_totals(tile, weight_scale, control)?;
        if self.weights.is_none() {
            let len = tile.places() * self.bins();
            let (weights, counts) = totals[self.score_planes() * len..].split_at_mut(len);
            weights.copy_from_slice(counts);
        }
        Ok(totals)
    }

    /// Knots, weights and groups are often the same at every time. If they fit in one block, they
    /// are read and screened once for the tile. Until they do, this gives the level of their
    /// outermost axis, which is to be halved, and how many times they are repeated.
    fn repeated(&self, tile: &Tile) -> Option<(usize, usize)> {
        if let Some(plan) = self.plan(tile) {
            let (axis, times) = plan.repeated().filter(|&(_, times)| times > 1)?;
            return Some((tile.0.iter().position(|span| span.axis == axis)?, times));
        }
        let varying_level = |input: &Input| {
            let varies = |span: &Span| span.extent > 1 && input.strides[span.axis] != 0;
            let level = tile.0.iter().position(varies)?;
            let times = tile.cases() / tile.cases_from(level);
            (times >= FEWEST_REPEATS).then_some((level, times))
        };
        let shared = self.inputs[self.knots.start..].iter();
        let widest = shared.filter_map(varying_level).min();
        widest.filter(|&(level, _)| tile.cases_from(level) > self.block_capacity(tile))
    }

    /// Halves along reduced axes, and adds the halves.
    fn partial_totals(
        &self,
        tile: &Tile,
        weight_scale: f64,
        control: &Control,
    ) -> Result<Vec<f64>> {
        let len = tile.places() * self.bins();
        // Adding two halves must cost little beside scoring them.
        let worth_adding = tile.cases() > len * (64 / self.cost).max(1);
        // With few repeats, a narrow tile would be too small to repay the cost of starting it.
        let worth_narrowing =
            |&(_, times): &(_, usize)| times >= FEWEST_REPEATS || tile.cases() > self.tile_cases();
        let repeated = self
            .repeated(tile)
            .filter(worth_narrowing)
            .map(|(level, _)| level);
        // The axis to halve is that of the repeated inputs if there is one. In a large tile it is
        // otherwise the innermost if an input runs across the walk, or else the outermost.
        let narrowed = tile.long_rows(CROSSED_ROW).filter(|_| self.crossed);
        let large = narrowed.or(tile.outermost(false));
        let large = large.filter(|_| tile.cases() > self.tile_cases());
        let level = repeated.filter(|&level| !tile.0[level].kept).or(large);
        if let Some(level) = level.filter(|_| worth_adding) {
            let (left, right) = tile.halves(level);
            let (mut left, right) = control.join(
                || self.partial_totals(&left, weight_scale, control),
                || self.partial_totals(&right, weight_scale, control),
            )?;
            add(&mut left, &right);
            return Ok(left);
        }
        if let Some(totals) = self.fused_totals(tile, weight_scale, control)? {
            return Ok(totals);
        }
        let totals = self.plain_totals(tile, weight_scale, control)?;
        let forced = matches!(self.strategy, Strategy::Fused(_));
        require(!forced, "the fused kernel cannot sum these cases")?;
        Ok(totals)
    }
}

fn copy_scores(output: &Output, row: usize, out: &mut [f64]) {
    let scores = output.scores.row(row, out.len());
    if !output.any_missing {
        return out.copy_from_slice(scores);
    }
    let flags = output.missing.row(0, out.len());
    vectorized!(
        for ((out, &score), &flag) in out.iter_mut().zip(scores).zip(flags) {
            *out = if flag == 0.0 { score } else { f64::NAN };
        }
    );
}
