//! Walking a point score's cases an octet at a time, in a loop that asks no questions.

use crate::drivers::Ahead;
use crate::regions::Values;
use crate::simd::OCTET;

/// Cases, with the ends of the cell or plateau that they are to meet.
#[derive(Clone, Copy)]
pub struct Cases<'a> {
    pub x: &'a [f64],
    pub y: &'a [f64],
    /// None for an end that is open.
    pub low: Option<Values<'a>>,
    pub high: Option<Values<'a>>,
    pub factors: Option<&'a [f64]>,
}

/// Compiles the body apart for each kind of end. An array is cut to `$len`, to need no more checks.
macro_rules! with_end {
    ($end:expr, $len:expr, $body:expr) => {
        match $end {
            None => {
                $end = None;
                $body
            }
            Some(Values::Same(value)) => {
                $end = Some(Values::Same(value));
                $body
            }
            Some(Values::Each(values)) => {
                $end = Some(Values::Each(&values[..$len]));
                $body
            }
        }
    };
}

impl<'a> Cases<'a> {
    pub fn new(
        (x, y): (&'a [f64], &'a [f64]),
        [low, high]: [Values<'a>; 2],
        factors: Option<&'a [f64]>,
    ) -> Self {
        Self {
            x,
            y,
            low: low.bounding(f64::NEG_INFINITY),
            high: high.bounding(f64::INFINITY),
            factors,
        }
    }

    /// Gives `work` each whole octet with its number, and meanwhile fetches the next block.
    ///
    /// The loop is compiled apart for each kind of end, and with and without factors. Branches in it
    /// would be predicted, but would still slow it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn each_octet(mut self, ahead: [Ahead; 2], mut work: impl FnMut(usize, Self)) {
        let len = self.x.len();
        self.y = &self.y[..len];
        with_end!(
            self.low,
            len,
            with_end!(self.high, len, {
                if let Some(factors) = self.factors {
                    self.factors = Some(&factors[..len]);
                    self.walk(ahead, &mut work);
                } else {
                    self.walk(ahead, &mut work);
                }
            })
        );
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn walk(self, ahead: [Ahead; 2], work: &mut impl FnMut(usize, Self)) {
        for number in 0..self.x.len() / OCTET {
            ahead[0].prefetch(number * OCTET, OCTET);
            ahead[1].prefetch(number * OCTET, OCTET);
            let part = |values: &'a [f64]| &values.as_chunks::<OCTET>().0[number][..];
            let end = |end| match end {
                Values::Same(_) => end,
                Values::Each(values) => Values::Each(part(values)),
            };
            let octet = Self {
                x: part(self.x),
                y: part(self.y),
                low: self.low.map(end),
                high: self.high.map(end),
                factors: self.factors.map(part),
            };
            work(number, octet);
        }
    }
}
