"""Warning when float32 rounding moves data across one of a score's `Thresholds`.

Rain of 0.2 mm stored as float32 is 0.20000000298, which exceeds the threshold 0.2. If many values
lie on the threshold, that changes the score by far more than rounding.
"""

import math
from typing import Any

import numpy as np

from tailscore._base.arrays import Floats
from tailscore._base.warn import warn
from tailscore._scoring.engine.cases import Cases, Operand

_PROBE = 1 << 12


def check_ties(cases: Cases, threshold: Any, inclusive: bool) -> None:
    """Warn if many float32 observations or forecasts were rounded across `threshold`."""
    if not np.ndim(threshold) and float(_as_float32(threshold)) == threshold:
        return
    # A distribution's parameters and a CDF's probabilities are not outcomes.
    points = (operands[0] for _, operands in cases.forecasts if len(operands) == 1)
    for operand in (cases.obs, *points):
        is_cdf = operand.items is not None and operand.items.noun == "threshold"
        if operand.values.dtype != np.float32 or is_cdf:
            continue
        values, levels = _sample(operand, np.asarray(threshold))
        moved = (values == _as_float32(levels)) & (
            values < levels if inclusive else values > levels
        )
        if moved.sum() > len(values) // 1000:  # Continuous data meets a level now and then.
            level, stored = float(levels[moved][0]), float(values[moved][0])
            warn(
                f"{operand.name} is float32, in which the threshold {level} is {stored}, so values "
                f"on it count as {'below' if inclusive else 'above'} it; to count them as ties, "
                "give each threshold as float32 has it"
            )
            return


def _as_float32(values: Any) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(values, np.float32)


def _sample(operand: Operand, threshold: Floats) -> list[Floats]:
    """Values spread over all the cases, and the threshold of each."""
    both = np.broadcast_arrays(operand.values, threshold[..., None] if operand.items else threshold)
    step = both[0].size // _PROBE + 1
    while both[0].size and math.gcd(step, both[0].size) > 1:  # or it might meet only one station
        step += 1
    return [values.flat[::step] for values in both]
