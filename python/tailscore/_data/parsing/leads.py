"""Leads that are written as text, or count months."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from tailscore._base.conventions import MONTHS, SECONDS, as_unit

_NUMBER = r"-?[0-9]+(?:\.[0-9]*)?"
_PLAIN = rf"(?:f|([a-z]?)\+)?({_NUMBER}) ?([a-z]*)(?: ahead)?"
_CLOCK = r"(?:(-?[0-9]+) days?,? \+?)?([0-9]+):([0-9]{2})(?::([0-9.]+))?"
_ISO = rf"p(?:({_NUMBER})d)?(?:t(?:({_NUMBER})h)?(?:({_NUMBER})m)?(?:({_NUMBER})s)?)?"
_ISO_UNITS = {"w": "week", "m": "month", "y": "year"}


def counts_months_from_1(lead: str | None) -> bool:
    """In ECMWF's seasonal forecasts, month 1 is the first whole month of the run."""
    return str(lead).lower() == "forecastmonth"


def whole_months(leads: Any, unit: str) -> Any:
    """Leads in months or years. In float32, five twelfths of a year are just short of 5 months."""
    return np.floor(leads.astype(np.float64) * MONTHS[unit] + 1e-4)


def parse_leads(texts: Iterable[str]) -> tuple[Any, str | None] | None:
    """Numbers and their one unit, from lower-case text. None if they are not all leads."""
    found = {text: _lead(text) for text in texts if text}
    leads = {text: lead for text, lead in found.items() if lead}
    units = {unit for _, unit in leads.values()}
    if len(units) > 1 and units <= SECONDS.keys():
        leads = {text: (n * SECONDS[unit], "second") for text, (n, unit) in leads.items()}
        units = {"second"}
    if len(leads) < len(found) or len(units) > 1:
        return None
    numbers = [leads[text][0] if text else np.nan for text in texts]
    return np.array(numbers), as_unit(next(iter(units), ""))


def _lead(text: str) -> tuple[float, str] | None:
    """From 024, f024, 24h, T+24, D+1, "1 days 06:00:00", 30:00 or PT30H."""
    if plain := re.fullmatch(_PLAIN, text):
        word = plain[3] or plain[1] or ""
        return float(plain[2]), as_unit(word) or word
    if long := re.fullmatch(r"p([0-9]+)([wmy])", text):
        return float(long[1]), _ISO_UNITS[long[2]]
    parts = re.fullmatch(_CLOCK, text) or re.fullmatch(_ISO, text)
    if not parts or not any(parts.groups()):
        return None
    days, hours, minutes, seconds = map(float, parts.groups("0"))
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds, "second"
