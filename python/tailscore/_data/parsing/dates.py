"""Columns of text as dates and times. The order of day and month comes from the whole column."""

from datetime import timedelta

import polars as pl

from tailscore._base.options import advise, only_on_the_command
from tailscore._base.warn import warn

_CLOCK = (
    r"(?:^|[t ,_]+)(?<hour>[0-9]{1,2}):(?<minute>[0-9]{2})(?::(?<second>[0-9]{2}(?:[.,][0-9]+)?))?"
    r" ?(?<half>am|pm)? ?(?<utc>z|utc|gmt)? ?(?:(?<sign>[+-])(?<hh>[0-9]{2}):?(?<mm>[0-9]{2})?)?$"
)
# Not those, such as CST and IST, that name several zones.
_ZONES = {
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
# The clocks of the European power markets, by the name of their summer time.
_CLOCKS = {"west": "Europe/Lisbon", "cest": "Europe/Berlin", "eest": "Europe/Athens"}
_PERIOD_END = r"(:[0-9]{2}[a-z ()]*) [-–] .*[0-9]:[0-9]{2}[a-z ()]*$"
_AWAY = "|".join(zone for zone, offset in _ZONES.items() if offset != "+0000")
# The end of a time that is written in a zone other than UTC.
AWAY_FROM_UTC = rf"(?i)(:\d\d(?:\.\d+)?) ?(?:[+-](?:0[1-9]|1\d)(?::?\d\d)?|\(?(?:{_AWAY})\)?)$"
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+"
_PATTERNS = {
    "%Y": "[0-9]{4}",
    "%y": "[0-9]{2}",
    "%m": "[0-9]{1,2}",
    "%d": "[0-9]{1,2}",
    "%B": "[a-z]{3,9}",
}
_PLAIN_FORMATS = ["%Y-%m-%d", "%d-%B-%Y", "%B-%d-%Y", "%Y-%B-%d", "%d-%B-%y", "%B-%d-%y"]
_MONTH_FORMATS = ["%Y-%m", "%B-%Y", "%m-%Y", "%Y-%B"]
_RIVAL_FORMATS = [["%d-%m-%Y", "%d-%m-%y"], ["%m-%d-%Y", "%m-%d-%y"], ["%y-%m-%d"]]


class AmbiguousDatesError(ValueError):
    pass


def parse_with_format(cells: pl.Series, date_format: str) -> pl.Series:
    """Times in UTC, with null for cells that do not fit the format."""
    if "%Z" in date_format:
        cells, date_format = _with_offsets(cells, date_format)
    if "%H" in date_format and "%M" not in date_format:  # polars wants both or neither.
        cells, date_format = cells + " 00", date_format + " %M"
    try:
        times = cells.str.to_datetime(date_format, time_unit="us", strict=False)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise ValueError(
            f"{advise('ambiguous-date', 'date_format', date_format)} cannot be used: {error}"
        ) from error
    return times.dt.replace_time_zone(None)


def _with_offsets(cells: pl.Series, date_format: str) -> tuple[pl.Series, str]:
    """Offsets in place of the names of zones, which polars would pass over."""
    word = rf"(?i)(^|[^a-z])({'|'.join(_ZONES)})([^a-z]|$)"
    zones = cells.str.extract(word, 2).str.to_lowercase()
    if zones.null_count() > cells.null_count():
        if cells.str.extract(r"([A-Z]{2,4}T)\b").drop_nulls().n_unique() > 1:
            warn(
                f"column {cells.name!r} names a zone whose offset is not known, so all its times "
                "are read as written. Give offsets such as -06:00 to keep a repeated hour apart."
            )
        return cells, date_format
    for zone in zones.drop_nulls().unique():
        cells = cells.str.replace(rf"(?i)(^|[^a-z]){zone}([^a-z]|$)", f"${{1}}{_ZONES[zone]}${{2}}")
    return cells, date_format.replace("%Z", "%z")


def parse_dates(cells: pl.Series, *, partial: bool) -> pl.Series:
    """Times, in UTC if they have offsets, with null for cells that are not dates.

    With `partial`, a month or a time of day alone counts too, which is enough to put rows in order.
    """
    text = cells.str.to_lowercase().str.replace(r"([0-9]t[0-9]{2})(z?)$", "${1}:00${2}")
    if text.str.contains(r"[0-9]{8}[t_ -][0-9]").any():
        stamp = r"^([0-9]{8})[t_ -]([0-9]{2})"
        text = text.str.replace(stamp + r"([0-9]{2})([0-9]{2})", "${1} ${2}:${3}:${4}")
        text = text.str.replace(stamp + r"([0-9]{2})(z|[+-]|$)", "${1} ${2}:${3}${4}")
        text = text.str.replace(stamp + r"(z?)$", "${1} ${2}:00${3}")
    # A period, as power exchanges write one, is known by its start.
    periods, text = text, text.str.replace(_PERIOD_END, "${1}")
    if text.str.contains(r"[a-z]{3}\)?$").any():
        for zone in text.str.extract(r" \(?([a-z]{3,4})\)?$").drop_nulls().unique():
            if zone in _ZONES:
                offset = "z" if zone in ("utc", "gmt") else _ZONES[zone]
                text = text.str.replace(rf" \(?{zone}\)?$", offset)
    clock = text.str.extract_groups(_CLOCK).struct.unnest()
    day_text = (
        text.str.replace(_CLOCK, "")
        .str.replace(_WEEKDAY, "")
        .str.replace(r"([0-9])(st|nd|rd|th)\b", "${1}")
        .str.replace(r"^([0-9]{4})([0-9]{2})([0-9]{2})$", "${1}-${2}-${3}")
        .str.replace(r"^([0-9]{1,2})([a-z]{3})([0-9]{2,4})$", "${1}-${2}-${3}")
        .str.replace_all(r"[-/., 年月日]+", "-")
        .str.strip_chars("-")
    )
    spellings = day_text.unique(maintain_order=True)
    days = _days(spellings, _PLAIN_FORMATS)
    if partial:
        days = days.fill_null(_days(spellings + "-1", [f"{form}-%d" for form in _MONTH_FORMATS]))
        if (spellings == "").all():
            days = pl.Series([0]).cast(pl.Date)
    if days.has_nulls():
        days = _settle_order(spellings, days, cells.name)
    midnight = day_text.replace_strict(spellings, days).cast(pl.Datetime("us"))
    times = (midnight + _since_midnight(clock)).alias(cells.name)
    zoned = clock["utc"].is_not_null() | clock["sign"].is_not_null()
    if zoned.all() or not clock["sign"].is_not_null().any():
        return times
    # Exchanges name the zone only in the periods around a change of the clocks.
    place = [zone for name, zone in _CLOCKS.items() if periods.str.contains(rf"\({name}\)").any()]
    if len(place) != 1 or not periods.str.contains(_PERIOD_END).all():
        raise AmbiguousDatesError(
            f"column {cells.name!r} has times with a UTC offset ({cells.filter(zoned)[0]!r}) and "
            f"without ({cells.filter(~zoned)[0]!r}), so their order is unknown. Give all an offset."
        )
    warn(
        f"column {cells.name!r} names its zone in only some periods. The others are taken to be on "
        f"the same clock, {place[0]}, and all are given in UTC."
    )
    local = times.dt.replace_time_zone(place[0], ambiguous="earliest", non_existent="null")
    return times.zip_with(zoned, local.dt.convert_time_zone("UTC").dt.replace_time_zone(None))


def with_offset(in_utc: pl.Series, offset: str) -> pl.Series:
    """polars refuses times in a zone such as +05:30, so they become text that keeps it."""
    hours, minutes = offset[:3], offset[0] + (offset[3:].removeprefix(":") or "0")
    local = in_utc + timedelta(hours=int(hours), minutes=int(minutes))
    return local.dt.to_string(f"%F %T%.f{offset}")


def are_midnights(times: pl.Series) -> bool:
    return (times == times.dt.truncate("1d")).all()


def period_minutes(cells: pl.Series) -> pl.Series:
    """The minutes past whole hours that periods last, which no change of the clocks alters."""
    minutes = cells.str.extract_groups(r"[0-9]:([0-9]{2}).* [-–] [^:]*:([0-9]{2})").struct.unnest()
    start, end = minutes.cast(pl.Int64)
    return (end - start) % 60


def with_year_last_marked(cells: pl.Series) -> pl.Series:
    """Slashes in dates such as 31012020 and 12.2019, which as numbers would be out of order."""
    year, month, day = "((?:19|20)[0-9]{2})", "(0?[1-9]|1[0-2])", "(0[1-9]|[12][0-9]|3[01])"
    for pattern, marked in (
        (f"^{year}(0[1-9]|1[0-2]){day}$", "${0}"),
        (rf"^{month}\.{year}$", "${1}/${2}"),
        (f"^([0-3]?[0-9]){day}{year}$", "${1}/${2}/${3}"),
    ):
        if cells.head(1).str.contains(pattern).all() and cells.str.contains(pattern).all():
            return cells.str.replace(pattern, marked)
    return cells


def _days(text: pl.Series, formats: list[str]) -> pl.Series:
    days = pl.Series([None] * len(text), dtype=pl.Date)
    for form in formats:
        pattern = "-".join(_PATTERNS[part] for part in form.split("-"))
        shaped = text.str.contains(f"^{pattern}$")
        if shaped.any():
            days = days.fill_null(text.set(~shaped, None).str.to_date(form, strict=False))
    return days


def _settle_order(text: pl.Series, known: pl.Series, column: str) -> pl.Series:
    readings = [known.fill_null(_days(text, formats)) for formats in _RIVAL_FORMATS]
    best, *rivals = sorted(readings, key=pl.Series.null_count)
    for rival in rivals:
        if not rival.has_nulls() and (differing := (rival != best).arg_true()).len():
            row = differing[0]
            remedy = only_on_the_command(
                f"Say how they are written with {advise('ambiguous-date', 'date_format')}, such as "
                f"{advise('ambiguous-date', 'date_format', '%d/%m/%Y')}.",
                "Convert the column to dates first.",
            )
            raise AmbiguousDatesError(
                f"column {column!r}: {text[row].replace('-', '/')} could be {best[row]:%d %B %Y} "
                f"or {rival[row]:%d %B %Y}, and no other date in it tells. {remedy}"
            )
    return best


def _since_midnight(clock: pl.DataFrame) -> pl.Series:
    hour, minute, second, hh, mm = (
        pl.col(name).str.replace(",", ".").cast(pl.Float64).fill_null(0)
        for name in ("hour", "minute", "second", "hh", "mm")
    )
    valid = (hour <= 24) & (minute < 60) & (second < 61)
    half = pl.col("half")
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm"))
    offset = (hh * 60 + mm) * pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    micros = (((hour * 60 + minute - offset) * 60 + second) * 1e6).round().cast(pl.Int64)
    return clock.select(pl.when(valid).then(micros).cast(pl.Duration("us"))).to_series()
