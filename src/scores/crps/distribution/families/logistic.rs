//! The logistic distribution.

use super::prelude::*;

pub const FAMILY: Description = Description {
    name: "logistic",
    shapes: &[],
    counts: false,
    covers: |_| true,
    rule: "",
    law: |_| Box::new(Logistic),
};

struct Logistic;

/// (−ln(1 − s) − s)/s², for s up to 0.01.
const SERIES: [f64; 8] = [
    1.0 / 2.0,
    1.0 / 3.0,
    1.0 / 4.0,
    1.0 / 5.0,
    1.0 / 6.0,
    1.0 / 7.0,
    1.0 / 8.0,
    1.0 / 9.0,
];

impl Law for Logistic {
    fn support(&self) -> [Lanes; 2] {
        EVERYWHERE
    }

    fn bulk(&self, _case: usize) -> Bulk {
        Bulk {
            centre: 0.0,
            spread: 1.5,
            singular: None,
        }
    }

    fn tails(&self, _cases: Cases, z: Lanes) -> Tails {
        let odds = (-z.abs()).exp();
        Tails::from_one(z.above(0.0), odds / (1.0 + odds))
    }

    fn crps(&self, z: Lanes) -> Terms {
        (z.abs() + 2.0 * (-z.abs()).exp().ln_1p() - 1.0).into()
    }

    fn squares(&self, z: Lanes) -> Tails<Terms> {
        let odds = (-z.abs()).exp();
        let (tail, integral) = (odds / (1.0 + odds), odds.ln_1p());
        let far = tail.squared() * tail.polynomial(&SERIES);
        let outer = Terms::select(tail.below(0.01), far.into(), Terms::from(integral) - tail);
        Tails::from_outer(z.above(0.0), outer, (z.abs() + 2.0 * integral - 1.0).into())
    }
}
