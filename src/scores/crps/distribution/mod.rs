//! The CRPS of a parametric distribution, censored or not.
//!
//! A family (`families`) gives its tails and closed forms through one interface (`law`). The rest
//! knows no family: `forecasts` puts the closed forms together, and `adaptive` and `steps`
//! integrate and sum where there are none.
//!
//! The CRPS is the integral over thresholds θ of F² below the observation and (1 − F)² above it,
//! where F is the CDF. Censoring moves the probability beyond `lower` and `upper` onto those
//! bounds. Cases are scored in *runs* of 16, one in each lane of a `Lanes`.

mod adaptive;
mod families;
mod forecasts;
mod law;
#[cfg(feature = "python")]
pub mod queries;
mod rule;
mod special;
mod steps;

use std::ops::Range;

pub use families::Family;

use crate::array::Rule;
use crate::drivers::{Block, Kernel, Operand, Output, Scored};
use crate::regions::Values;
use crate::scores::point::families::{Quantile, Sided};
use crate::scores::point::uniform::Uniform;
use crate::simd::{Lanes, WIDEST, clamp, vectorized};
use forecasts::Forecasts;
use law::{Description, Tails};

/// The operands are those of [`Distribution::parameters`].
#[derive(Clone, Copy)]
pub struct Distribution {
    family: &'static Description,
    censored: bool,
}

impl Distribution {
    pub fn new(family: Family, censored: bool) -> Self {
        let family = family.description();
        Self { family, censored }
    }

    #[cfg(feature = "python")]
    pub fn named(family: &str, censored: bool) -> Option<Self> {
        Family::named(family).map(|family| Self::new(family, censored))
    }

    /// The names of the forecast's arrays, in order: any shapes, loc, any scale, and any bounds.
    pub fn parameters(&self) -> Vec<&'static str> {
        let scale: &[_] = if self.family.counts { &[] } else { &["scale"] };
        let bounds: &[_] = if self.censored {
            &["lower", "upper"]
        } else {
            &[]
        };
        [self.family.shapes, &["loc"], scale, bounds].concat()
    }

    /// The position of `lower` among the parameters. `upper` follows it.
    fn lower_operand(&self) -> usize {
        self.family.shapes.len() + if self.family.counts { 1 } else { 2 }
    }

    fn operand_count(&self) -> usize {
        self.lower_operand() + 2 * usize::from(self.censored)
    }

    fn bounds<'a>(&self, block: &'a Block) -> Option<[&'a [f64]; 2]> {
        let lower = self.lower_operand();
        self.censored
            .then(|| [block.operand(lower), block.operand(lower + 1)])
    }

    /// The cases whose shapes lie outside the range that the family supports. Cases that lack a
    /// parameter are missing, and are not listed.
    fn uncovered<'a>(&'a self, block: &'a Block) -> impl Iterator<Item = usize> + 'a {
        let last = self.family.shapes.len().saturating_sub(1);
        let (first, second) = (block.operand(0), block.operand(last));
        let operands = self.operand_count();
        let len = if self.family.shapes.is_empty() {
            0
        } else {
            block.len
        };
        (0..len).filter(move |&case| {
            !(self.family.covers)([first[case], second[case]])
                && !(0..operands).any(|operand| block.operand(operand)[case].is_nan())
        })
    }

    fn check(&self, block: &Block) -> Scored {
        if let Some(case) = self.uncovered(block).next() {
            return Err(block.fault(0, case, None, self.family.rule));
        }
        if let Some([lower, upper]) = self.bounds(block)
            && let Some(case) = (0..block.len).find(|&case| lower[case] > upper[case])
        {
            let rule = format!("must not be below lower ({})", lower[case]);
            return Err(block.fault(self.lower_operand() + 1, case, None, &rule));
        }
        Ok(())
    }

    /// Gives `work` each run of cases, with their forecasts.
    fn each_run(&self, block: &Block, mut work: impl FnMut(Range<usize>, &Forecasts)) {
        let (shapes, missing) = (self.family.shapes.len(), Lanes::from(f64::NAN));
        let operands: Vec<_> = (0..self.operand_count())
            .map(|operand| block.operand(operand))
            .collect();
        // This struct is large, so it is made once and filled again for each run.
        let mut forecasts = Forecasts::new((self.family.law)(&[missing; 2]));
        for cases in block.runs(WIDEST) {
            let (operands, run, forecasts) = (&operands, &cases, &mut forecasts);
            let next = &mut *forecasts;
            vectorized!({
                let mut y = lanes(block.obs(), run);
                // A case that lacks any parameter is missing. Only NaN fails |value| > −1.
                for values in operands {
                    y = lanes(values, run).abs().above(-1.0).select(y, missing);
                }
                if shapes > 0 {
                    // A missing case may have any shapes, and some would keep a series from ending.
                    let (present, mut shape_lanes) = (y.abs().above(-1.0), [Lanes::ZERO; 2]);
                    for (shape, values) in shape_lanes.iter_mut().zip(&operands[..shapes]) {
                        *shape = present.select(lanes(values, run), missing);
                    }
                    next.set_law((self.family.law)(&shape_lanes));
                }
                next.loc = lanes(operands[shapes], run);
                if !self.family.counts {
                    next.scale = lanes(operands[shapes + 1], run);
                }
                if let [lower, upper] = operands[self.lower_operand()..] {
                    next.censor([lanes(lower, run), lanes(upper, run)]);
                }
                next.observe(y);
            });
            work(cases, forecasts);
        }
    }
}

#[inline(always)]
fn lanes(values: &[f64], cases: &Range<usize>) -> Lanes {
    Lanes(Values::Each(&values[cases.clone()]).lanes())
}

impl Kernel for Distribution {
    fn operands(&self, domain: (f64, f64)) -> Vec<Operand> {
        // Shapes can keep a forecast within the domain where its bounds do not: see `Uncovered`.
        let open = (f64::NEG_INFINITY, f64::INFINITY);
        let domain = if self.family.shapes.is_empty() {
            domain
        } else {
            open
        };
        let rule = |parameter| match parameter {
            "loc" => Rule::FINITE,
            "scale" => Rule::POSITIVE,
            "lower" => Rule::new(f64::NEG_INFINITY, f64::MAX, "must be below inf").within(domain),
            "upper" => Rule::new(f64::MIN, f64::INFINITY, "must be above -inf").within(domain),
            _ => Rule::ANY,
        };
        self.parameters()
            .into_iter()
            .map(rule)
            .map(Operand::Single)
            .collect()
    }

    fn cost(&self, _items: usize, interval: usize) -> usize {
        let setup = if self.family.shapes.is_empty() {
            20
        } else {
            100
        };
        if interval == 1 {
            setup
        } else {
            (setup + 80) * interval
        }
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored {
        self.check(block)?;
        // Without regions, bounds or shapes, the family may have a quicker formula for the block.
        let unweighted = block.regions.cuts().is_some_and(|cuts| cuts.is_empty());
        if unweighted && !self.censored && self.family.shapes.is_empty() {
            let cases = [block.operand(0), block.operand(1), block.obs()];
            if (self.family.law)(&[Lanes::ZERO; 2]).score_unweighted(cases, out.region(0)) {
                return Ok(());
            }
        }
        if let Some([lower, upper]) = self.bounds(block) {
            // Between a bound and an observation beyond it, the integrand is 1.
            let (y, cases) = (block.obs(), 0..block.len);
            let x: Vec<_> = cases
                .clone()
                .map(|i| clamp(y[i], lower[i], upper[i]))
                .collect();
            let beyond = Uniform::new(Quantile, Sided::both(1.0), &x, y, block);
            out.integrate(block, cases, &beyond);
        }
        self.each_run(block, |cases, run| out.integrate(block, cases, run));
        Ok(())
    }

    fn score_at_thresholds(&self, block: &Block, out: &mut Output) -> Scored {
        self.check(block)?;
        self.each_run(block, |cases, forecasts| {
            let y = lanes(block.obs(), &cases);
            out.weigh(block, cases, |threshold, terms| {
                let cut = Lanes(threshold.cut.lanes());
                let Tails { below, above } = forecasts.tails(cut);
                let miss = y.above(cut).select(below, above);
                terms.copy_from_slice(&(miss * miss).0[..terms.len()]);
            });
        });
        Ok(())
    }
}
