//! The CRPS of a set of quantiles: twice their mean pinball loss.

use super::LANES;
use super::atoms::Atoms;
use crate::array::Rule;
use crate::drivers::{Block, Kernel, Operand, Output, Scored};
use crate::error::{Result, require};
use crate::murphy::{Case, Degree, Piecewise, Side, Spans};
use crate::regions::{Regions, Values};
use crate::scores::expect_items;
use crate::scores::point::families::Sided;
use crate::simd::{Real, lanewise};

pub struct Quantiles(Vec<Sided>);

impl Quantiles {
    pub fn new(levels: &[f64]) -> Result<Self> {
        let valid = !levels.is_empty() && levels.iter().all(|&level| level > 0.0 && level < 1.0);
        require(valid, "there must be levels, all strictly between 0 and 1")?;
        let share = 2.0 / levels.len() as f64;
        let k = |&under: &f64| {
            let over = 1.0 - under;
            Sided { under, over }.scaled(share)
        };
        Ok(Self(levels.iter().map(k).collect()))
    }
}

impl Piecewise for Quantiles {
    fn width(&self) -> usize {
        self.0.len()
    }

    fn degree(&self) -> Degree {
        Degree::Constant
    }

    #[inline]
    fn spans<const N: usize>(&self, side: Side, (forecast, y, weight): Case, out: &mut Spans<N>) {
        for (&x, k) in forecast.iter().zip(&self.0) {
            out.push_step(side, x, y, weight * k.on(side));
        }
    }
}

impl Kernel for Quantiles {
    fn operands(&self, domain: (f64, f64)) -> Vec<Operand> {
        vec![Operand::Several(Rule::FINITE.within(domain))]
    }

    fn check_items(&self, name: &str, items: usize, _regions: &Regions) -> Result<()> {
        expect_items(name, items, self.0.len())
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored {
        out.with_rows::<LANES>(2 * self.0.len(), |out, rows| {
            let (x, k) = rows.split_at_mut(self.0.len());
            for cases in block.runs(LANES) {
                if block.load(cases.start, x)? {
                    out.mark_incomplete(cases.clone(), x);
                }
                let y = Values::Each(&block.obs()[cases.clone()]).lanes();
                let (quantiles, factors) = (&*x, &mut *k);
                lanewise!(LANES, |zero, at| {
                    let y = zero.load(&y, at);
                    for ((x, k), sided) in quantiles.iter().zip(factors.iter_mut()).zip(&self.0) {
                        sided.pick(zero.load(x, at), y).store(k, at);
                    }
                });
                out.integrate(block, cases, &Atoms { x, k, y });
            }
            Ok(())
        })
    }
}
