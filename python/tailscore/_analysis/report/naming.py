"""What the report calls a variable, its score and its regions.

Records name a region tersely, as "≥ 30" or "threshold 1 to threshold 2". The report says "t2m at or
above 30 °C", and names a threshold that varies by what it is, such as a percentile. It calls
regions "ranges", since meteorologists read "region" as a place.
"""

import re

from tailscore._analysis.compare.subject import Subject
from tailscore._analysis.report import words
from tailscore._analysis.results import wording
from tailscore._analysis.results.printed import Section
from tailscore._base import names
from tailscore._scoring.regions.names import TOTAL, describe, name_events

_SIDES = {"<": "below", ">": "above", "≥": "at or above"}
_SYMBOLS = {"degC": "°C", "degF": "°F", "1": ""}
# These say only that a column holds the observations, and not of what.
_NO_NAME = re.compile(r"|obs\w*|y|truth|actuals?|target|values?|outcomes?|<.*")
# Sentences leave out the file that holds a percentile. The headings name it.
_FILE_OF_PERCENTILE = re.compile(r"(?<=percentile) in \S+\.\w+")
# By the end of a score's class name: the power of the observations' units that it is in.
_UNIT_POWERS = {"AbsoluteError": 1, "QuantileScore": 1, "CRPS": 1}
_UNIT_POWERS |= {"SquaredError": 2, "ExpectileScore": 2, "HuberLoss": 2}


class Naming:
    def __init__(self, section: Section) -> None:
        result = section.result
        self.subject: Subject = result._subject
        self._score, self._regions = result.score, result.regions
        name = section.title or self.subject.name
        self.name = "" if _NO_NAME.fullmatch(names.folded(name)) else name
        units = self.subject.units or section.units
        self.units = _SYMBOLS.get(units, units)
        self.score = words.score_name(result)
        if rescaling := self.subject.rescaling:
            self.score += f" of {rescaling}"

    @property
    def score_units(self) -> str:
        """The units of the score, such as "mm²", or "" if it has none that are known."""
        score, units = self._score, self.units
        power = next(
            (p for end, p in _UNIT_POWERS.items() if type(score).__name__.endswith(end)), 0
        )
        is_changed = getattr(score, "g", None) or getattr(score, "phi_prime", None)
        if (
            not (power and units)
            or is_changed
            or score._region_set.masses
            or self.subject.rescaling
        ):
            return ""
        return units if power == 1 else f"{units}²" if units.isalpha() else f"({units})²"

    @property
    def in_score_units(self) -> str:
        return self.score_units and f", in {self.score_units}"

    def where(self, region: str) -> str:
        """Name a region in a sentence: "overall", "for rain below 1 mm", "in the range “wet”"."""
        if region == TOTAL:
            return "overall"
        if self.own_name(region):
            return f"in the range “{region}”"
        return f"for {self.name or 'outcomes'} {_FILE_OF_PERCENTILE.sub('', self.extent(region))}"

    def heading(self, region: str) -> str:
        """Name a region as a title: "Overall", "Outcomes below 10" or "wet: rain above 10 mm"."""
        if region == TOTAL:
            return "Overall"
        extent = self.extent(region)
        if self.own_name(region):
            return region + f": {self.name or 'outcomes'} {extent}" * bool(extent)
        return f"{self.name or 'Outcomes'} {extent}"

    def short(self, region: str) -> str:
        """Name a region in a table: "overall", "≥ 30 °C" or "wet"."""
        if region == TOTAL:
            return "overall"
        return self.own_name(region) or self.extent(region, briefly=True)

    def reworded(self, text: str) -> str:
        """Put the report's names for the regions into a sentence of a printed result."""
        places = {wording.place(region)[1:]: self.where(region) for region in self._regions[1:]}
        pattern = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))

        def new(found: re.Match[str]) -> str:
            return words.capital(places[found[2]]) if found[1] == "I" else places[found[2]]

        text = re.sub(rf"\b([Ii])({pattern})", new, text) if places else text
        text = re.sub(r"\bIn total\b", "Overall", text)
        return text.replace("in a region whose", "in a range whose")

    def own_name(self, region: str) -> str:
        """Return the name that the user gave a region, or "" if it is named by its thresholds."""
        is_default = re.sub(r"threshold \d+", "threshold", region) == self._terse(region)
        return "" if is_default and self.extent(region) else region

    def extent(self, region: str, *, briefly: bool = False) -> str:
        """Say which outcomes a region holds, as in "from 0 K to 10 K", if that is simple."""
        terse, at = self._terse(region), self._regions.index(region) - 1
        if found := re.fullmatch(r"([<>≥]) (.*)", terse):
            is_own = found[1] == "<" or self._score._region_set.masses
            bound = self._threshold(found[2], at if is_own else max(at - 1, 0), briefly)
            return f"{found[1] if briefly else _SIDES[found[1]]} {bound}"
        if found := re.fullmatch(r"(outside )?(.*) to (.*)", terse):
            first = max(at - 1, 0)
            low, high = (self._threshold(found[2 + end], first + end, briefly) for end in (0, 1))
            if not briefly and " in " in high:  # The file or the label is named only once.
                low = low.removesuffix(high[high.index(" in ") :])
            return f"{found[1] or 'from ' * (not briefly)}{low} to {high}"
        return ""

    def _terse(self, region: str) -> str:
        """Return the name that a region would have by default, without numbers for thresholds."""
        at, regions = self._regions.index(region) - 1, self._score._region_set
        if regions.masses:
            return name_events(regions.masses[at].knots[:1], regions.masses[at].inclusive)[0]
        return describe(regions.regions[at])

    def _threshold(self, label: str, at: int, briefly: bool) -> str:
        """Name the threshold at a position, given its `label` in a region's default name."""
        label, _, smooth = label.partition(" ")
        known = self.subject.thresholds
        what = known[at] if at < len(known) else ""
        if label != "threshold":
            text = f"{label.replace('-', '−')} {self.units}".strip()
            text += f" ({what})" * bool(what and not briefly)
        elif briefly:
            text = re.sub(r"^the | in .*", "", what or self._unknown_threshold(at))
        else:
            text = what or self._unknown_threshold(at)
        return f"{text} {smooth}".strip()

    def _unknown_threshold(self, at: int) -> str:
        count = len(self._regions) - 2 + bool(self._score._region_set.masses)
        if count < 2 and not at:
            return "the threshold"
        return f"the {('lower', 'upper')[at] if count < 3 else wording.ordinal(at + 1)} threshold"
