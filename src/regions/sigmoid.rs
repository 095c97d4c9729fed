//! The smooth weights, and their moments over an interval.
//!
//! A sigmoid is a unit step plus a remainder that decays on both sides. The step is integrated
//! exactly and the remainder from its antiderivatives, which stay small far from the centre. Their
//! difference would still cancel on a short interval, so that takes a quadrature rule instead.
//!
//! A sigmoid has two *sides*, which a `Split` holds: the rising curve, and 1 minus it. z is the
//! signed distance from the centre in units of the scale, and a = |z|.

use std::f64::consts::{FRAC_1_PI, FRAC_1_SQRT_2};
use std::sync::LazyLock;

use super::Split;
use crate::quadrature::{NODES, ORDER};
use crate::simd::{Pair, Real, WIDEST, clamp, max};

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
            Self::Arctan => FRAC_1_PI * libm::atan2(1.0, -z),
            Self::Normal => 0.5 * libm::erfc(-z * FRAC_1_SQRT_2),
            Self::Logistic => 1.0 / (1.0 + libm::exp(-z)),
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
    /// The terms of A₁ beside those of A₂, so that one pass gives both.
    integrals: [Pair; ORDER + 2],
    first: [f64; ORDER + 2],
}

/// The tail T(a) = cdf(−a) for a ≥ 0, with antiderivatives A₁′ = −T and A₂′ = A₁.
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
pub struct Moments<R = f64> {
    pub plain: Split<R>,
    pub linear: Split<R>,
}

impl Tail {
    /// Tabulates the tail until 1 + a has doubled `octaves` times.
    fn new(kind: Sigmoid, octaves: u64) -> Self {
        let edge = |index: u64| f64::from_bits(1f64.to_bits() + (index << INDEX_SHIFT)) - 1.0;
        let count = octaves << PIECE_BITS;
        // Summing inward keeps the digits of a light tail. The arctan's has no finite integral.
        let inward = kind != Sigmoid::Arctan;
        let (mut first_so_far, mut second_so_far) = (0.0, 0.0);
        let mut pieces = Vec::new();
        for step in 0..count {
            let index = if inward { count - 1 - step } else { step };
            let half = 0.5 * (edge(index + 1) - edge(index));
            let middle = edge(index) + half;
            let entry = if inward { half } else { -half };
            let tail = interpolate(|a| kind.cdf(-a), middle, half);
            let first: [f64; ORDER + 2] = antiderivative(&tail.map(|c| -c), entry, first_so_far);
            let second: [f64; ORDER + 2] = antiderivative(&first[..=ORDER], entry, second_so_far);
            (first_so_far, second_so_far) = (horner(&first, -entry), horner(&second, -entry));
            pieces.push(Piece {
                middle,
                tail,
                integrals: std::array::from_fn(|power| Pair(first[power], second[power])),
                first,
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

    /// The piece that holds `a`, and the distance from its middle.
    #[inline(always)]
    fn piece(&self, a: f64) -> (&Piece, f64) {
        let index = ((1.0 + a).to_bits().wrapping_sub(1f64.to_bits()) >> INDEX_SHIFT) as usize;
        let piece = &self.pieces[index.min(self.pieces.len() - 1)];
        (piece, a - piece.middle)
    }

    /// Both sides at `z` scales from the centre.
    #[inline(always)]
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

    /// Replaces each z by its rising side. Inlined, this would use slow gathers.
    #[inline(never)]
    pub fn sides_of_each(&self, z: &mut [f64], falling: &mut [f64]) {
        for (z, falling) in z.iter_mut().zip(falling) {
            let sides = self.sides(*z);
            (*falling, *z) = (sides.falling, sides.rising);
        }
    }

    /// A₁(a), which for a light tail is its integral from `a` on.
    #[inline]
    pub fn integral(&self, a: f64) -> f64 {
        let (piece, offset) = self.piece(clamp(a, 0.0, self.end));
        horner(&piece.first, offset)
    }

    #[inline(always)]
    fn antiderivatives(&self, a: f64) -> Pair {
        let (piece, offset) = self.piece(a);
        horner(&piece.integrals, Pair(offset, offset))
    }

    /// A₁ and A₂ at each distance. Inlined, this would use gathers, which many CPUs run slowly.
    #[inline(never)]
    fn look_up(&self, distances: &[f64], first: &mut [f64], second: &mut [f64]) {
        for ((&distance, first), second) in distances.iter().zip(first).zip(second) {
            Pair(*first, *second) = self.antiderivatives(distance);
        }
    }

    /// The moments over the interval that starts at `start` from the centre and has the signed
    /// `length`. Both are in the outcome's units.
    ///
    /// An empty interval may give anything.
    #[inline(always)]
    pub fn moments<R: Real>(&self, start: R, length: R, scale: R) -> Moments<R> {
        let long = self.long_moments(start, length, scale);
        let (zero, limit) = (start.splat(0.0), scale + start.abs());
        let stretched = length.abs() * zero.splat(128.0);
        let short = stretched.if_above(limit, zero, stretched).lanes();
        if !short.iter().any(|&length| length > 0.0) {
            return long;
        }
        let (starts, lengths) = ((start / scale).lanes(), (length / scale).lanes());
        let (mut plain, mut linear) = (Split::both([0.0; WIDEST]), Split::both([0.0; WIDEST]));
        long.plain.store(&mut plain, 0);
        long.linear.store(&mut linear, 0);
        for lane in (0..R::LANES).filter(|&lane| short[lane] > 0.0) {
            let moments = self.short_moments(starts[lane], lengths[lane]);
            moments.plain.store(&mut plain, lane);
            moments.linear.store(&mut linear, lane);
        }
        Moments {
            plain: Split::load(zero, &plain),
            linear: Split::load(zero, &linear),
        }
    }

    /// The moments from the antiderivatives, with the step's part added exactly.
    #[inline(always)]
    fn long_moments<R: Real>(&self, start: R, length: R, scale: R) -> Moments<R> {
        let (zero, half, one) = (start.splat(0.0), start.splat(0.5), start.splat(1.0));
        let reach = zero.splat(self.end) * scale;
        let from = clamp(start, zero - reach, reach);
        let (z0, z1) = (
            from / scale,
            clamp(start + length, zero - reach, reach) / scale,
        );
        let [mut distances, mut first, mut second] = [[0.0; 2 * WIDEST]; 3];
        z0.abs().store(&mut distances, 0);
        z1.abs().store(&mut distances, R::LANES);
        self.look_up(&distances[..2 * R::LANES], &mut first, &mut second);
        let (first0, first1) = (zero.load(&first, 0), zero.load(&first, R::LANES));
        let (second0, second1) = (zero.load(&second, 0), zero.load(&second, R::LANES));
        // The remainder's first antiderivative is even in z, and its second odd about A₂(0).
        let (sign0, sign1) = (z0.sign(), z1.sign());
        let second =
            (sign1 * second1 - sign0 * second0) - (sign1 - sign0) * zero.splat(self.second_at_zero);
        let ratio = scale / length;
        let plain = ratio * (first1 - first0);
        let linear =
            ratio * (ratio * ((z1 - z0) * first1 - second)) + (from - start) / length * plain;

        // The fractions of the interval before and after the centre is crossed.
        let before = clamp((zero - start) / length, zero, one);
        let after = one - before;
        Moments {
            plain: with_step(length, before, after, plain),
            linear: with_step(
                length,
                half * before * before,
                half * after * (one + before),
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

/// The step's share before and after the centre is crossed, with the remainder.
#[inline(always)]
fn with_step<R: Real>(direction: R, before: R, after: R, remainder: R) -> Split<R> {
    let zero = direction.splat(0.0);
    Split {
        falling: max(direction.if_above(zero, before, after) - remainder, zero),
        rising: max(direction.if_above(zero, after, before) + remainder, zero),
    }
}

/// Odd and even powers run as two chains, to halve the latency.
#[inline(always)]
fn horner<R: Real, const N: usize>(coefficients: &[R; N], x: R) -> R {
    let mut chains = [x; 2];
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
        }
    }
}
