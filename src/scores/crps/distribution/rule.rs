//! The 16-point Gauss–Legendre rule on [0, 1], with a node in each lane.

use crate::simd::{Lanes, Real, WIDEST};

pub const NODES: Lanes = Lanes([
    0.005_299_532_504_175_033,
    0.027_712_488_463_383_71,
    0.067_184_398_806_084_12,
    0.122_297_795_822_498_49,
    0.191_061_877_798_678_11,
    0.270_991_611_171_386_3,
    0.359_198_224_610_370_54,
    0.452_493_745_081_181_3,
    0.547_506_254_918_818_8,
    0.640_801_775_389_629_5,
    0.729_008_388_828_613_7,
    0.808_938_122_201_321_9,
    0.877_702_204_177_501_6,
    0.932_815_601_193_915_8,
    0.972_287_511_536_616_3,
    0.994_700_467_495_825,
]);
pub const WEIGHTS: Lanes = Lanes([
    0.013_576_229_705_877_048,
    0.031_126_761_969_323_947,
    0.047_579_255_841_246_39,
    0.062_314_485_627_766_94,
    0.074_797_994_408_288_37,
    0.084_578_259_697_501_27,
    0.091_301_707_522_461_79,
    0.094_725_305_227_534_25,
    0.094_725_305_227_534_25,
    0.091_301_707_522_461_79,
    0.084_578_259_697_501_27,
    0.074_797_994_408_288_37,
    0.062_314_485_627_766_94,
    0.047_579_255_841_246_39,
    0.031_126_761_969_323_947,
    0.013_576_229_705_877_048,
]);

/// The weights that give the coefficient of one Legendre polynomial.
const fn coefficient(degree: usize) -> Lanes {
    let (mut weights, mut node) = (WEIGHTS.0, 0);
    while node < WIDEST {
        let (t, mut previous, mut legendre, mut k) = (2.0 * NODES.0[node] - 1.0, 0.0, 1.0, 0.0);
        while k < degree as f64 {
            let next = ((2.0 * k + 1.0) * t * legendre - k * previous) / (k + 1.0);
            (previous, legendre, k) = (legendre, next, k + 1.0);
        }
        weights[node] *= (2.0 * k + 1.0) * legendre;
        node += 1;
    }
    Lanes(weights)
}

/// Roughly the rule's error for these values, from their last Legendre coefficients.
///
/// The error is of the size of coefficient 32. For a `smooth` function the coefficients fall
/// geometrically, and their fall from 10 to 14 is carried on to 26. Otherwise nothing is assumed.
/// They are taken in pairs, since either of an odd and an even one may vanish. `zero` only selects
/// the instruction set for the sums.
#[inline(always)]
pub fn error(zero: impl Real, values: Lanes, smooth: bool) -> f64 {
    const EARLIER: [Lanes; 2] = [coefficient(10), coefficient(11)];
    const LAST: [Lanes; 2] = [coefficient(14), coefficient(15)];
    let (earlier, last) = (size(zero, &EARLIER, values), size(zero, &LAST, values));
    if smooth && last < earlier {
        let fall = last / earlier;
        last * (fall * fall * fall)
    } else {
        last
    }
}

#[inline(always)]
fn size(zero: impl Real, pair: &[Lanes; 2], values: Lanes) -> f64 {
    (pair[0] * values).sum(zero).abs() + (pair[1] * values).sum(zero).abs()
}

/// The derivative, at the nodes, of the polynomial through these values.
pub fn slopes(values: Lanes) -> Lanes {
    let mut barycentric = (NODES * (1.0 - NODES) * WEIGHTS).sqrt();
    for weight in barycentric.0.iter_mut().step_by(2) {
        *weight = -*weight;
    }
    Lanes(std::array::from_fn(|node| {
        let mut chords = barycentric * (values - values[node]) / (NODES[node] - NODES);
        chords.0[node] = 0.0;
        chords.sum(0.0) / barycentric[node]
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rule_is_exact_to_degree_31_and_its_slopes_to_degree_15() {
        for degree in 1..32 {
            let (n, power) = (f64::from(degree), NODES.map(|u| u.powi(degree)));
            assert!(((WEIGHTS * power).sum(0.0) * (n + 1.0) - 1.0).abs() < 4e-15);
            assert_eq!(error(0.0, power, false) < 1e-14, degree < 14);
            let wrong = (slopes(power) - n * power / NODES).abs().above(1e-12);
            assert!(degree > 15 || !wrong.any());
        }
    }
}
