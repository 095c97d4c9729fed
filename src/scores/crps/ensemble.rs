//! The CRPS of an ensemble: a quantile score for each member, at the level that its rank gives it.

use std::sync::OnceLock;

use super::LANES;
use super::atoms::Atoms;
use super::network::Network;
use crate::array::Rule;
use crate::drivers::{Block, Kernel, Operand, Output, Scored, Upcoming};
use crate::error::{Error, Result, require};
use crate::murphy::{Case, Degree, Piecewise, Side, Spans};
use crate::regions::{Regions, Values};
use crate::scores::expect_items;
use crate::simd::{Real, lanewise, min};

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

    fn score_lanes<const L: usize>(&self, block: &Block, out: &mut Output) -> Scored {
        let members = self.members;
        let padded = if L == 1 {
            members
        } else {
            members.next_power_of_two()
        };
        out.with_rows::<L>(members.saturating_add(padded), |out, rows| {
            let (k, x) = rows.split_at_mut(members);
            x[members..].fill([f64::INFINITY; L]);
            let mut ranked = Vec::new();
            for cases in block.runs(L) {
                let any_missing = block.load(cases.start, &mut x[..members])?;
                let y = Values::Each(&block.obs()[cases.clone()]).lanes();
                let counts = match &self.weights {
                    None => {
                        let counts =
                            self.sort(x, any_missing, block.items().upcoming(cases.end, L));
                        self.rank_evenly((x, k), y, counts, any_missing);
                        counts
                    }
                    Some(weights) => std::array::from_fn(|lane| {
                        self.rank_by_weight(
                            weights,
                            (&mut x[..members], k),
                            lane,
                            y[lane],
                            &mut ranked,
                        )
                    }),
                };
                for (case, count) in cases.clone().zip(counts) {
                    if count <= f64::from(self.fair) {
                        out.mark_missing(case);
                    }
                }
                let x = &x[..members];
                out.integrate(block, cases, &Atoms { x, k, y });
            }
            Ok(())
        })
    }

    /// Gives each lane's number of members.
    fn sort<const L: usize>(
        &self,
        x: &mut [[f64; L]],
        any_missing: bool,
        mut upcoming: Upcoming,
    ) -> [f64; L] {
        let counts = if any_missing {
            move_missing_last(&mut x[..self.members])
        } else {
            [self.members as f64; L]
        };
        if L == 1 {
            x.sort_unstable_by(|a, b| a[0].total_cmp(&b[0]));
        } else {
            let network = self.network.get_or_init(|| Network::new(self.members));
            network.sort(x, || upcoming.prefetch(3));
        }
        counts
    }

    /// Sets the coefficients of sorted members, and moves missing ones to y.
    fn rank_evenly<const L: usize>(
        &self,
        (x, k): (&mut [[f64; L]], &mut [[f64; L]]),
        y: [f64; L],
        counts: [f64; L],
        any_missing: bool,
    ) {
        // The pairs of members in which this one is the farther from y; "fair" leaves out its own.
        let own = f64::from(!self.fair);
        lanewise!(L, |zero, at| {
            let (one, two, own) = (zero.splat(1.0), zero.splat(2.0), zero.splat(own));
            let (y, count) = (zero.load(&y, at), zero.load(&counts, at));
            let others = count - one + own;
            let (per_pair, both_ways) = (one / (count * others), two * others);
            let mut pairs_below = own;
            for (x, k) in x.iter_mut().zip(k.iter_mut()) {
                let mut member = zero.load(x, at);
                if any_missing {
                    member = zero.splat(f64::INFINITY).if_above(member, member, y);
                    member.store(x, at);
                }
                (member.if_above(y, both_ways - pairs_below, pairs_below) * per_pair).store(k, at);
                pairs_below += two;
            }
        });
    }

    /// Sorts and ranks one lane of weighted members, and gives their number.
    fn rank_by_weight<const L: usize>(
        &self,
        weights: &[f64],
        (x, k): (&mut [[f64; L]], &mut [[f64; L]]),
        lane: usize,
        y: f64,
        ranked: &mut Vec<(f64, f64)>,
    ) -> f64 {
        ranked.clear();
        let members = x.iter().map(|row| row[lane]).zip(weights.iter().copied());
        ranked.extend(members.filter(|&(value, weight)| !value.is_nan() && weight > 0.0));
        ranked.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        // Missing members may leave only light ones, whose products would underflow.
        let heaviest = ranked.iter().map(|member| member.1).fold(0.0, f64::max);
        let own = f64::from(!self.fair);
        let pairs_within = |beyond: &mut f64, rank: usize| {
            let weight = ranked[rank].1 / heaviest;
            let pairs = weight * (2.0 * *beyond + own * weight);
            *beyond += weight;
            Some((rank, pairs))
        };
        for (x, k) in x.iter_mut().zip(k.iter_mut()).skip(ranked.len()) {
            (x[lane], k[lane]) = (y, 0.0);
        }
        let mut all_pairs = 0.0;
        for (rank, pairs) in (0..ranked.len()).scan(0.0, pairs_within) {
            (x[rank][lane], k[rank][lane]) = (ranked[rank].0, pairs);
            all_pairs += pairs;
        }
        for (rank, pairs) in (0..ranked.len()).rev().scan(0.0, pairs_within) {
            let k = &mut k[rank][lane];
            *k = if ranked[rank].0 > y { pairs } else { *k } / all_pairs;
        }
        ranked.len() as f64
    }
}

/// Makes missing members infinite, so that they sort last, and counts the others.
fn move_missing_last<const L: usize>(x: &mut [[f64; L]]) -> [f64; L] {
    let mut counts = [0.0; L];
    let counted = &mut counts;
    lanewise!(L, |zero, at| {
        let (one, inf, mut count) = (zero.splat(1.0), zero.splat(f64::INFINITY), zero);
        for row in x.iter_mut() {
            let member = zero.load(row, at);
            count += inf.if_above(member, one, zero);
            min(member, inf).store(row, at);
        }
        count.store(counted, at);
    });
    counts
}

impl Piecewise for Ensemble {
    fn width(&self) -> usize {
        self.members
    }

    fn degree(&self) -> Degree {
        Degree::Constant
    }

    /// The Brier score is the chance that two drawn members are both on the wrong side of θ.
    /// Walking in towards the observation, each member adds the pairs in which it is the inner one.
    fn spans<const N: usize>(&self, side: Side, (forecast, y, weight): Case, out: &mut Spans<N>) {
        let pairs = |own: f64, outer: f64| own * (2.0 * outer + if self.fair { 0.0 } else { own });
        let inwards = if side == Side::Under { 1.0 } else { -1.0 };
        let mut members = std::mem::take(&mut out.scratch);
        members.clear();
        let (mut present, mut all_pairs) = (0.0, 0.0);
        for (member, &x) in forecast.iter().enumerate() {
            let own = self.weights.as_ref().map_or(1.0, |weights| weights[member]);
            if own > 0.0 && !x.is_nan() {
                all_pairs += pairs(own, present);
                present += own;
                if inwards * x < inwards * y {
                    members.push((inwards * x, own));
                }
            }
        }
        members.sort_unstable_by(|left, right| left.0.total_cmp(&right.0));
        let mut outer = 0.0;
        for &(x, own) in &members {
            let share = pairs(own, outer) / all_pairs;
            out.push_step(side, inwards * x, y, weight * share);
            outer += own;
        }
        out.scratch = members;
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
        let in_lanes = self.weights.is_none() && items <= Network::LARGEST;
        items.saturating_mul(interval + if in_lanes { 2 } else { 30 })
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored {
        if self.members <= Network::LARGEST {
            self.score_lanes::<LANES>(block, out)
        } else {
            self.score_lanes::<1>(block, out)
        }
    }
}
