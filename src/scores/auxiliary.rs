//! Kernels that are not scores in their own right, but want the same regions and drivers.
//!
//! A `Kernel` is given a block of cases, and writes a result for each case and region. Its
//! *operands* are the arrays that it reads besides the observations. Python uses these kernels to
//! get broadcasting, threads and the regions' weights for other calculations. "The paper" is
//! Taggart (2022, doi:10.1002/qj.4206).

use super::expect_items;
use super::point::{Measure, Point};
use crate::array::Rule;
use crate::drivers::{Block, Kernel, Operand, Output, Scored};
use crate::error::Result;
use crate::quadrature::{Position, integrate};
use crate::regions::{Curve, Integrand, Polynomial, Regions, Split, TERMS};

const NEEDS_A_WEIGHT: &str = "can be integrated against weights, but not single thresholds";

/// The elementary score of a point score. The operands are the forecast and θ.
pub struct Elementary(pub Point);

impl Kernel for Elementary {
    fn operands(&self, _domain: (f64, f64)) -> Vec<Operand> {
        vec![
            Operand::Single(self.0.fcst_rule()),
            Operand::Single(Rule::ANY),
        ]
    }

    fn obs_rule(&self) -> Rule {
        self.0.obs_rule()
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored {
        let (x, y, theta) = (block.operand(0), block.obs(), block.operand(1));
        for region in 0..block.regions.count() {
            for (case, out) in out.region(region).iter_mut().enumerate() {
                *out = self.0.elementary(x[case], y[case], theta[case]);
            }
        }
        Ok(())
    }

    /// The result does not depend on the regions.
    fn score_at_thresholds(&self, block: &Block, out: &mut Output) -> Scored {
        self.score(block, out)
    }
}

/// Evaluates each region's weight χ, or one of the functions that the paper builds from it.
///
/// The operands are the outcome t and an anchor. g(t) is the integral of χ from the anchor to t,
/// and φ(t) is the integral of 4|t − θ|χ(θ) between them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Primitive {
    Weight,
    G,
    Phi,
}

/// A unit mass at each case's t, whose integral against a weight is the weight's value at t.
struct Spikes<'a>(&'a [f64]);

impl Integrand for Spikes<'_> {
    fn against(&self, case: usize, curve: &Curve) -> Split {
        let (t, (a, b)) = (self.0[case], curve.support());
        let inside = a <= t && (t < b || (b == f64::INFINITY && a < b));
        if inside {
            curve.at(t)
        } else {
            Split::default()
        }
    }
}

impl Kernel for Primitive {
    fn operands(&self, _domain: (f64, f64)) -> Vec<Operand> {
        let t = if *self == Self::Weight {
            Rule::ANY
        } else {
            Rule::FINITE
        };
        vec![Operand::Single(t), Operand::Single(Rule::FINITE)]
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored {
        let (t, anchor) = (block.operand(0), block.operand(1));
        // g is the integral of χ from the anchor, and φ that of 4|t − θ|χ: both are scores.
        let integrate = |by_distance, density, out: &mut Output| {
            let score = Point::symmetric(by_distance, Measure::Uniform(density), false);
            score.integrate(anchor, t, block, out);
        };
        match self {
            Self::Weight => out.integrate(block, 0..block.len, &Spikes(t)),
            Self::Phi => integrate(true, 8.0, out),
            Self::G => {
                integrate(false, 2.0, out);
                for region in 0..block.regions.count() {
                    for (case, g) in out.region(region).iter_mut().enumerate() {
                        *g = if t[case] < anchor[case] { 0.0 - *g } else { *g };
                    }
                }
            }
        }
        Ok(())
    }

    fn score_at_thresholds(&self, block: &Block, _out: &mut Output) -> Scored {
        Err(block.fault(0, 0, None, NEEDS_A_WEIGHT))
    }
}

/// Passes on scores that are already known, so that the drivers can weight, group and average them.
/// The operand's last axis has a score for each region.
pub struct Given;

impl Kernel for Given {
    fn operands(&self, _domain: (f64, f64)) -> Vec<Operand> {
        vec![Operand::Several(Rule::ANY)]
    }

    fn check_items(&self, name: &str, items: usize, regions: &Regions) -> Result<()> {
        expect_items(name, items, regions.count())
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored {
        let items = block.items();
        for case in 0..block.len {
            for region in 0..items.count {
                let score = items.get(case, region);
                out.region(region)[case] = score;
                if score.is_nan() {
                    out.mark_missing(case);
                }
            }
        }
        Ok(())
    }

    /// The scores were worked out for these regions, whatever their kind.
    fn score_at_thresholds(&self, block: &Block, out: &mut Output) -> Scored {
        self.score(block, out)
    }
}

/// Integrates a Chebyshev series on `[obs + start, obs + end)` against each region's weight. The
/// operands are its coefficients, start and end.
///
/// Python fits such series to the CRPS integrand of a distribution that has no kernel here.
pub struct Panels;

struct Panel {
    polynomial: Polynomial,
    from: Position,
    to: Position,
}

impl Integrand for Panel {
    fn against(&self, _case: usize, curve: &Curve) -> Split {
        let span = self.to.minus(self.from);
        let density = |at: Position, width: f64| {
            let values = self
                .polynomial
                .at_nodes(at.minus(self.from) / span, width / span);
            values.map(|value| value * width)
        };
        integrate(curve, self.from, self.to, &density)
    }
}

impl Kernel for Panels {
    fn operands(&self, _domain: (f64, f64)) -> Vec<Operand> {
        let end = || Operand::Single(Rule::FINITE);
        vec![Operand::Several(Rule::FINITE), end(), end()]
    }

    fn check_items(&self, name: &str, items: usize, _regions: &Regions) -> Result<()> {
        expect_items(name, items, TERMS)
    }

    fn cost(&self, _items: usize, interval: usize) -> usize {
        200 + 20 * interval
    }

    fn score(&self, block: &Block, out: &mut Output) -> Scored {
        let mut series = [[0.0]; TERMS];
        for case in 0..block.len {
            if block.load(case, &mut series)? {
                out.mark_missing(case);
            }
            let origin = Position::from(block.obs()[case]);
            let panel = Panel {
                polynomial: Polynomial::from_chebyshev(&series.map(|[term]| term)),
                from: origin.plus(block.operand(1)[case]),
                to: origin.plus(block.operand(2)[case]),
            };
            out.integrate(block, case..case + 1, &panel);
        }
        Ok(())
    }

    fn score_at_thresholds(&self, block: &Block, _out: &mut Output) -> Scored {
        Err(block.fault(0, 0, None, NEEDS_A_WEIGHT))
    }
}
