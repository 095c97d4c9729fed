"""Parses a column of text, such as "31/01/2024 06:00" or "Jan 31, 2024 6am", as dates and times.

`labels` calls this module for a column that does not hold numbers. If the user gave a format,
`parse_with_format` applies it. Otherwise `parse_dates` works the format out. It takes the order of
day and month from the whole column: 03/04/2024 is in April if 25/04/2024 occurs too, and is an
error if no date in the column settles the order. Times that state an offset or a zone are converted
to UTC, and the result never carries a zone.
"""

from datetime import timedelta

import polars as pl

from tailscore._base.options import advise, only_in_a_study
from tailscore._base.warn import warn

# The time of day at the end of a lower-case cell, with any am or pm, and any UTC offset.
_TIME_OF_DAY = (
    r"(?:^|[t ,_]+)(?<hour>[0-9]{1,2}):(?<minute>[0-9]{2})(?::(?<second>[0-9]{2}(?:[.,][0-9]+)?))?"
    r" ?(?<half>am|pm)? ?(?<utc>z|utc|gmt)? ?(?:(?<sign>[+-])(?<hh>[0-9]{2}):?(?<mm>[0-9]{2})?)?$"
)
# Abbreviations that name several zones, such as CST and IST, are left out.
_ZONE_OFFSETS = {
    **dict.fromkeys(["utc", "gmt", "z", "wet"], "+0000"),
    **dict.fromkeys(["west", "bst", "cet", "mez"], "+0100"),
    **dict.fromkeys(["cest", "mesz", "eet"], "+0200"),
    "eest": "+0300",
    "edt": "-0400",
    "est": "-0500",
    "mdt": "-0600",
    "mst": "-0700",
    "pdt": "-0700",
    "pst": "-0800",
    "aest": "+1000",
    "aedt": "+1100",
    "nzst": "+1200",
    "nzdt": "+1300",
}
# The time zones of the European power markets, by the abbreviation of their summer time.
_ZONES_BY_SUMMER_TIME = {"west": "Europe/Lisbon", "cest": "Europe/Berlin", "eest": "Europe/Athens"}
# The second half of a period such as "31.01.2024 06:00 - 31.01.2024 07:00".
_PERIOD_END = r"(:[0-9]{2}[a-z ()]*) [-–] .*[0-9]:[0-9]{2}[a-z ()]*$"
_NON_UTC_ZONES = "|".join(zone for zone, offset in _ZONE_OFFSETS.items() if offset != "+0000")
# Matches the end of a time in a zone other than UTC, such as ":00+01:00" or ":00 CET".
AWAY_FROM_UTC = (
    rf"(?i)(:\d\d(?:\.\d+)?) ?(?:[+-](?:0[1-9]|1\d)(?::?\d\d)?|\(?(?:{_NON_UTC_ZONES})\)?)$"
)
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+"
_DIRECTIVE_PATTERNS = {
    "%Y": "[0-9]{4}",
    "%y": "[0-9]{2}",
    "%m": "[0-9]{1,2}",
    "%d": "[0-9]{1,2}",
    "%B": "[a-z]{3,9}",
}
_UNAMBIGUOUS_FORMATS = ["%Y-%m-%d", "%d-%B-%Y", "%B-%d-%Y", "%Y-%B-%d", "%d-%B-%y", "%B-%d-%y"]
_MONTH_FORMATS = ["%Y-%m", "%B-%Y", "%m-%Y", "%Y-%B"]
# Day first, month first, and a two-digit year first.
_FORMATS_BY_ORDER = [["%d-%m-%Y", "%d-%m-%y"], ["%m-%d-%Y", "%m-%d-%y"], ["%y-%m-%d"]]


class AmbiguousDatesError(ValueError):
    """The dates of a column can be read in more than one way."""


def parse_with_format(cells: pl.Series, date_format: str) -> pl.Series:
    """Parse by a strftime format, to UTC. A cell that does not fit the format becomes null."""
    if "%Z" in date_format:
        cells, date_format = _zone_names_to_offsets(cells, date_format)
    # polars refuses a format that has hours but no minutes.
    if "%H" in date_format and "%M" not in date_format:
        cells, date_format = cells + " 00", date_format + " %M"
    try:
        times = cells.str.to_datetime(date_format, time_unit="us", strict=False)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise ValueError(
            f"{advise('ambiguous-date', 'date_format', date_format)} cannot be used: {error}"
        ) from error
    return times.dt.replace_time_zone(None)


def _zone_names_to_offsets(cells: pl.Series, date_format: str) -> tuple[pl.Series, str]:
    """Replace names of zones, such as CET, by their offsets, and %Z in the format by %z.

    polars accepts %Z but ignores the zone, which would merge the repeated hour at the end of summer
    time.
    """
    word = rf"(?i)(^|[^a-z])({'|'.join(_ZONE_OFFSETS)})([^a-z]|$)"
    zones = cells.str.extract(word, 2).str.to_lowercase()
    if zones.null_count() > cells.null_count():
        if cells.str.extract(r"([A-Z]{2,4}T)\b").drop_nulls().n_unique() > 1:
            warn(
                f"column {cells.name!r} names a zone whose offset is not known, so all its times "
                "are read as written. Give offsets such as -06:00 to keep a repeated hour apart."
            )
        return cells, date_format
    for zone in zones.drop_nulls().unique():
        cells = cells.str.replace(
            rf"(?i)(^|[^a-z]){zone}([^a-z]|$)", f"${{1}}{_ZONE_OFFSETS[zone]}${{2}}"
        )
    return cells, date_format.replace("%Z", "%z")


def parse_dates(cells: pl.Series, *, partial: bool) -> pl.Series:
    """Parse dates and times of unknown format. A cell that is not a date becomes null.

    Each cell is split into its day and its time of day. The days are respelled with hyphens, so
    that a few formats cover every separator, and each distinct day is parsed once.

    With `partial`, a month alone (2024-01) or a time of day alone (06:00) is accepted too, since
    that is enough to put rows in order.
    """
    with_period_ends = _with_full_times(cells.str.to_lowercase())
    # Power exchanges label a row with a period, which is represented by its start.
    text = _with_final_zones_as_offsets(with_period_ends.str.replace(_PERIOD_END, "${1}"))
    clock = text.str.extract_groups(_TIME_OF_DAY).struct.unnest()
    day_text = _hyphenated(text.str.replace(_TIME_OF_DAY, ""))
    distinct_days = day_text.unique(maintain_order=True)
    days = _parse_days(distinct_days, _UNAMBIGUOUS_FORMATS)
    if partial:
        days = days.fill_null(
            _parse_days(distinct_days + "-1", [f"{form}-%d" for form in _MONTH_FORMATS])
        )
        # Every cell is a time of day alone, so put them all on one arbitrary day.
        if (distinct_days == "").all():
            days = pl.Series([0]).cast(pl.Date)
    if days.has_nulls():
        days = _resolve_day_month_order(distinct_days, days, cells.name)
    midnight = day_text.replace_strict(distinct_days, days).cast(pl.Datetime("us"))
    times = (midnight + _since_midnight(clock)).alias(cells.name)
    has_zone = clock["utc"].is_not_null() | clock["sign"].is_not_null()
    if has_zone.all() or not clock["sign"].is_not_null().any():
        return times
    # Some times have a zone and others have none. That is accepted only from power exchanges, which
    # name the zone just in the periods around a change of the clocks.
    market_zones = [
        zone
        for name, zone in _ZONES_BY_SUMMER_TIME.items()
        if with_period_ends.str.contains(rf"\({name}\)").any()
    ]
    if len(market_zones) != 1 or not with_period_ends.str.contains(_PERIOD_END).all():
        raise AmbiguousDatesError(
            f"column {cells.name!r} has times with a UTC offset ({cells.filter(has_zone)[0]!r}) "
            "and "
            f"without ({cells.filter(~has_zone)[0]!r}), so their order is unknown. Give all an "
            "offset."
        )
    warn(
        f"column {cells.name!r} names its zone in only some periods. The others are taken to be on "
        f"the same clock, {market_zones[0]}, and all are given in UTC."
    )
    local = times.dt.replace_time_zone(market_zones[0], ambiguous="earliest", non_existent="null")
    return times.zip_with(has_zone, local.dt.convert_time_zone("UTC").dt.replace_time_zone(None))


def _with_full_times(text: pl.Series) -> pl.Series:
    """Give compact ISO times, such as 2024-01-31t06 and 20240131t0600, their minutes and colons."""
    text = text.str.replace(r"([0-9]t[0-9]{2})(z?)$", "${1}:00${2}")
    if text.str.contains(r"[0-9]{8}[t_ -][0-9]").any():
        day_and_hour = r"^([0-9]{8})[t_ -]([0-9]{2})"
        text = text.str.replace(day_and_hour + r"([0-9]{2})([0-9]{2})", "${1} ${2}:${3}:${4}")
        text = text.str.replace(day_and_hour + r"([0-9]{2})(z|[+-]|$)", "${1} ${2}:${3}${4}")
        text = text.str.replace(day_and_hour + r"(z?)$", "${1} ${2}:00${3}")
    return text


def _with_final_zones_as_offsets(text: pl.Series) -> pl.Series:
    """Replace a known zone at the end of a cell, such as " cet" or " (cet)", by its offset."""
    if text.str.contains(r"[a-z]{3}\)?$").any():
        for zone in text.str.extract(r" \(?([a-z]{3,4})\)?$").drop_nulls().unique():
            if zone in _ZONE_OFFSETS:
                offset = "z" if zone in ("utc", "gmt") else _ZONE_OFFSETS[zone]
                text = text.str.replace(rf" \(?{zone}\)?$", offset)
    return text


def _hyphenated(days: pl.Series) -> pl.Series:
    """Respell days as three parts with hyphens: "wed, jan 31st 2024" becomes "jan-31-2024"."""
    return (
        days.str.replace(_WEEKDAY, "")
        .str.replace(r"([0-9])(st|nd|rd|th)\b", "${1}")
        .str.replace(r"^([0-9]{4})([0-9]{2})([0-9]{2})$", "${1}-${2}-${3}")  # 20240131
        .str.replace(r"^([0-9]{1,2})([a-z]{3})([0-9]{2,4})$", "${1}-${2}-${3}")  # 31jan2024
        .str.replace_all(r"[-/., 年月日]+", "-")
        .str.strip_chars("-")
    )


def with_offset(in_utc: pl.Series, offset: str) -> pl.Series:
    """Write times in UTC as text in a fixed offset, such as "2024-01-31 11:30:00+05:30".

    polars has no type for times in a zone that is only an offset, so text is how the offset is
    kept.
    """
    # The sign of the offset applies to its minutes too.
    hours, minutes = offset[:3], offset[0] + (offset[3:].removeprefix(":") or "0")
    local = in_utc + timedelta(hours=int(hours), minutes=int(minutes))
    return local.dt.to_string(f"%F %T%.f{offset}")


def are_midnights(times: pl.Series) -> bool:
    return (times == times.dt.truncate("1d")).all()


def period_minutes(cells: pl.Series) -> pl.Series:
    """For periods such as "06:00 - 06:15", return their lengths in minutes, modulo an hour.

    Whole hours are left out, so that a period across a change of the clocks is as long as the
    others.
    """
    minutes = cells.str.extract_groups(r"[0-9]:([0-9]{2}).* [-–] [^:]*:([0-9]{2})").struct.unnest()
    start, end = minutes.cast(pl.Int64)
    return (end - start) % 60


def with_year_last_marked(cells: pl.Series) -> pl.Series:
    """Put slashes into dates that end with the year, such as 31012020 and 12.2019.

    They would otherwise be read as numbers, which sort in the wrong order. A column that fits
    yyyymmdd, or none of these forms, is returned unchanged.
    """
    year, month, day = "((?:19|20)[0-9]{2})", "(0?[1-9]|1[0-2])", "(0[1-9]|[12][0-9]|3[01])"
    for pattern, marked in (
        (f"^{year}(0[1-9]|1[0-2]){day}$", "${0}"),
        (rf"^{month}\.{year}$", "${1}/${2}"),
        (f"^([0-3]?[0-9]){day}{year}$", "${1}/${2}/${3}"),
    ):
        if cells.head(1).str.contains(pattern).all() and cells.str.contains(pattern).all():
            return cells.str.replace(pattern, marked)
    return cells


def _parse_days(text: pl.Series, formats: list[str]) -> pl.Series:
    """Parse hyphenated days, each by the first of `formats` that fits it. The rest are null."""
    days = pl.Series([None] * len(text), dtype=pl.Date)
    for form in formats:
        pattern = "-".join(_DIRECTIVE_PATTERNS[part] for part in form.split("-"))
        fits = text.str.contains(f"^{pattern}$")
        if fits.any():
            days = days.fill_null(text.set(~fits, None).str.to_date(form, strict=False))
    return days


def _resolve_day_month_order(text: pl.Series, known: pl.Series, column: str) -> pl.Series:
    """Fill the gaps in `known` with days such as 03-04-2024, whose order has to be worked out.

    The order that parses the most cells is used. It is an error if another order parses every cell
    too, and gives different dates.
    """
    candidates = [known.fill_null(_parse_days(text, formats)) for formats in _FORMATS_BY_ORDER]
    best, *alternatives = sorted(candidates, key=pl.Series.null_count)
    for alternative in alternatives:
        if not alternative.has_nulls() and (differing := (alternative != best).arg_true()).len():
            row = differing[0]
            remedy = only_in_a_study(
                f"Say how they are written with {advise('ambiguous-date', 'date_format')}, such as "
                f"{advise('ambiguous-date', 'date_format', '%d/%m/%Y')}.",
                "Convert the column to dates first.",
            )
            raise AmbiguousDatesError(
                f"column {column!r}: {text[row].replace('-', '/')} could be {best[row]:%d %B %Y} "
                f"or {alternative[row]:%d %B %Y}, and no other date in it tells. {remedy}"
            )
    return best


def _since_midnight(clock: pl.DataFrame) -> pl.Series:
    """Turn the groups of `_TIME_OF_DAY` into durations since midnight UTC; null if out of range."""
    hour, minute, second, hh, mm = (
        pl.col(name).str.replace(",", ".").cast(pl.Float64).fill_null(0)
        for name in ("hour", "minute", "second", "hh", "mm")
    )
    valid = (hour <= 24) & (minute < 60) & (second < 61)
    am_or_pm = pl.col("half")
    # 12 am is hour 0, and 12 pm is hour 12.
    hour = pl.when(am_or_pm.is_null()).then(hour).otherwise(hour % 12 + 12 * (am_or_pm == "pm"))
    offset = (hh * 60 + mm) * pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    micros = (((hour * 60 + minute - offset) * 60 + second) * 1e6).round().cast(pl.Int64)
    return clock.select(pl.when(valid).then(micros).cast(pl.Duration("us"))).to_series()
