//! The CRPS of an ensemble: a quantile score for each member, at the level that its rank gives it.
//!
//! Members are loaded with a row for each member and a lane (a column) for each of `L` cases, and
//! all the lanes are sorted at once. `L` is 16, or 1 for an ensemble too large for a sorting
//! network. Each sorted member x then gets a share k (`ranks.rs`), and the score is the sum of k
//! times the integral of the region's weight between x and the observation y (`Atoms`).
//!
//! `gappy` means that some members may be missing. `Upcoming` is the memory of the next cases,
//! which is prefetched during the sort. `Piecewise` gives the same score as spans for Murphy
//! curves.

use std::ops::Range;
use std::sync::OnceLock;

use pulp::bytemuck::cast_slice_mut;

use super::LANES;
use super::atoms::Atoms;
use super::brier::Brier;
use super::network::{Network, Planes};
use super::one_pass::OnePass;
use super::ranks::{rank_by_weight, rank_evenly};
use super::unrolled;
use super::waiting::Waiting;
use crate::array::{Data, Rule};
use crate::drivers::{Block, Extent, Kernel, Operand, Output, Scored, Upcoming, load_slices};
use crate::error::{Error, Result, require};
use crate::murphy::{Case, Degree, Piecewise, Side, Spans};
use crate::regions::{Regions, Values};
use crate::scores::expect_items;
use crate::simd::{Key, aligned_rows, max, min, vectorized};

/// Up to this many members, finding the cases that no region reaches costs much beside sorting them.
/// So after a run of cases in which few could be skipped, the next few runs are not checked.
const FEW_MEMBERS: usize = 32;

/// A way to score faster where it applies. None changes a bit of the result.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Shortcut {
    /// Sort with straight-line code.
    UnrolledSort,
    /// Score every region in one pass over the sorted members.
    OnePass,
    /// Leave out the cases that no region reaches, and gather the rest into full lanes.
    SkipUnreached,
}

impl Shortcut {
    const ALL: [Self; 3] = [Self::UnrolledSort, Self::OnePass, Self::SkipUnreached];
}

pub struct Ensemble {
    fair: bool,
    members: usize,
    /// Scaled so that the largest is 1.
    weights: Option<Vec<f64>>,
    network: OnceLock<Network>,
    /// All of them, except in tests.
    shortcuts: &'static [Shortcut],
}

impl Ensemble {
    pub fn new(members: usize, fair: bool, weights: Option<Vec<f64>>) -> Result<Self> {
        require(members > 0, "an ensemble needs at least one member")?;
        require(
            members > 1 || !fair,
            "the fair estimator needs at least two members",
        )?;
        let mut weights = weights;
        if let Some(weights) = &mut weights {
            let largest = weights.iter().copied().fold(0.0, f64::max);
            let valid = Rule::NON_NEGATIVE.all_clean(weights) && largest > 0.0;
            require(
                valid,
                "member weights must be finite, not negative and not all 0",
            )?;
            if weights.len() != members {
                return Err(Error::Shape(
                    "there must be one weight for each member".into(),
                ));
            }
            require(
                u32::try_from(members).is_ok(),
                "there must be fewer than 2^32 member weights",
            )?;
            for weight in weights {
                *weight /= largest;
            }
        }
        Ok(Self {
            fair,
            members,
            weights,
            network: OnceLock::new(),
            shortcuts: &Shortcut::ALL,
        })
    }

    fn may_take(&self, shortcut: Shortcut) -> bool {
        self.shortcuts.contains(&shortcut)
    }

    fn one_pass(&self, regions: &Regions) -> Option<OnePass> {
        let suits = self.weights.is_none() && self.members <= Network::LARGEST;
        let wanted = suits && self.may_take(Shortcut::OnePass);
        wanted.then(|| OnePass::new(self.members, f64::from(!self.fair), regions))?
    }

    /// Scores a block whose members lie in `values`, `L` cases at a time.
    ///
    /// A case whose members and observation all lie in one gap between the regions scores 0, and need
    /// not be sorted. If most of a run's cases are like that, the rest are set aside in [`Waiting`]
    /// until there are enough to fill the lanes.
    fn score_lanes<T: Key, const L: usize>(
        &self,
        values: &[T],
        block: &Block,
        out: &mut Output,
    ) -> Scored {
        let (members, one_pass) = (self.members, self.one_pass(block.regions));
        let skips = self.may_take(Shortcut::SkipUnreached) && block.regions.have_gaps();
        let mut waiting = skips.then(|| Waiting::<L>::new(block));
        out.with_rows::<L>(Workspace::<T, L>::size(members), |out, rows| {
            let (mut workspace, [loaded, gathered]) = Workspace::new(rows, members);
            let (mut extent, mut unchecked_runs) = (Extent::EMPTY, 0);
            for cases in block.runs(L) {
                let mut upcoming = block.items().upcoming(cases.end, L);
                block.load_as_is(values, cases.start, &mut loaded[..members], &mut extent)?;
                let y = Values::Each(&block.obs()[cases.clone()]).lanes();
                if extent.gappy || self.weights.is_some() {
                    self.mark_too_few((loaded, &extent), cases.clone(), out);
                }
                if unchecked_runs > 0 {
                    unchecked_runs -= 1;
                } else if let Some(waiting) = &mut waiting {
                    // Only the lanes where a weight is positive between `low` and `high` need a
                    // score.
                    let low = std::array::from_fn(|lane| min(extent.low[lane].into(), y[lane]));
                    let high = std::array::from_fn(|lane| max(extent.high[lane].into(), y[lane]));
                    let reach: [_; L] = block.regions.reach(block, &cases, (&low, &high));
                    let needed = || (0..cases.len()).filter(|&lane| reach[lane] > 0.0);
                    if 2 * needed().count() <= L {
                        upcoming.prefetch(members);
                        for lane in needed() {
                            let case = (cases.start + lane, extent.gappy);
                            waiting.push(block, case, (&loaded[..members], lane), gathered);
                            if waiting.len() == L {
                                let lanes = (&waiting.y, waiting.gappy);
                                let atoms =
                                    self.atoms(gathered, lanes, &mut workspace, &mut upcoming);
                                waiting.integrate(block, &atoms, out);
                            }
                        }
                        continue;
                    }
                    unchecked_runs = FEW_MEMBERS / members;
                }
                if let Some(one_pass) = one_pass.as_ref().filter(|_| !extent.gappy) {
                    self.sort([loaded], &mut upcoming);
                    one_pass.score(&loaded[..members], block, cases, out);
                } else {
                    let atoms =
                        self.atoms(loaded, (&y, extent.gappy), &mut workspace, &mut upcoming);
                    out.integrate(block, cases, &atoms);
                }
            }
            if let Some(waiting) = waiting.as_mut().filter(|waiting| waiting.len() > 0) {
                let atoms = self.atoms(
                    gathered,
                    (&waiting.y, waiting.gappy),
                    &mut workspace,
                    &mut Upcoming::nothing(),
                );
                waiting.integrate(block, &atoms, out);
            }
            Ok(())
        })
    }

    /// Pushes the spans of `L` cases at a time.
    fn push_lanes<const L: usize, const N: usize>(&self, cases: &[Case], sides: &mut [Spans<N>]) {
        let (members, mut spare) = (self.members, std::mem::take(&mut sides[0].scratch));
        spare.resize(Workspace::<f64, L>::size(members) * L + 7, 0.0);
        let (mut workspace, [loaded, _]) =
            Workspace::<f64, L>::new(aligned_rows(&mut spare), members);
        for cases in cases.chunks(L) {
            let lanes: [_; L] = std::array::from_fn(|lane| cases[lane.min(cases.len() - 1)]);
            load_slices(lanes.map(|(forecast, ..)| forecast), &mut loaded[..members]);
            let gappy = !Rule::FINITE.all_clean(loaded[..members].as_flattened());
            let y = lanes.map(|(_, y, _)| y);
            let mut upcoming = Upcoming::after(lanes[L - 1].0, L);
            let atoms = self.atoms(loaded, (&y, gappy), &mut workspace, &mut upcoming);
            atoms.push_sorted(&cases.iter().map(|&(.., weight)| weight), sides);
        }
        sides[0].scratch = spare;
    }

    /// Marks as missing the cases that are left with too few members of any weight.
    fn mark_too_few<T: Key, const L: usize>(
        &self,
        (rows, extent): (&[[T; L]], &Extent<T, L>),
        cases: Range<usize>,
        out: &mut Output,
    ) {
        let weighs = |&member: &usize| self.weights.as_ref().is_none_or(|all| all[member] > 0.0);
        for (lane, case) in cases.enumerate() {
            let listed = if extent.low[lane] < T::INFINITY {
                self.members
            } else {
                0
            };
            let present = (0..listed).filter(|&member| rows[member][lane] < T::INFINITY);
            if present.filter(weighs).nth(usize::from(self.fair)).is_none() {
                out.mark_missing(case);
            }
        }
    }

    /// Sorts and ranks the members in `rows`. Some may be missing only if `gappy`.
    fn atoms<'a, T: Key, const L: usize>(
        &self,
        rows: &mut [[T; L]],
        (y, gappy): (&[f64; L], bool),
        Workspace { tags, x, k }: &'a mut Workspace<T, L>,
        upcoming: &mut Upcoming,
    ) -> Atoms<'a, L> {
        // A member is paired with itself, except by the fair estimator.
        let (members, self_pairs) = (self.members, f64::from(!self.fair));
        if gappy {
            move_missing_last(rows[..members].as_flattened_mut());
        }
        if let Some(weights) = &self.weights {
            for (row, member) in tags[..members].iter_mut().zip(0..) {
                *row = [T::tag(member); L];
            }
            self.sort([rows, tags], upcoming);
            rank_by_weight((rows, tags), weights, y, self_pairs, (x, k));
        } else {
            self.sort([rows], upcoming);
            rank_evenly(rows, gappy, y, self_pairs, (x, k));
        }
        Atoms { x, k, y: *y }
    }

    /// Sorts each lane of `planes[0]`. A second plane holds tags, which move with their members.
    fn sort<T: Key, const L: usize, const P: usize>(
        &self,
        mut planes: Planes<T, L, P>,
        upcoming: &mut Upcoming,
    ) {
        if L > 1 {
            let may_unroll = P == 1 && self.may_take(Shortcut::UnrolledSort);
            if !(may_unroll && unrolled::sort(planes[0], self.members, upcoming)) {
                let network = self.network.get_or_init(|| Network::new(self.members));
                network.sort(planes, upcoming);
            }
            return;
        }
        // A single case takes the standard library's sort.
        let key = |row: &[T; L]| -> f64 { row[0].into() };
        if let [keys, tags] = &mut planes[..] {
            let tagged = |tag: &[T; L]| key(&keys[tag[0].untag()]);
            tags.sort_unstable_by(|a, b| tagged(a).total_cmp(&tagged(b)));
        }
        planes[0].sort_unstable_by(|a, b| key(a).total_cmp(&key(b)));
    }
}

/// Working memory: the original position of each sorted member, and the rows of the [`Atoms`].
struct Workspace<'a, T, const L: usize> {
    tags: &'a mut [[T; L]],
    x: &'a mut [[f64; L]],
    k: &'a mut [[f64; L]],
}

impl<'a, T: Key, const L: usize> Workspace<'a, T, L> {
    fn padded(members: usize) -> usize {
        if L == 1 {
            members
        } else {
            members.next_power_of_two()
        }
    }

    /// The number of rows that [`Workspace::new`] takes.
    fn size(members: usize) -> usize {
        Self::padded(members)
            .saturating_mul(3)
            .saturating_add(2 * members)
    }

    /// Also gives two sets of rows for members to be sorted in.
    fn new(rows: &'a mut [[f64; L]], members: usize) -> (Self, [&'a mut [[T; L]]; 2]) {
        let padded = Self::padded(members);
        // Rows of keys and of tags would slow each other if they lay a power of two apart.
        let (tags, rows) = rows.split_at_mut(padded);
        let (x, rows) = rows.split_at_mut(members);
        let (k, rows) = rows.split_at_mut(members);
        let [tags, rows] =
            [tags, rows].map(|rows| cast_slice_mut(rows.as_flattened_mut()).as_chunks_mut().0);
        let tags = &mut tags[..padded];
        let (first, rows) = rows.split_at_mut(padded);
        let second = &mut rows[..padded];
        first[members..].fill([T::INFINITY; L]);
        second[members..].fill([T::INFINITY; L]);
        (Self { tags, x, k }, [first, second])
    }
}

/// Makes missing members infinite, so that they sort last.
fn move_missing_last<T: Key>(members: &mut [T]) {
    vectorized!(for member in members {
        *member = if *member < T::INFINITY {
            *member
        } else {
            T::INFINITY
        };
    });
}

impl Piecewise for Ensemble {
    fn width(&self) -> usize {
        self.members
    }

    fn degree(&self) -> Degree {
        Degree::Constant
    }

    fn cases_at_once(&self) -> usize {
        if self.members <= Network::LARGEST {
            LANES
        } else {
            1
        }
    }

    fn spans<const N: usize>(&self, _side: Side, case: Case, out: &mut Spans<N>) {
        self.push_lanes::<1, N>(&[case], std::slice::from_mut(out));
    }

    fn spans_of_each<'a, const N: usize>(
        &self,
        cases: impl Iterator<Item = Case<'a>> + Clone,
        sides: &mut [Spans<N>],
    ) {
        let cases: Vec<_> = cases.collect();
        if self.members <= Network::LARGEST && cases.len() >= LANES / 4 {
            self.push_lanes::<LANES, N>(&cases, sides);
        } else {
            self.push_lanes::<1, N>(&cases, sides);
        }
    }
}

impl Kernel for Ensemble {
    fn operands(&self, domain: (f64, f64)) -> Vec<Operand> {
        vec![Operand::Several(Rule::FINITE.within(domain))]
    }

    fn check_items(&self, name: &str, items: usize, _regions: &Regions) -> Result<()> {
        expect_items(name, items, self.members)
    }

    fn cost(&self, items: usize, interval: usize) -> usize {
        if items <= Network::LARGEST {
            (items * (interval + 1)).div_ceil(3)
        } else {
            items.saturating_mul(interval + 30)
        }
    }

    fn score_at_thresholds(&self, block: &Block, out: &mut Output) -> Scored {
        let (weights, fair) = (self.weights.as_deref(), self.fair);
        Brier { weights, fair }.score(block, out)
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored {
        match (block.items().data, self.members <= Network::LARGEST) {
            (Data::F32(values), true) => self.score_lanes::<_, LANES>(values, block, out),
            (Data::F64(values), true) => self.score_lanes::<_, LANES>(values, block, out),
            (Data::F32(values), false) => self.score_lanes::<_, 1>(values, block, out),
            (Data::F64(values), false) => self.score_lanes::<_, 1>(values, block, out),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Float, Score, Weight};

    fn assert_same_bits<T: Float>(members: usize, fair: bool, fcst: &[T], obs: &[T]) {
        let cuts =
            |some: [f64; 4]| -> Vec<_> { some.into_iter().cycle().take(obs.len()).collect() };
        let lower = cuts([f64::NEG_INFINITY, -0.3, 0.5, 0.1]);
        let upper = cuts([f64::NEG_INFINITY, 0.6, 0.5, f64::INFINITY]);
        let upper_tail = Weight::rectangular(0.9, f64::INFINITY).unwrap();
        for regions in [
            Regions::whole(),
            Regions::rectangular(&[0.25]).unwrap(),
            Regions::rectangular(&[-0.5, 0.25]).unwrap(),
            Regions::rectangular_per_case(&[&lower, &upper]).unwrap(),
            Regions::new(&[upper_tail]),
        ] {
            let bits = |shortcuts| {
                let ensemble = Ensemble::new(members, fair, None).unwrap();
                let score = Score::new(
                    "ensemble",
                    Ensemble {
                        shortcuts,
                        ..ensemble
                    },
                );
                let parts = score.per_case(&regions, fcst, obs).unwrap().concat();
                parts.into_iter().map(f64::to_bits).collect::<Vec<_>>()
            };
            let (plain, all): (_, &[_]) = (bits(&[]), &Shortcut::ALL);
            for shortcuts in all.chunks(1).chain([all]) {
                assert_eq!(bits(shortcuts), plain, "{members} members, {shortcuts:?}");
            }
        }
    }

    #[test]
    fn no_shortcut_changes_a_bit() {
        for members in (2..=54).chain([300]) {
            let wave = |i: usize| (i as f32 * 12.9898).sin();
            let obs: Vec<_> = (0..70).map(wave).collect();
            let member = |i: usize| obs[i / members] + 0.2 * wave(i * i % 1009);
            let mut fcst: Vec<_> = (0..70 * members).map(member).collect();
            (fcst[0], fcst[40 * members]) = (obs[0], f32::NAN);
            assert_same_bits(members, members % 2 == 0, &fcst, &obs);
            let [fcst, obs] =
                [fcst, obs].map(|all| all.into_iter().map(f64::from).collect::<Vec<_>>());
            assert_same_bits(members, members % 2 == 1, &fcst, &obs);
        }
    }
}
