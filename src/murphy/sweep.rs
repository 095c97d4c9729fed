//! Summing pieces at every threshold, in linear time and without subtraction.
//!
//! A running sum that adds a piece where it starts and subtracts it where it ends keeps the
//! rounding error of pieces long gone, so one outlier or one heavy weight spoils the whole curve.
//! Instead, each piece is cut at the roundest binary position inside it; the highest bit in which
//! its ends differ is its *level*. Its left half then ends at the next multiple of 2^level, along
//! with every other open half of that level. So one sum for each level is enough, and halves end
//! by that sum being dropped. A sweep up does the left halves and a sweep down the right ones.

use super::grid::Piece;
use super::poly::Poly;
use super::with_capacity;
use crate::drivers::Control;
use crate::error::Error;

const RADIX_BITS: u32 = 11;
/// Pieces are fetched this many at a time, so that their cache misses overlap.
const FETCHED: usize = 256;
const BETWEEN_CHECKS: usize = 1 << 16;

/// Adds the sum of `pieces` at each threshold to `out`; at minus the threshold, if `mirrored`.
pub(super) fn add_pieces<const N: usize>(
    pieces: &[Piece<N>],
    thresholds: &[f64],
    mirrored: bool,
    out: &mut [f64],
    control: &Control,
) -> Result<(), Error> {
    let sign = if mirrored { -1.0 } else { 1.0 };
    let mut order = Order::new(pieces.len())?;
    Sweep::<N, false>::new(thresholds, sign, out).run(pieces, &mut order, control)?;
    Sweep::<N, true>::new(thresholds, sign, out).run(pieces, &mut order, control)
}

/// A sweep down counts its steps from a power of two, which leaves every level as it was.
struct Sweep<'a, const N: usize, const DOWN: bool> {
    thresholds: &'a [f64],
    sign: f64,
    out: &'a mut [f64],
    steps: usize,
    step: usize,
    /// A bit for each level that has open halves.
    open: u32,
    levels: [Poly<N>; 32],
    total: Poly<N>,
}

impl<'a, const N: usize, const DOWN: bool> Sweep<'a, N, DOWN> {
    fn new(thresholds: &'a [f64], sign: f64, out: &'a mut [f64]) -> Self {
        Self {
            thresholds,
            sign,
            out,
            steps: thresholds.len().next_power_of_two(),
            step: 0,
            open: 0,
            levels: [Poly::ZERO; 32],
            total: Poly::ZERO,
        }
    }

    fn run(
        mut self,
        pieces: &[Piece<N>],
        order: &mut Order,
        control: &Control,
    ) -> Result<(), Error> {
        let top = self.steps - 1;
        let start = |piece: &Piece<N>| {
            if DOWN {
                top - piece.last as usize
            } else {
                piece.first as usize
            }
        };
        let mut fetched = Vec::with_capacity(FETCHED);
        let sorted = order.sort(pieces.iter().map(start), self.steps.ilog2(), control)?;
        for part in sorted.chunks(BETWEEN_CHECKS) {
            control.check()?;
            for keys in part.chunks(FETCHED) {
                fetched.clear();
                fetched.extend(keys.iter().map(|key| pieces[key.index as usize]));
                for piece in &fetched {
                    // A piece on one threshold has no right half.
                    if !DOWN || piece.first < piece.last {
                        self.advance(start(piece));
                        self.begin(piece);
                    }
                }
            }
        }
        self.advance(self.steps);
        Ok(())
    }

    #[inline]
    fn begin(&mut self, piece: &Piece<N>) {
        let level = ((piece.first ^ piece.last) | 1).ilog2() as usize;
        self.levels[level] = self.levels[level].plus(piece.poly);
        self.total = self.total.plus(piece.poly);
        self.open |= 1 << level;
    }

    /// Writes every step before `goal`.
    #[inline]
    fn advance(&mut self, goal: usize) {
        while self.step < goal && self.open != 0 {
            let expiry = (self.step | ((1 << self.open.trailing_zeros()) - 1)) + 1;
            let stop = expiry.min(goal);
            let range = if DOWN {
                self.steps - stop..self.steps - self.step
            } else {
                self.step..stop
            };
            let total = self.total;
            let thresholds = &self.thresholds[range.clone()];
            for (sum, theta) in self.out[range].iter_mut().zip(thresholds) {
                *sum += total.at(self.sign * theta);
            }
            self.step = stop;
            if stop == expiry {
                self.drop_levels_to(expiry.trailing_zeros());
            }
        }
        self.step = goal;
    }

    fn drop_levels_to(&mut self, highest: u32) {
        self.total = Poly::ZERO;
        let mut unvisited = self.open;
        while unvisited != 0 {
            let level = unvisited.trailing_zeros();
            unvisited &= unvisited - 1;
            if level <= highest {
                self.levels[level as usize] = Poly::ZERO;
                self.open &= !(1 << level);
            } else {
                self.total = self.total.plus(self.levels[level as usize]);
            }
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Key {
    step: u32,
    index: u32,
}

/// The two buffers of a stable radix sort.
struct Order {
    keys: Vec<Key>,
    spare: Vec<Key>,
}

impl Order {
    fn new(len: usize) -> Result<Self, Error> {
        assert!(u32::try_from(len).is_ok());
        let mut spare = with_capacity(len)?;
        spare.resize(len, Key::default());
        let keys = with_capacity(len)?;
        Ok(Self { keys, spare })
    }

    #[allow(clippy::cast_possible_truncation)] // steps and indices fit in `u32`
    fn sort(
        &mut self,
        steps: impl Iterator<Item = usize>,
        bits: u32,
        control: &Control,
    ) -> Result<&[Key], Error> {
        self.keys.clear();
        self.keys.extend(steps.enumerate().map(|(index, step)| Key {
            step: step as u32,
            index: index as u32,
        }));
        for shift in (0..bits).step_by(RADIX_BITS as usize) {
            let digit = |key: &Key| (key.step >> shift) as usize % (1 << RADIX_BITS);
            let mut places = [0_u32; 1 << RADIX_BITS];
            for key in &self.keys {
                places[digit(key)] += 1;
            }
            let mut before = 0;
            for place in &mut places {
                before += std::mem::replace(place, before);
            }
            for part in self.keys.chunks(BETWEEN_CHECKS) {
                control.check()?;
                for key in part {
                    let place = &mut places[digit(key)];
                    self.spare[*place as usize] = *key;
                    *place += 1;
                }
            }
            std::mem::swap(&mut self.keys, &mut self.spare);
        }
        Ok(&self.keys)
    }
}
