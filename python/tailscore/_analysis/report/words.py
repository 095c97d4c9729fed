"""How the report writes numbers, times and scores, for readers who do not know the notation."""

import math

from tailscore._analysis.compare.cells import show_briefly
from tailscore._analysis.results.result import Result
from tailscore._analysis.results.wording import NOTHING, percent

_PARAMETERS = {"alpha": "level", "nu": "cap", "power": "power", "estimator": "estimator"}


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


def better_or_worse(skill: float) -> str:
    """Put a skill into words, such as "12% better". Words leave no doubt about its sign."""
    if not math.isfinite(skill):
        return "far worse" if skill < 0 else ""
    return f"{percent(skill)} {'better' if skill > 0 else 'worse'}" if skill else "the same"


def more_or_less(difference: float) -> str:
    """Put a difference of scores into words, such as "0.25 worse"."""
    if not difference or math.isnan(difference):
        return figure(difference)
    return f"{figure(abs(difference), 3)} {'worse' if difference > 0 else 'better'}"


def moment(time: object) -> str:
    return show_briefly(time).removesuffix("+00:00").removesuffix(" 00:00:00")


def score_name(result: Result) -> str:
    """Name a result's score with its parameters, as in "quantile score (level 0.9)"."""
    if result._fitted:
        return "potential CRPS"
    score = result.score
    given = {word: getattr(score, name, None) for name, word in _PARAMETERS.items()}
    stated = [f"{word} {value}" for word, value in given.items() if value not in (None, "ecdf")]
    return score._title + (f" ({', '.join(stated)})" if stated else "")
