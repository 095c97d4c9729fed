//! The smooth weights, and their moments over an interval.
//!
//! A sigmoid is a unit step plus a remainder that decays on both sides. The step is integrated
//! exactly and the remainder from its antiderivatives, which stay small far from the centre. Their
//! difference would still cancel on a short interval, so that takes a quadrature rule instead.

use std::f64::consts::{FRAC_1_PI, FRAC_1_SQRT_2};
use std::sync::LazyLock;

use super::Split;
use crate::quadrature::{NODES, ORDER};
use crate::simd::{clamp, max};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sigmoid {
    Arctan,
    Normal,
    Logistic,
}

impl Sigmoid {
    /// The weight at `z` scales from the centre, accurate far into the lower tail.
    pub fn cdf(self, z: f64) -> f64 {
        match self {
            Self::Arctan => FRAC_1_PI * 1f64.atan2(-z),
            Self::Normal => 0.5 * libm::erfc(-z * FRAC_1_SQRT_2),
            Self::Logistic => 1.0 / (1.0 + (-z).exp()),
        }
    }

    pub fn tail(self) -> &'static Tail {
        static ARCTAN: LazyLock<Tail> = LazyLock::new(|| Tail::new(Sigmoid::Arctan, 52));
        static NORMAL: LazyLock<Tail> = LazyLock::new(|| Tail::new(Sigmoid::Normal, 5));
        static LOGISTIC: LazyLock<Tail> = LazyLock::new(|| Tail::new(Sigmoid::Logistic, 8));
        match self {
            Self::Arctan => &ARCTAN,
            Self::Normal => &NORMAL,
            Self::Logistic => &LOGISTIC,
        }
    }
}

/// Pieces are indexed by the exponent and this many leading bits of 1 + a.
const PIECE_BITS: u32 = 5;
const INDEX_SHIFT: u32 = f64::MANTISSA_DIGITS - 1 - PIECE_BITS;

/// Polynomials in the distance from `middle`.
struct Piece {
    middle: f64,
    tail: [f64; ORDER],
    first: [f64; ORDER + 1],
    second: [f64; ORDER + 2],
    of_square: [f64; ORDER + 1],
}

/// The tail T(a) = cdf(−a) for a ≥ 0, with antiderivatives A₁′ = −T, A₂′ = A₁ and Q′ = −T².
///
/// It is interpolated from [`Sigmoid::cdf`] to rounding error and integrated term by term. That is
/// several times quicker than the closed forms, one of which needs the dilogarithm.
pub struct Tail {
    pub kind: Sigmoid,
    /// From here on the tail counts as 0.
    pub end: f64,
    pieces: Vec<Piece>,
    second_at_zero: f64,
}

/// The means over an interval of each side, and of each side times the fraction travelled.
pub struct Moments {
    pub plain: Split,
    pub linear: Split,
}

impl Tail {
    fn new(kind: Sigmoid, octaves: u64) -> Self {
        let edge = |index: u64| f64::from_bits(1f64.to_bits() + (index << INDEX_SHIFT)) - 1.0;
        let count = octaves << PIECE_BITS;
        // Summing inward keeps the digits of a light tail. The arctan's has no finite integral.
        let inward = kind != Sigmoid::Arctan;
        let (mut first_so_far, mut second_so_far, mut square_so_far) = (0.0, 0.0, 0.0);
        let mut pieces = Vec::new();
        for step in 0..count {
            let index = if inward { count - 1 - step } else { step };
            let half = 0.5 * (edge(index + 1) - edge(index));
            let middle = edge(index) + half;
            let entry = if inward { half } else { -half };
            let tail = interpolate(|a| kind.cdf(-a), middle, half);
            let first = antiderivative(&tail.map(|c| -c), entry, first_so_far);
            let second = antiderivative(&first, entry, second_so_far);
            (first_so_far, second_so_far) = (horner(&first, -entry), horner(&second, -entry));
            let square = interpolate(|a| -kind.cdf(-a).powi(2), middle, half);
            let of_square = antiderivative(&square, entry, square_so_far);
            square_so_far = horner(&of_square, -entry);
            pieces.push(Piece {
                middle,
                tail,
                first,
                second,
                of_square,
            });
        }
        if inward {
            pieces.reverse();
        }
        Self {
            kind,
            end: edge(count),
            pieces,
            second_at_zero: if inward { second_so_far } else { 0.0 },
        }
    }

    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "17 bits are left")]
    fn piece(&self, a: f64) -> (&Piece, f64) {
        let index = ((1.0 + a).to_bits().wrapping_sub(1f64.to_bits()) >> INDEX_SHIFT) as usize;
        let piece = &self.pieces[index.min(self.pieces.len() - 1)];
        (piece, a - piece.middle)
    }

    /// Both sides at `z` scales from the centre.
    #[inline]
    pub fn sides(&self, z: f64) -> Split {
        let mut tail = 0.0;
        if z.abs() < self.end {
            let (piece, offset) = self.piece(z.abs());
            tail = max(horner(&piece.tail, offset), 0.0);
        }
        let (falling, rising) = if z < 0.0 {
            (1.0 - tail, tail)
        } else {
            (tail, 1.0 - tail)
        };
        Split { falling, rising }
    }

    /// A₁(a), which for a light tail is its integral from `a` on.
    #[inline]
    pub fn integral(&self, a: f64) -> f64 {
        let (piece, offset) = self.piece(clamp(a, 0.0, self.end));
        horner(&piece.first, offset)
    }

    /// Q(a), likewise for its square.
    #[inline]
    pub fn integral_of_square(&self, a: f64) -> f64 {
        let (piece, offset) = self.piece(clamp(a, 0.0, self.end));
        horner(&piece.of_square, offset)
    }

    #[inline]
    fn antiderivatives(&self, a: f64) -> (f64, f64) {
        let (piece, offset) = self.piece(a);
        (horner(&piece.first, offset), horner(&piece.second, offset))
    }

    /// Over the interval that starts at `start` from the centre and has the signed `length`.
    #[inline]
    pub fn moments(&self, start: f64, length: f64, scale: f64) -> Moments {
        if 32.0 * length.abs() <= scale + start.abs() {
            return self.short_moments(start / scale, length / scale);
        }
        let reach = self.end * scale;
        let from = clamp(start, -reach, reach);
        let (z0, z1) = (from / scale, clamp(start + length, -reach, reach) / scale);
        let ((first0, second0), (first1, second1)) = (
            self.antiderivatives(z0.abs()),
            self.antiderivatives(z1.abs()),
        );
        // The remainder's first antiderivative is even in z, and its second odd about A₂(0).
        let (sign0, sign1) = (1f64.copysign(z0), 1f64.copysign(z1));
        let second = (sign1 * second1 - sign0 * second0) - (sign1 - sign0) * self.second_at_zero;
        let ratio = scale / length;
        let plain = ratio * (first1 - first0);
        let linear =
            ratio * (ratio * ((z1 - z0) * first1 - second)) + (from - start) / length * plain;

        let crossing = clamp(-start / length, 0.0, 1.0);
        let with_step = |before: f64, after: f64, remainder: f64| {
            let (below, above) = if length > 0.0 {
                (before, after)
            } else {
                (after, before)
            };
            Split {
                falling: max(below - remainder, 0.0),
                rising: max(above + remainder, 0.0),
            }
        };
        let after = 1.0 - crossing;
        Moments {
            plain: with_step(crossing, after, plain),
            linear: with_step(
                0.5 * crossing * crossing,
                0.5 * after * (1.0 + crossing),
                linear,
            ),
        }
    }

    /// The 4-point Gauss–Legendre rule.
    fn short_moments(&self, start: f64, length: f64) -> Moments {
        const RULE: [(f64, f64); 4] = [
            (0.069_431_844_202_973_71, 0.173_927_422_568_726_92),
            (0.330_009_478_207_571_87, 0.326_072_577_431_273_05),
            (0.669_990_521_792_428_1, 0.326_072_577_431_273_05),
            (0.930_568_155_797_026_3, 0.173_927_422_568_726_92),
        ];
        // Far from a narrow transition both arguments can overflow, and only the side matters.
        let length = if start.is_finite() { length } else { 0.0 };
        let (mut plain, mut linear) = (Split::default(), Split::default());
        for (node, weight) in RULE {
            let term = self.sides(start + node * length).map(|side| side * weight);
            plain = plain + term;
            linear = linear + term.map(|side| side * node);
        }
        Moments { plain, linear }
    }
}

/// Odd and even powers run as two chains, to halve the latency.
#[inline(always)]
fn horner<const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    let mut chains = [0.0; 2];
    for power in (0..N).rev() {
        let chain = &mut chains[power % 2];
        *chain = if power + 2 < N {
            *chain * (x * x) + coefficients[power]
        } else {
            coefficients[power]
        };
    }
    chains[0] + chains[1] * x
}

/// The antiderivative that has `value` at `at`.
fn antiderivative<const N: usize>(coefficients: &[f64], at: f64, value: f64) -> [f64; N] {
    let mut integral = [0.0; N];
    for (power, coefficient) in coefficients.iter().enumerate() {
        integral[power + 1] = coefficient / (power + 1) as f64;
    }
    integral[0] = value - horner(&integral, at);
    integral
}

/// The polynomial in the distance from `middle` that matches `function` at the Gauss nodes.
fn interpolate(function: impl Fn(f64) -> f64, middle: f64, half: f64) -> [f64; ORDER] {
    let nodes = NODES.map(|node| (middle + half * (2.0 * node - 1.0)) - middle);
    let mut terms = nodes.map(|offset| function(middle + offset));
    // Newton's divided differences, then multiplied out.
    for order in 1..ORDER {
        for i in (order..ORDER).rev() {
            terms[i] = (terms[i] - terms[i - 1]) / (nodes[i] - nodes[i - order]);
        }
    }
    for order in (0..ORDER - 1).rev() {
        for i in order..ORDER - 1 {
            terms[i] -= nodes[order] * terms[i + 1];
        }
    }
    terms
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tables_match_the_functions_and_their_closed_form_integrals() {
        for a in (0..3000).map(|i| f64::from(i) * 0.0137) {
            for kind in [Sigmoid::Arctan, Sigmoid::Normal, Sigmoid::Logistic] {
                assert!((kind.tail().sides(-a).rising - kind.cdf(-a)).abs() < 2e-15);
            }
            let softplus = (-a).exp().ln_1p();
            assert!((Sigmoid::Logistic.tail().integral(a) - softplus).abs() < 2e-15);
            let of_square = softplus - Sigmoid::Logistic.cdf(-a);
            assert!((Sigmoid::Logistic.tail().integral_of_square(a) - of_square).abs() < 2e-15);
        }
    }
}
