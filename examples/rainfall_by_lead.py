"""Four kinds of rainfall forecast, scored under one partition, by lead day.

This follows the design of the paper's Sydney study. The data are SIMULATED: they are not Sydney's,
and say nothing about any real system.

Usage: python examples/rainfall_by_lead.py [output folder]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import tailscore as ts

DAYS = 3650
LEADS = np.arange(1, 8)
SHIFT = 4  # mm. What the shift puts below 0 is the chance of a dry day.
RAIN = ts.Partition.trapezoidal([(35.8, 42.2)], names=["ordinary rain", "heavy rain"])


def simulate(random):
    """Daily rain in mm, and each system's shifted gammas, censored at 0: (days, leads)."""
    potential = np.minimum(random.gamma(0.35, 22, (DAYS, 1)), 150)

    def gamma(amount, widening=1):
        mean, spread = amount + 2, (2 + 0.25 * amount) * widening
        return stats.gamma(a=(mean / spread) ** 2, loc=-SHIFT, scale=spread**2 / mean)

    obs = np.maximum(gamma(potential).rvs(random_state=random), 0)

    def forecast(light_error, heavy_error):
        error = np.interp(potential, [15, 35], [light_error, heavy_error]) + 0.05 * LEADS
        amount = potential * random.lognormal(-(error**2) / 2, error)
        return ts.Censored(gamma(amount, 1 + error), lower=0)

    # One system sees storms well and is careless about showers; the other is the reverse.
    return obs, {"Storm": forecast(0.5, 0.08), "Blend": forecast(0.08, 0.3)}


def mean_of(forecast):
    shape, scale = forecast.distribution.kwds["a"], forecast.distribution.kwds["scale"]
    wet, tilted = (stats.gamma.sf(SHIFT, a, scale=scale) for a in (shape, shape + 1))
    return shape * scale * tilted - SHIFT * wet


def quantile_of(forecast, level):
    return np.maximum(forecast.distribution.ppf(level), 0)


def main(folder):
    obs, systems = simulate(np.random.default_rng(0))
    kinds = {
        "0.25-quantile score (mm)": (
            ts.QuantileScore(0.25, regions=RAIN),
            {name: quantile_of(forecast, 0.25) for name, forecast in systems.items()},
        ),
        "0.9-quantile score (mm)": (
            ts.QuantileScore(0.9, regions=RAIN),
            {name: quantile_of(forecast, 0.9) for name, forecast in systems.items()},
        ),
        "Squared error of the mean (mm²)": (
            ts.SquaredError(regions=RAIN),
            {name: mean_of(forecast) for name, forecast in systems.items()},
        ),
        "CRPS (mm)": (ts.DistributionCRPS(regions=RAIN), systems),
    }
    figure, panels = plt.subplots(2, 2, figsize=(9, 6.2), layout="constrained")
    figure.suptitle("Simulated daily rainfall, split by a ramp from 35.8 to 42.2 mm")
    for ax, (title, (score, forecasts)) in zip(panels.flat, kinds.items(), strict=True):
        result = ts.compare(score, forecasts, obs, by={"Lead day": LEADS})
        result.plot(ax=ax).set_ylabel(title)
    figure.savefig(folder / "rainfall_by_lead.png", dpi=100)

    print("The data are simulated.\n")
    print(result)


if __name__ == "__main__":
    output = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    output.mkdir(parents=True, exist_ok=True)
    main(output)
