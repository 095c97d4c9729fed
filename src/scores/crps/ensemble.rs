//! The CRPS of an ensemble: a quantile score for each member, at the level that its rank gives it.

use std::ops::Range;
use std::sync::OnceLock;

use pulp::bytemuck::cast_slice_mut;

use super::LANES;
use super::atoms::Atoms;
use super::brier::Brier;
use super::network::{Network, Planes};
use super::ranks::{rank_by_weight, rank_evenly};
use super::waiting::Waiting;
use crate::array::{Data, Rule};
use crate::drivers::{Block, Extent, Kernel, Operand, Output, Scored, Upcoming, load_slices};
use crate::error::{Error, Result, require};
use crate::murphy::{Case, Degree, Piecewise, Side, Spans};
use crate::regions::{Regions, Values};
use crate::scores::expect_items;
use crate::simd::{Key, aligned_rows, max, min, vectorized};

/// Up to this many members, asking which cases a region reaches costs much beside sorting them. So
/// when the answer is most of a run, the next few runs are sorted unasked.
const FEW_MEMBERS: usize = 32;

pub struct Ensemble {
    fair: bool,
    members: usize,
    /// Scaled so that the largest is 1.
    weights: Option<Vec<f64>>,
    network: OnceLock<Network>,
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
        })
    }

    /// Scores a block whose members lie in `values`, `L` cases at a time.
    ///
    /// A case whose members and observation all lie in one gap between the regions scores 0 unsorted.
    /// Where a run has many such cases, its others wait until they fill the lanes.
    fn score_lanes<T: Key, const L: usize>(
        &self,
        values: &[T],
        block: &Block,
        out: &mut Output,
    ) -> Scored {
        let members = self.members;
        let mut waiting = block.regions.have_gaps().then(|| Waiting::<L>::new(block));
        out.with_rows::<L>(Room::<T, L>::size(members), |out, rows| {
            let (mut room, [loaded, gathered]) = Room::new(rows, members);
            let mut unasked = 0;
            for cases in block.runs(L) {
                let mut upcoming = block.items().upcoming(cases.end, L);
                let extent = block.load_as_is(values, cases.start, &mut loaded[..members])?;
                let y = Values::Each(&block.obs()[cases.clone()]).lanes();
                if extent.gappy || self.weights.is_some() {
                    self.mark_too_few((loaded, &extent), cases.clone(), out);
                }
                if unasked > 0 {
                    unasked -= 1;
                } else if let Some(waiting) = &mut waiting {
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
                                let atoms = self.atoms(gathered, lanes, &mut room, || {});
                                waiting.integrate(block, &atoms, out);
                            }
                        }
                        continue;
                    }
                    unasked = FEW_MEMBERS / members;
                }
                let atoms = self.atoms(loaded, (&y, extent.gappy), &mut room, || {
                    upcoming.prefetch(3);
                });
                out.integrate(block, cases, &atoms);
            }
            if let Some(waiting) = waiting.as_mut().filter(|waiting| waiting.len() > 0) {
                let atoms = self.atoms(gathered, (&waiting.y, waiting.gappy), &mut room, || {});
                waiting.integrate(block, &atoms, out);
            }
            Ok(())
        })
    }

    /// Pushes the spans of `L` cases at a time.
    fn push_lanes<const L: usize, const N: usize>(&self, cases: &[Case], sides: &mut [Spans<N>]) {
        let (members, mut spare) = (self.members, std::mem::take(&mut sides[0].scratch));
        spare.resize(Room::<f64, L>::size(members) * L + 7, 0.0);
        let (mut room, [loaded, _]) = Room::<f64, L>::new(aligned_rows(&mut spare), members);
        for cases in cases.chunks(L) {
            let lanes: [_; L] = std::array::from_fn(|lane| cases[lane.min(cases.len() - 1)]);
            load_slices(lanes.map(|(forecast, ..)| forecast), &mut loaded[..members]);
            let gappy = !Rule::FINITE.all_clean(loaded[..members].as_flattened());
            let y = lanes.map(|(_, y, _)| y);
            let mut upcoming = Upcoming::after(lanes[L - 1].0, L);
            let atoms = self.atoms(loaded, (&y, gappy), &mut room, || upcoming.prefetch(3));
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

    /// Sorts and ranks the members in `rows`, which miss none unless they are `gappy`.
    fn atoms<'a, T: Key, const L: usize>(
        &self,
        rows: &mut [[T; L]],
        (y, gappy): (&[f64; L], bool),
        Room { tags, x, k }: &'a mut Room<T, L>,
        meanwhile: impl FnMut(),
    ) -> Atoms<'a, L> {
        let (members, own) = (self.members, f64::from(!self.fair));
        if gappy {
            move_missing_last(rows[..members].as_flattened_mut());
        }
        if let Some(weights) = &self.weights {
            for (row, member) in tags[..members].iter_mut().zip(0..) {
                *row = [T::tag(member); L];
            }
            self.sort([rows, tags], meanwhile);
            rank_by_weight((rows, tags), weights, y, own, (x, k));
        } else {
            self.sort([rows], meanwhile);
            rank_evenly(rows, gappy, y, own, (x, k));
        }
        Atoms { x, k, y: *y }
    }

    fn sort<T: Key, const L: usize, const P: usize>(
        &self,
        mut planes: Planes<T, L, P>,
        meanwhile: impl FnMut(),
    ) {
        if L > 1 {
            let network = self.network.get_or_init(|| Network::new(self.members));
            return network.sort(planes, meanwhile);
        }
        let key = |row: &[T; L]| -> f64 { row[0].into() };
        if let [keys, tags] = &mut planes[..] {
            let tagged = |tag: &[T; L]| key(&keys[tag[0].untag()]);
            tags.sort_unstable_by(|a, b| tagged(a).total_cmp(&tagged(b)));
        }
        planes[0].sort_unstable_by(|a, b| key(a).total_cmp(&key(b)));
    }
}

/// Working rows: which member each sorted one is, and the [`Atoms`] that they make.
struct Room<'a, T, const L: usize> {
    tags: &'a mut [[T; L]],
    x: &'a mut [[f64; L]],
    k: &'a mut [[f64; L]],
}

impl<'a, T: Key, const L: usize> Room<'a, T, L> {
    fn padded(members: usize) -> usize {
        if L == 1 {
            members
        } else {
            members.next_power_of_two()
        }
    }

    /// The number of rows that [`Room::new`] takes.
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
