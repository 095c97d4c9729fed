"""How the report writes numbers, regions and scores, for readers who do not know the notation."""

import math
import re

from tailscore._analysis.results.result import Result
from tailscore._analysis.results.wording import NOTHING, percent
from tailscore._scoring.regions.names import TOTAL

_SIDES = {"< ": "below", "> ": "above", "≥ ": "at or above"}
_PARAMETERS = {"alpha": "level", "nu": "cap", "power": "power", "estimator": "estimator"}


def where(region: str) -> str:
    """Name a region in a sentence: "overall", "for outcomes below 10", or "for heavy"."""
    if region == TOTAL:
        return "overall"
    words = region.replace("threshold", "the threshold", 1) if " " in region else region
    if side := _SIDES.get(region[:2]):
        return f"for outcomes {side} {words[2:]}"
    return (
        f"for outcomes from {region}" if re.fullmatch(r".*\d to .*\d", region) else f"for {region}"
    )


def heading(region: str) -> str:
    """Name a region as a title: "Overall", or "Outcomes below 10"."""
    return "Overall" if region == TOTAL else capital(where(region).removeprefix("for "))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def figure(value: float, digits: int = 4) -> str:
    """Format a number to `digits` significant figures, with a typographic minus sign."""
    if math.isnan(value):
        return NOTHING
    text = (
        f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) + 0.5 < 1e12 else f"{value:#.{digits}g}"
    )
    return text.replace("-", "−").replace("inf", "∞") if value else "0"


def signed(share: float) -> str:
    if not math.isfinite(share):
        return NOTHING
    return f"{'+' if share > 0 else '−' if share < 0 else ''}{percent(share)}"


def score_name(result: Result) -> str:
    """Name a result's score with its parameters, as in "quantile score (level 0.9)"."""
    if result._fitted:
        return "potential CRPS"
    score = result.score
    given = {word: getattr(score, name, None) for name, word in _PARAMETERS.items()}
    stated = [f"{word} {value}" for word, value in given.items() if value not in (None, "ecdf")]
    return score._title + (f" ({', '.join(stated)})" if stated else "")
