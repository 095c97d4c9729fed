//! Each sorted member's share of the pairs of members, from which an ensemble's CRPS is summed.
//!
//! The Brier score at θ is the chance that two drawn members are both on the wrong side of θ. Each
//! pair is credited to its inner member, the one nearer to the observation y. A member x then adds
//! its share k of all the pairs at every θ between x and y. For example, the lowest of m members,
//! if it is below y, is the inner one only when it is drawn twice, so its k is 1/m².
//!
//! `self_pairs` is 1 if a member may be drawn twice, and 0 for the fair estimator. The arrays have
//! a row for each rank and a lane (a column) for each of `L` cases. A missing member comes as
//! infinity, and is moved to the observation, where it costs nothing.

use crate::simd::{Key, Real, lanewise, max, min, widen};

/// The outputs: rows for the members x as `f64`, and rows for their shares k.
pub type Ranked<'a, const L: usize> = (&'a mut [[f64; L]], &'a mut [[f64; L]]);

/// For each rank in a complete ensemble of equal weights: minus its share when it lies at or below
/// the observation, and its share when it lies above. They round as those of [`rank_evenly`] do.
pub fn signed_shares(members: usize, self_pairs: f64) -> Vec<[f64; 2]> {
    let (count, others) = (members as f64, members as f64 - 1.0 + self_pairs);
    let per_pair = 1.0 / (count * others);
    let shares = |rank: usize| {
        let pairs_below = self_pairs + 2.0 * rank as f64;
        [-pairs_below, 2.0 * others - pairs_below].map(|pairs| pairs * per_pair)
    };
    (0..members).map(shares).collect()
}

/// Fills `x` and `k` for members that weigh the same. Some may be missing only if `gappy`.
pub fn rank_evenly<T: Key, const L: usize>(
    sorted: &[[T; L]],
    gappy: bool,
    y: &[f64; L],
    self_pairs: f64,
    (x, k): Ranked<L>,
) {
    lanewise!(L, |zero, at| {
        let (one, two, self_pairs) = (zero.splat(1.0), zero.splat(2.0), zero.splat(self_pairs));
        let (y, inf) = (zero.load(y, at), zero.splat(f64::INFINITY));
        let mut count = zero.splat(x.len() as f64);
        if gappy {
            for row in &sorted[..x.len()] {
                count += inf.if_above(widen(zero, row, at), zero, zero - one);
            }
        }
        let others = count - one + self_pairs;
        let (per_pair, both_ways) = (one / (count * others), two * others);
        let mut pairs_below = self_pairs;
        for ((row, x), k) in sorted.iter().zip(x.iter_mut()).zip(k.iter_mut()) {
            let mut member = widen(zero, row, at);
            if gappy {
                member = inf.if_above(member, member, y);
            }
            member.store(x, at);
            (member.if_above(y, both_ways - pairs_below, pairs_below) * per_pair).store(k, at);
            pairs_below += two;
        }
    });
}

/// Fills `x` and `k` for weighted members. `tags` say which of the `weights` each sorted member
/// has.
pub fn rank_by_weight<T: Key, const L: usize>(
    (sorted, tags): (&[[T; L]], &[[T; L]]),
    weights: &[f64],
    y: &[f64; L],
    self_pairs: f64,
    (x, k): Ranked<L>,
) {
    // With the index clamped, the loop has no branch.
    let last = weights
        .len()
        .checked_sub(1)
        .expect("an ensemble has a member");
    for (weight, tag) in k.as_flattened_mut().iter_mut().zip(tags.as_flattened()) {
        *weight = weights[tag.untag().min(last)];
    }
    lanewise!(L, |zero, at| {
        let (y, self_pairs, inf) = (
            zero.load(y, at),
            zero.splat(self_pairs),
            zero.splat(f64::INFINITY),
        );
        let mut heaviest = zero;
        for ((row, x), k) in sorted.iter().zip(x.iter_mut()).zip(k.iter_mut()) {
            let member = widen(zero, row, at);
            let weight = inf.if_above(member, zero.load(k, at), zero);
            inf.if_above(member, member, y).store(x, at);
            weight.store(k, at);
            heaviest = max(weight, heaviest);
        }
        // Missing members may leave only light ones, whose products would underflow.
        let scale = min(zero.splat(1e100) / heaviest, zero.splat(1e300));
        // On the way up the members below y get their pairs, and on the way down the others.
        let (mut outer, mut all_pairs) = (zero, zero);
        for (x, k) in x.iter().zip(k.iter_mut()) {
            let weight = zero.load(k, at) * scale;
            let pairs = pairs_within(&mut outer, weight, self_pairs);
            zero.load(x, at).if_above(y, weight, pairs).store(k, at);
            all_pairs += pairs;
        }
        let (mut outer, per_pair) = (zero, zero.splat(1.0) / all_pairs);
        for (x, k) in x.iter().zip(k.iter_mut()).rev() {
            // This is still the weight of a member above y, and already the pairs of any other.
            let known = zero.load(k, at);
            let pairs = pairs_within(&mut outer, known, self_pairs);
            (zero.load(x, at).if_above(y, pairs, known) * per_pair).store(k, at);
        }
    });
}

/// The weight of a member's pairs with itself and with the `outer` ones, which it then joins.
#[inline(always)]
fn pairs_within<R: Real>(outer: &mut R, weight: R, self_pairs: R) -> R {
    let pairs = weight * ((*outer + *outer) + self_pairs * weight);
    *outer += weight;
    pairs
}
