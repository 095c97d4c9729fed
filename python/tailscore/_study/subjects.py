"""What a study knows of its variable, for the labels of plots and reports."""

from __future__ import annotations

import re
from collections.abc import Sequence

from tailscore._analysis.compare.subject import Subject
from tailscore._analysis.results.wording import ordinal
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.regions.names import describe, name_events, name_intervals
from tailscore._study.by_place import grid_positions
from tailscore._study.opening import OpenStudy
from tailscore._study.splits import Point, Split


def subject_of_study(study: OpenStudy, calendar: Sequence[Labels] | None) -> Subject:
    paired, options = study.paired, study.options
    described = paired.described
    labels = (*paired.group_names, *(own.times.lead for own in described.forecasts.values()))
    leads = {name: described.lead_unit(name) for name in labels if name}
    stated = paired.kind == "table" and described.obs.quantity.name
    return Subject(
        stated or _column(paired.observed_name),
        options.units or described.obs.quantity.units or "",
        {name: unit for name, unit in leads.items() if unit},
        _thresholds(study),
        str(options.rescaling) if options.rescaling else "",
        calendar,
        grid_positions(study, paired.group_names),
    )


def _column(field: str) -> str:
    """A field without its file."""
    return re.sub(r"[^(,]*\.\w+:", "", field)


def _thresholds(study: OpenStudy) -> list[str]:
    """Say what each threshold is, in rising order, or give "" for one that is a plain number."""
    splits, regions = study.options.splits, study.example._region_set
    are_percentiles = [[point.is_percentile for point in split.ends] for split in splits]
    if all(map(all, are_percentiles)):
        splits = tuple(sorted(splits, key=lambda split: split.ends))
    elif not regions.knots and any(map(any, are_percentiles)):
        # Numbers and percentiles were sorted together, by value. So find where the numbers went.
        numbers = {
            name_intervals([(split.start.value, split.end.value)])[0][2:]
            for split, own in zip(splits, are_percentiles, strict=True)
            if not any(own)
        }
        others = sorted(
            (s for s, own in zip(splits, are_percentiles, strict=True) if any(own)),
            key=lambda s: s.ends,
        )
        names = [name_events(own.knots[:1], True)[0] for own in regions.masses]
        lower_ends = [
            re.sub(r"^≥ | to .*", "", name) for name in names or map(describe, regions.regions[1:])
        ]
        return [
            "" if end in numbers or not others else _what(others.pop(0), ()) for end in lower_ends
        ]
    return [_what(split, study.options.split_by) for split in splits]


def _what(split: Split, by: Sequence[str]) -> str:
    if not any(point.is_percentile or point.field for point in split.ends):
        return ""
    ends = list(dict.fromkeys(_point(point, by) for point in split.ends))
    return ends[0] if len(ends) == 1 else f"a ramp from {ends[0]} to {ends[1]}"


def _point(point: Point, by: Sequence[str]) -> str:
    """Such as "the 95th percentile in each station", or "flood_level in gauges.csv"."""
    if point.is_percentile:
        return f"the {ordinal(point.value)} percentile" + f" in each {' and '.join(by)}" * bool(by)
    if not point.field:
        return f"{point.value:g}"
    source, column = re.fullmatch(r"(?:.*[/\\])?([^:\[]*):?(.*)", point.field, re.DOTALL).groups()  # type: ignore[union-attr]
    place = f" in {source}" * (not source.startswith("<"))  # Data in memory has no name.
    if level := re.search(r"\b(quantile|percentile)=(\d*\.?\d+)[,\]]", column):
        percent = float(level[2]) * (100 if level[1] == "quantile" else 1)
        return f"the {ordinal(percent)} percentile{place}"
    return f"the value of {column}{place}" if column and place else f"the threshold{place}"
