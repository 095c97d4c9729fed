//! A shorter way to a point score's sums, where most cases lie wholly beyond the outermost knots.
//!
//! Such a case needs no clamping, and falls in one flat cell. One pass sums those cases and notes
//! the others, and only the others are integrated against every cell.

use super::families::Family;
use super::summed::Summed;
use super::uniform::Uniform;
use crate::drivers::Block;
use crate::regions::{Split, Totals, Values};
use crate::simd::{Pair, Real, WIDEST, each_vector, max, min, sum, width, with_vectors};

/// A lane notes its cases as the bits of a float, this many at a time.
const BITS: usize = 32;
/// The most cases that the bits of [`Sifted::between`] can stand for.
const MOST_CASES: usize = 2 * BITS * WIDEST;
/// The cases that show whether sifting will pay.
const SAMPLE: usize = 32;
/// The cases between the knots that are integrated at a time.
const BATCH: usize = 256;

struct Sifted {
    beyond: Beyond,
    /// Bit i of lane j is set if case `i * WIDEST + j` reaches between the knots.
    between: [u64; WIDEST],
}

/// The sums of the cases below the lowest knot, and of those above the highest.
struct Beyond {
    below: f64,
    above: f64,
}

impl Totals for Beyond {
    fn flat(&self, a: Values, b: Values) -> f64 {
        let open = |end: Values, sum| if end.at(0).is_infinite() { sum } else { 0.0 };
        open(a, self.below) + open(b, self.above)
    }

    fn ramp(&self, _a: Values, _b: Values) -> Split {
        Split::default()
    }
}

impl<F: Family> Summed<'_, F> {
    /// Adds each region's total to `sums`, if every cell is linear.
    pub fn add_to(&self, block: &Block, sums: &mut [f64]) -> bool {
        let Some(knots) = block
            .regions
            .outermost
            .filter(|&knots| self.is_sparse(knots))
        else {
            return block.regions.sum(self, block, sums);
        };
        let Sifted { beyond, between } = self.sift(knots);
        block.regions.sum(&beyond, block, sums);

        let (mut batch, mut count) = ([0; BATCH], 0);
        let mut push = |case: usize| {
            batch[count] = case;
            count += 1;
            if count == BATCH {
                self.add_cases(&batch, block, sums);
                count = 0;
            }
        };
        for (lane, mut bits) in between.into_iter().enumerate() {
            while bits != 0 {
                push(bits.trailing_zeros() as usize * WIDEST + lane);
                bits &= bits - 1;
            }
        }
        (block.len - block.len % WIDEST..block.len).for_each(push);
        self.add_cases(&batch[..count], block, sums);
        true
    }

    fn is_sparse(&self, (low, high): (f64, f64)) -> bool {
        let Uniform { x, y, .. } = self.integrand;
        let reaches = |(&x, &y)| usize::from((max(x, y) > low) & (min(x, y) < high));
        (4 * SAMPLE..=MOST_CASES).contains(&x.len())
            && x[..SAMPLE].iter().zip(y).map(reaches).sum::<usize>() <= SAMPLE / 4
    }

    /// Each lane of the widest vector has its own sums, whatever the instruction set.
    fn sift(&self, (low, high): (f64, f64)) -> Sifted {
        let (k, factors) = (self.integrand.k.scaled(F::FLAT), self.factors);
        let Uniform {
            family,
            x,
            y,
            ahead,
            ..
        } = self.integrand;
        let (xs, ys) = (x.as_chunks::<WIDEST>().0, y.as_chunks::<WIDEST>().0);
        let (mut belows, mut aboves, mut between) = ([0.0; WIDEST], [0.0; WIDEST], [0; WIDEST]);
        for (run, (xs, ys)) in xs.chunks(BITS).zip(ys.chunks(BITS)).enumerate() {
            let mut flags = [0.0; WIDEST];
            let (belows, aboves, notes) = (&mut belows, &mut aboves, &mut flags);
            with_vectors!(|zero| {
                let zero = Pair(zero, zero);
                each_vector!(WIDEST, |zero, lane| {
                    let (low, high, mut bit) = (zero.splat(low), zero.splat(high), 1.0);
                    let [mut below, mut above, mut bits] = [zero; 3];
                    for (group, (x, y)) in (run * BITS..).zip(xs.iter().zip(ys)) {
                        let at = group * WIDEST + lane;
                        ahead[0].prefetch(at, width(zero));
                        ahead[1].prefetch(at, width(zero));
                        let (x, y) = (zero.load(x, lane), zero.load(y, lane));
                        let mut score = k.pick(x, y) * family.whole(x, y);
                        if let Some(factors) = factors {
                            score = score.weighed(zero.load(factors, at));
                        }
                        let (bottom, top) = (min(x, y), max(x, y));
                        below += top.if_above(low, zero, score);
                        above += high.if_above(bottom, zero, score);
                        bits +=
                            top.if_above(low, high.if_above(bottom, zero.splat(bit), zero), zero);
                        bit += bit;
                    }
                    below.add_to(belows, lane);
                    above.add_to(aboves, lane);
                    bits.store(notes, lane);
                });
            });
            #[allow(clippy::cast_possible_truncation, clippy::cast_sign_loss)]
            for (between, bits) in between.iter_mut().zip(flags) {
                *between |= u64::from(bits as u32) << (run * BITS);
            }
        }
        let (below, above) = (sum(0.0, &belows), sum(0.0, &aboves));
        let beyond = Beyond { below, above };
        Sifted { beyond, between }
    }

    /// Integrates up to [`BATCH`] of the block's cases against every cell.
    fn add_cases(&self, cases: &[usize], block: &Block, sums: &mut [f64]) {
        // Padding to whole vectors scores 0.
        let len = cases.len().next_multiple_of(WIDEST);
        let gather = |values: &[f64]| {
            let mut gathered = [0.0; BATCH];
            for (value, &case) in gathered.iter_mut().zip(cases) {
                *value = values[case];
            }
            gathered
        };
        let (x, y) = (gather(self.integrand.x), gather(self.integrand.y));
        let factors = self.factors.map(gather);
        let gathered = Summed {
            integrand: Uniform {
                x: &x[..len],
                y: &y[..len],
                ..self.integrand
            },
            factors: factors.as_ref().map(|factors| &factors[..len]),
        };
        block.regions.sum(&gathered, block, sums);
    }
}
