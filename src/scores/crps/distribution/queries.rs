//! Kernels that give Python a distribution's probabilities, and say which cases can be scored.
//!
//! They are not scores. They implement `Kernel` so that the drivers broadcast and check their
//! arrays, and they write each case's answer where the first region's score would go.

use super::law::Tails;
use super::{Distribution, lanes};
use crate::array::Rule;
use crate::drivers::{Block, Kernel, Operand, Output, Scored};

/// A tail probability at the threshold θ, which is the operand after the parameters.
///
/// The array of observations chooses the tail: 1 asks for P(outcome > θ), and 0 for P(outcome ≤ θ).
pub struct Probability(pub Distribution);

impl Kernel for Probability {
    fn operands(&self, domain: (f64, f64)) -> Vec<Operand> {
        let mut operands = self.0.operands(domain);
        operands.push(Operand::Single(Rule::ANY));
        operands
    }

    fn cost(&self, items: usize, _interval: usize) -> usize {
        self.0.cost(items, 1)
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored {
        self.0.check(block)?;
        let thresholds = block.operand(self.0.operand_count());
        self.0.each_run(block, |cases, forecasts| {
            let theta = lanes(thresholds, &cases);
            let Tails { below, above } = forecasts.tails(theta);
            let tail = lanes(block.obs(), &cases).above(0.0).select(above, below);
            out.region(0)[cases.clone()].copy_from_slice(&tail.0[..cases.len()]);
        });
        Ok(())
    }

    /// The result does not depend on the regions.
    fn score_at_thresholds(&self, block: &Block, out: &mut Output) -> Scored {
        self.score(block, out)
    }
}

/// 1 for each case that [`Distribution`] cannot score, and otherwise 0.
///
/// Such a case has shape parameters outside the family's range, bounds in the wrong order, or a
/// support that reaches outside the domain of outcomes, whose ends are the second field.
pub struct Uncovered(pub Distribution, pub (f64, f64));

impl Kernel for Uncovered {
    fn operands(&self, _domain: (f64, f64)) -> Vec<Operand> {
        // Any domain is accepted here, so that a case outside it is flagged and raises no error.
        self.0.operands((f64::NEG_INFINITY, f64::INFINITY))
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored {
        let (Self(distribution, (low, high)), flags) = (self, out.region(0));
        for case in distribution.uncovered(block) {
            flags[case] = 1.0;
        }
        if let Some([lower, upper]) = distribution.bounds(block) {
            for case in (0..block.len).filter(|&case| lower[case] > upper[case]) {
                flags[case] = 1.0;
            }
        }
        if low.is_finite() || high.is_finite() {
            distribution.each_run(block, |cases, forecasts| {
                let [first, last] = forecasts.reach();
                for (lane, flag) in flags[cases].iter_mut().enumerate() {
                    *flag = if first[lane] < *low || last[lane] > *high {
                        1.0
                    } else {
                        *flag
                    };
                }
            });
        }
        Ok(())
    }

    /// The result does not depend on the regions.
    fn score_at_thresholds(&self, block: &Block, out: &mut Output) -> Scored {
        self.score(block, out)
    }
}
