//! Point scores whose mixing measure is not uniform: deviances, and the user's own g or φ′.
//!
//! Such a score is the integral, over thresholds θ between the forecast x and the observation y, of
//! an elementary score times the region's weight, against a measure dM(θ). Here it is found by
//! quadrature, one case at a time. A *pole* is an outcome at which the density of M is infinite: 0
//! for a Tweedie deviance, and 0 or 1 for the log loss.
//!
//! A `Curve` is one piece of the weight. A `Split` holds the integrals against that curve
//! (`rising`) and against 1 minus it (`falling`).

use std::sync::Arc;

use libm::{exp, log, pow};

use super::families::{Family, Sided};
use crate::quadrature::{
    Density, NODES, Nodes, Position, integrate, nodes_from, singular_weights, weighted_sum,
};
use crate::regions::{Cursor, Curve, Integrand, Split, Table};
use crate::simd::{max, min, times};

/// The density of the mixing measure: g′ for a quantile score, and φ″ for an expectile or Huber
/// score.
#[derive(Debug, Clone)]
pub enum Measure {
    Uniform(f64),
    /// 4θ^(−power) for θ > 0.
    Power(f64),
    /// 2/(θ(1 − θ)).
    Logit,
    /// The slopes of a fitted function.
    Table(Arc<Table>),
}

/// A fitted weight below this at a pole is taken to vanish there.
const FIT_NOISE: f64 = 1e-12;

impl Measure {
    /// The power of 1/|θ − t| by which the density grows towards `t`.
    fn pole(&self, t: f64) -> Option<f64> {
        match *self {
            Self::Power(power) if t == 0.0 => Some(power),
            Self::Logit if t == 0.0 || t == 1.0 => Some(1.0),
            _ => None,
        }
    }
}

/// `k` times a family's score against a measure, for a run of cases.
pub struct Mixed<'a, F> {
    pub family: F,
    pub measure: &'a Measure,
    pub k: Sided,
    pub x: &'a [f64],
    pub y: &'a [f64],
}

impl<F: Family> Integrand for Mixed<'_, F> {
    fn against(&self, case: usize, curve: &Curve) -> Split {
        let (x, y) = (self.x[case], self.y[case]);
        let case = Case {
            family: self.family,
            measure: self.measure,
            slopes: match self.measure {
                Measure::Table(table) => table.cursor(),
                _ => Cursor::default(),
            },
            x,
            y,
        };
        case.against(curve) * self.k.pick(x, y)
    }
}

struct Case<'a, F> {
    family: F,
    measure: &'a Measure,
    /// Empty unless the measure is a table.
    slopes: Cursor<'a>,
    x: f64,
    y: f64,
}

impl<F: Family> Case<'_, F> {
    fn against(&self, curve: &Curve) -> Split {
        let (x, y) = (self.x, self.y);
        let (mut a, b) = curve.support();
        if let Measure::Power(_) = self.measure {
            a = max(a, 0.0);
        }
        let (low, high) = (max(min(x, y), a), min(max(x, y), b));
        if low >= high || (x - y).is_nan() {
            return Split::default();
        }
        // A forecast on a pole is common enough to be worth sparing the panel there.
        let diverges = |end| end != y && self.measure.pole(end).is_some_and(|power| power >= 1.0);
        if matches!(curve, Curve::Flat(..)) && (diverges(low) || diverges(high)) {
            return Split {
                falling: 0.0,
                rising: f64::INFINITY,
            };
        }
        let (mut from, mut to) = (Position::from(low), Position::from(high));
        let mut total = Split::default();
        // An end that is a pole gets a panel with a special rule. The rest is ordinary quadrature.
        for (pole, above) in [(low, true), (high, false)] {
            let Some(power) = self.measure.pole(pole) else {
                continue;
            };
            // The other pole of the log loss must stay far away.
            let room = if let Measure::Logit = self.measure {
                1.0 / 64.0
            } else {
                f64::INFINITY
            };
            let width = min(min(high - low, room), curve.calm_width(pole, above));
            let width = max(width, 0f64.next_up());
            let start = if above { from } else { to.plus(-width) };
            total = total + self.at_pole(curve, (pole, power), start, width, above);
            (from, to) = if above {
                (from.plus(width), to)
            } else {
                (from, start)
            };
        }
        total + integrate(curve, from, to, self)
    }

    /// The integral over the panel that touches a pole, where the integrand is a power of the
    /// distance from the pole times a smooth function. `above` says whether the panel lies above
    /// it.
    fn at_pole(
        &self,
        curve: &Curve,
        (pole, power): (f64, f64),
        start: Position,
        width: f64,
        above: bool,
    ) -> Split {
        let from_pole = |mut nodes: Nodes| {
            if !above {
                nodes.reverse();
            }
            nodes
        };
        let masses = from_pole(self.masses(start, width));
        // The integrand's exponent. If y is on the pole, |θ − y| adds 1 to it.
        let power = f64::from(self.y == pole) - power;
        let side = |heights: Nodes, at_pole: f64| {
            let heights = from_pole(heights);
            let vanishes = match curve {
                Curve::Sigmoid(..) => false,
                Curve::Table(_) => at_pole < FIT_NOISE || heights[3] == 0.0,
                Curve::Flat(..) | Curve::Ramp(..) => at_pole == 0.0,
            };
            // A weight that is 0 at the pole adds its own order, estimated from two nodes.
            let order = if vanishes {
                if heights[2] == 0.0 {
                    return 0.0;
                }
                let slope = log(heights[3] / heights[2]) / log(NODES[3] / NODES[2]);
                slope.round().clamp(1.0, 7.0)
            } else {
                0.0
            };
            let finite = masses.iter().all(|mass| mass.is_finite());
            if power + order <= -1.0 || !finite {
                return f64::INFINITY;
            }
            max(
                weighted_sum(&singular_weights(power + order), &heights, &masses),
                0.0,
            )
        };
        let ((falling, rising), at_pole) = (curve.sides(start, width), curve.at(pole));
        Split {
            falling: side(falling, at_pole.falling),
            rising: side(rising, at_pole.rising),
        }
    }
}

impl<F: Family> Density for Case<'_, F> {
    fn panel_end(&self, at: Position) -> Position {
        let step = match self.measure {
            Measure::Uniform(_) => f64::INFINITY,
            Measure::Power(power) => 0.6 * at.minus(0.0) / max(0.5 * power.abs(), 1.0),
            Measure::Logit => min(0.6 * at.minus(0.0), -0.375 * at.minus(1.0)),
            Measure::Table(_) => {
                let cap = self.family.cap(self.x, self.y).copysign(self.x - self.y);
                let (bend, edge) = (Position::from(self.y).plus(cap), self.slopes.next_edge(at));
                return if at < bend { edge.min(bend) } else { edge };
            }
        };
        at.after(step)
    }

    fn masses(&self, at: Position, width: f64) -> Nodes {
        let scores = nodes_from(self.y, at, width).map(|d| self.family.at(d.abs(), self.x, self.y));
        let theta = nodes_from(0.0, at, width);
        // Near 0 the nodes round to the subnormal floats, but their ratios to the width do not.
        let widths_out = at.minus(0.0) / width;
        // Ratios come first, so that only a result beyond the floats overflows.
        match self.measure {
            Measure::Uniform(density) => scores.map(|score| score * width * density),
            Measure::Power(power) => std::array::from_fn(|i| {
                let ratios = 4.0 * (width / theta[i]) * (scores[i] / theta[i]);
                let grown = pow(theta[i], 2.0 - power);
                if [theta[i], ratios, grown].iter().all(|x| x.is_normal()) {
                    return ratios * grown;
                }
                let log_theta = if widths_out.is_finite() {
                    log(width) + log(widths_out + NODES[i])
                } else {
                    log(theta[i])
                };
                let log_mass = log(width) + log(scores[i]) - power * log_theta;
                times(4.0 * f64::from(scores[i] > 0.0), exp(log_mass))
            }),
            Measure::Logit => {
                let from_one = nodes_from(1.0, at, width);
                std::array::from_fn(|i| 2.0 / (widths_out + NODES[i]) * (scores[i] / -from_one[i]))
            }
            Measure::Table(_) => {
                let increments = self.slopes.increments(at, width);
                std::array::from_fn(|i| scores[i] * increments[i])
            }
        }
    }
}
