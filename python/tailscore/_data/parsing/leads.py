"""Parses lead times that are written as text, such as "f024", "T+24" or "1 days 06:00:00".

A lead is the time from the start of a forecast to the time for which it is valid. The joins of
tables and of grids use this module, also for leads in months, which have no fixed length.
"""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from tailscore._base.conventions import MONTHS, SECONDS, as_unit

_NUMBER = r"-?[0-9]+(?:\.[0-9]*)?"
_NUMBER_AND_UNIT = rf"(?:f|([a-z]?)\+)?({_NUMBER}) ?([a-z]*)(?: ahead)?"
_DAYS_AND_CLOCK = r"(?:(-?[0-9]+) days?,? \+?)?([0-9]+):([0-9]{2})(?::([0-9.]+))?"
_ISO_DURATION = rf"p(?:({_NUMBER})d)?(?:t(?:({_NUMBER})h)?(?:({_NUMBER})m)?(?:({_NUMBER})s)?)?"
_ISO_UNITS = {"w": "week", "m": "month", "y": "year"}


def whole_months(leads: Any, unit: str) -> Any:
    """Convert leads in months or years to whole months, rounding down.

    The small tolerance is for float32, in which five twelfths of a year are just short of 5 months.
    """
    return np.floor(leads.astype(np.float64) * MONTHS[unit] + 1e-4)


def parse_leads(texts: Iterable[str]) -> tuple[Any, str | None] | None:
    """Parse lower-case texts into numbers that share one unit, and return both.

    ["24h", "2d"] gives ([86400, 172800], "second"). The unit is None for bare numbers, and an empty
    text gives NaN. The result is None if a text is not a lead, or if the units cannot be converted
    into one.
    """
    parsed = {text: _parse_lead(text) for text in texts if text}
    leads = {text: lead for text, lead in parsed.items() if lead}
    units = {unit for _, unit in leads.values()}
    if len(units) > 1 and units <= SECONDS.keys():
        leads = {text: (n * SECONDS[unit], "second") for text, (n, unit) in leads.items()}
        units = {"second"}
    if len(leads) < len(parsed) or len(units) > 1:
        return None
    numbers = [leads[text][0] if text else np.nan for text in texts]
    return np.array(numbers), as_unit(next(iter(units), ""))


def _parse_lead(text: str) -> tuple[float, str] | None:
    """Parse 024, f024, 24h, T+24, D+1, "1 days 06:00:00", 30:00 or PT30H."""
    if match := re.fullmatch(_NUMBER_AND_UNIT, text):
        word = match[3] or match[1] or ""
        return float(match[2]), as_unit(word) or word
    if calendar := re.fullmatch(r"p([0-9]+)([wmy])", text):
        return float(calendar[1]), _ISO_UNITS[calendar[2]]
    parts = re.fullmatch(_DAYS_AND_CLOCK, text) or re.fullmatch(_ISO_DURATION, text)
    if not parts or not any(parts.groups()):
        return None
    days, hours, minutes, seconds = map(float, parts.groups("0"))
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds, "second"
