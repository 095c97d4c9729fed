"""Everything that a study can be told, defined once.

Each field of `Options` holds a parsed value, and its `Option` says how the value is written and
what it means. The command makes its options from these, so `lead_unit` here is its "lead-unit".
In a description, a word in backticks is the name of another option.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from tailscore._analysis.inference.methods import TITLES, Method, as_method
from tailscore._analysis.inference.multiplicity import ADJUSTMENTS
from tailscore._base.names import find
from tailscore._base.options import OptionError
from tailscore._data.join.request import ForecastFields
from tailscore._data.parsing.conditions import as_seconds, parse_conditions
from tailscore._data.parsing.reading import Condition
from tailscore._data.parsing.unit_conversion import checked_units
from tailscore._scoring.scores.base import Score
from tailscore._study import in_memory, spellings
from tailscore._study.areas import Area, parse_area
from tailscore._study.rescaling import Rescaling
from tailscore._study.splits import Split, parse_split, parse_threshold

# The headings under which the command's help lists the options.
DATA, SCORE, GROUPS, COMPARISON = "Data", "Score", "Groups", "Comparison"
LONG, PAIRING = "Long tables, and dimensions of grids", "Pairing"
READING, OTHER = "Reading files", "Other"

MAX_LAG = MAX_DRAWS = 1_000_000


@dataclass(frozen=True)
class Option:
    """How one option is written. Without `parse`, `choices` or `limits`, it is plain text."""

    heading: str
    placeholder: str | None  # stands for the value in the help
    description: str
    default: Any = None  # as a user would write it; False makes the option a switch
    # It refuses bad text with a ValueError. If the values have names, it takes the name first.
    parse: Callable[..., Any] | None = None
    choices: tuple[str, ...] = ()
    limits: tuple[int, int | None] | None = None  # of a whole number
    repeatable: bool = False
    # If each value has a name, as in "AI=ai.zarr": what the command calls one of them.
    singular: str | None = None
    separator: str | None = None  # between the parts of a value, which may also be a list
    names_sources: bool = False  # whether it may hold paths, or in Python data in memory

    def parsed(self, written: Any) -> Any:
        """Parse what `written.checked` gives, or None for the default."""
        if self.singular:
            return tuple(self._parsed_value(own, name) for name, own in (written or {}).items())
        if self.repeatable:
            return tuple(map(self._parsed_value, written or ()))
        return self._parsed_value(self.default if written is None else written)

    def _parsed_value(self, written: Any, *name: str) -> Any:
        if written is None or self.limits or self.default is False:
            return written
        if isinstance(written, Score):
            return spellings.ScoreObject.of(written)
        if self.separator and not self.parse:
            parts = written if isinstance(written, list) else str(written).split(self.separator)
            return tuple(str(part).strip() for part in parts)
        if isinstance(written, list):
            # A final comma tells a list of one number from a count.
            written = str(self.separator).join(map(str, written)) + "," * (
                len(written) == 1 and self.separator == ","
            )
        try:
            return self.parse(*name, str(written)) if self.parse else str(written)
        except ValueError as error:
            raise ValueError(f"{str(written)!r:.200}: {error}.") from error


def _option(heading: str, placeholder: str | None, description: str, **more: Any) -> Any:
    return dataclasses.field(metadata={"option": Option(heading, placeholder, description, **more)})


@dataclass(frozen=True)
class Options:
    """The parsed options of a study. Make one with `Options.of`."""

    files: tuple[str, ...] = _option(
        DATA,
        "FILE",
        "The files in which a bare column or variable is found.",
        repeatable=True,
        names_sources=True,
    )
    obs: str = _option(
        DATA,
        "COLUMN",
        "The observations: a column or a variable, or FILE:COLUMN if they are in a file apart.",
        names_sources=True,
    )
    forecasts: tuple[ForecastFields, ...] = _option(
        DATA,
        "[NAME=]COLUMN",
        "A system, also as NAME=FILE:COLUMN; repeat it for more. "
        "'ens=m*' or ens=a,b,c gathers members, and "
        "'emos=normal(mu,sd)' is one of the distributions below.",
        parse=spellings.parse_forecast,
        repeatable=True,
        singular="forecast",
        names_sources=True,
    )
    variables: tuple[str, ...] = _option(
        DATA,
        "[NAME=]FIELD",
        "A variable to verify, as t2m or 'wind=hypot(u10,v10)'; repeat it for more. A file that is "
        "named without a column gives each variable's field. Variables are never pooled.",
        parse=lambda name, _: name,
        repeatable=True,
        singular="variable",
    )
    weights: str | None = _option(
        DATA,
        "COLUMN",
        "Case weights. On a grid, cell-area gives each cell's true area, and coslat the cosine of "
        "its latitude.",
        names_sources=True,
    )
    where: tuple[tuple[Condition, ...], ...] = _option(
        DATA,
        "COLUMN=VALUE",
        "Keep only these cases. Also COLUMN=A,B, COLUMN!=A, 'lead<=48h', 'date>=2024-03' and "
        "'35<=lat<=75', joined by and.",
        parse=parse_conditions,
        repeatable=True,
    )
    units: str | None = _option(
        DATA,
        "UNITS",
        "Convert forecasts, observations and files of thresholds to these units, such as degC or "
        "mm, from those that they state. Numbers in options are in these units.",
        parse=checked_units,
    )

    score: spellings.ScoreChoice = _option(
        SCORE,
        "SCORE",
        f"By default squared-error. The scores are {spellings.SCORE_FORMS}",
        parse=spellings.parse_score,
        default="squared-error",
    )
    split: tuple[Split, ...] = _option(
        SCORE,
        "AT",
        "Where regions meet: a cut (10), a ramp (35.8:42.2), a percentile of the observations "
        "(p95), a smooth step (normal:10:2), or values by station or cell (FILE:COLUMN, or "
        "FILE:LOW:HIGH for a ramp). Repeat it for more regions.",
        parse=parse_split,
        separator=":",
        names_sources=True,
        repeatable=True,
    )
    threshold: tuple[Split, ...] = _option(
        SCORE,
        "AT",
        "In place of `split`, score only a warning level: 50, p95 or FILE:COLUMN. Repeat it for "
        "more. '100*4' has a weight of 4. With >= before every level, as in '>=50', the level "
        "itself counts as the event. With crps these are Brier scores, and with quantile:LEVEL "
        "their total is the FIRM score.",
        parse=parse_threshold,
        names_sources=True,
        repeatable=True,
    )
    split_by: tuple[str, ...] = _option(
        SCORE,
        "KEY",
        "Take the percentiles of `split` or `threshold` for each station, month or season.",
        repeatable=True,
    )
    names: tuple[str, ...] | None = _option(
        SCORE, "NAME,NAME", "Names for the regions, from the lowest up.", separator=","
    )
    scale: str | None = _option(
        SCORE,
        "FILE:COLUMN",
        "Divide forecasts, observations and thresholds by a value for each series, as MASE does.",
        names_sources=True,
    )
    transform: str | None = _option(
        SCORE,
        None,
        "Score on this scale. It is for quantile scores, the absolute error, and the CRPS of "
        "members or quantiles. Regions are given and named in the original units.",
        choices=("log1p", "log", "sqrt"),
    )
    censor: tuple[float, float] | None = _option(
        SCORE,
        "LOW[:HIGH]",
        "Censor distributions at these bounds: 0 for rain.",
        parse=spellings.parse_bounds,
        separator=":",
    )
    level_weights: Any = _option(
        SCORE,
        "WEIGHTS",
        "For the CRPS of quantiles: a weight for each level, as in 1,2,4; or upper, lower, tails "
        "or centre, to stress that part of each forecast.",
        parse=spellings.parse_level_weights,
        separator=",",
    )
    potential: bool = _option(
        SCORE,
        None,
        "Compare the information in single runs and ensembles: score each by the CRPS after "
        "recalibrating it on every series apart. Ensembles enter through their means.",
        default=False,
    )
    value: bool = _option(
        SCORE,
        None,
        "Give each system's value, in place of the differences: the share saved of the loss of "
        "the best constant forecast. With brier, a threshold is a cost-loss ratio.",
        default=False,
    )
    thresholds: Any = _option(
        SCORE,
        "SPEC",
        "A count (500 by default), a list (0,5,10), START:STOP:COUNT, or exact.",
        parse=spellings.parse_thresholds,
        separator=",",
        default=500,
    )

    by: tuple[str, ...] = _option(
        GROUPS,
        "COLUMN",
        "Report each value apart, such as each station. The lead, month, season, year and hour "
        "are worked out from the times, if no column has that name.",
        repeatable=True,
    )
    areas: tuple[Area, ...] = _option(
        GROUPS,
        "NAME=CONDITION",
        "Report a named subset apart, as 'north=lat>=20' or 'land=static.nc:lsm>0.5 and lat>0'; "
        "repeat it for more. Areas may overlap.",
        parse=parse_area,
        repeatable=True,
        singular="area",
        names_sources=True,
    )

    time: tuple[str, ...] = _option(
        COMPARISON,
        "COLUMN",
        "What orders the cases; repeat it for a date and an hour. Cases at one time are pooled.",
        repeatable=True,
    )
    reference: str | None = _option(
        COMPARISON, "NAME", "The system that the others are set against; by default the last."
    )
    method: str = _option(
        COMPARISON,
        "METHOD",
        "How intervals allow for correlation in time: ewc (with nothing to tune), "
        "ewc-skew (which holds better in the tails), sequential (which may be looked at "
        "every day), newey-west, hln, iid or bootstrap. By default {default}.",
        choices=tuple(TITLES),
        default="ewc",
    )
    adjust: str | None = _option(
        COMPARISON,
        None,
        "Allow for testing many groups and regions: holm bounds the chance of any false "
        "verdict, and fdr their share.",
        choices=tuple(ADJUSTMENTS),
    )
    margin: float | None = _option(
        COMPARISON,
        "SHARE",
        "Gate a release: with 5%, a system passes if it is clearly at most 5% worse than the "
        "reference. The exit status is 3 if any record fails, or else 4 if any is undecided.",
        parse=spellings.parse_margin,
    )
    independent: str | None = _option(
        COMPARISON,
        "COLUMN",
        "Take these series, and not the times, as independent. It suits many series at few times.",
    )
    cases: str = _option(
        COMPARISON,
        None,
        "With common, the default, a case that any system misses is dropped for all. With "
        "pairwise, each pair of systems meets on the cases that both have.",
        choices=("common", "pairwise"),
        default="common",
    )
    level: float = _option(
        COMPARISON,
        "LEVEL",
        "The confidence level: 0.95 by default.",
        parse=spellings.parse_level,
        default=0.95,
    )
    lag: int | None = _option(
        COMPARISON,
        "N",
        "For newey-west, hln and bootstrap: how many times apart errors may be correlated.",
        limits=(0, MAX_LAG),
    )
    draws: int | None = _option(COMPARISON, "N", "Bootstrap resamples.", limits=(1, MAX_DRAWS))
    seed: int | None = _option(
        COMPARISON, "N", "For random draws; without it, every run agrees.", limits=(0, None)
    )

    system: str | None = _option(LONG, "COLUMN", "What names the system.")
    member: str | None = _option(LONG, "COLUMN", "What numbers the ensemble members.")
    quantile: str | None = _option(LONG, "COLUMN", "What holds the quantile levels.")
    system_from: str | None = _option(
        LONG,
        None,
        "Each file, or each file's folder, is a system of that name.",
        choices=("file", "folder"),
    )

    key: tuple[str, ...] = _option(
        PAIRING,
        "COLUMN",
        "A column to match forecasts and observations on; by default, the labels that both have. "
        "In one long table, a column that identifies a case; by default, all the others do.",
        repeatable=True,
    )
    rename: tuple[tuple[str, str], ...] = _option(
        PAIRING,
        "OLD=NEW",
        "What the forecasts call OLD, the observations call NEW.",
        parse=spellings.parse_renaming,
        repeatable=True,
    )
    lead: str | None = _option(
        PAIRING, "COLUMN", "What holds the lead, which is added to the time of issue."
    )
    lead_unit: str | None = _option(
        PAIRING,
        "UNIT",
        "For leads that state none: minutes, hours, days, weeks, months or years. With months or "
        "years, a lead that is worked out from a table's two dates is counted on the calendar.",
        choices=("minutes", "hours", "days", "weeks", "months", "years"),
    )
    time_is: str | None = _option(
        PAIRING,
        None,
        "Whether a forecast's time is when it starts or when it is valid.",
        choices=("start", "valid"),
    )
    at: str | None = _option(
        PAIRING, None, "How a grid is taken to stations.", choices=("nearest", "linear")
    )
    within: float | None = _option(
        PAIRING,
        "TIME",
        "Let each observation meet the nearest valid time, if that is no further than this: 10min.",
        parse=as_seconds,
    )
    deaccumulate: bool = _option(
        PAIRING,
        None,
        "Turn totals since the start into totals over the observations' windows.",
        default=False,
    )

    missing: tuple[str, ...] = _option(
        READING, "VALUE", "A value that means missing, such as -9999.", repeatable=True
    )
    decimal: str | None = _option(READING, None, "The decimal mark.", choices=(".", ","))
    date_format: str | None = _option(READING, "FORMAT", "How dates are written, such as %d/%m/%Y.")
    delimiter: str | None = _option(
        READING,
        "CHARACTER",
        "What separates cells; also tab or space.",
        parse=spellings.parse_delimiter,
    )
    encoding: str | None = _option(
        READING, "NAME", "The encoding of text, such as cp1252.", parse=spellings.parse_encoding
    )
    skip_line: tuple[int, ...] = _option(
        READING,
        "N",
        "Leave out line N of each file, such as a row of units.",
        limits=(1, None),
        repeatable=True,
    )
    exact_labels: bool = _option(
        READING,
        None,
        "Take labels as written: north is not North, and Total is not a sum.",
        default=False,
    )
    sheet: str | None = _option(READING, "NAME", "The sheet of a workbook.")

    strict: bool = _option(
        OTHER,
        None,
        "Make every doubt about the data an error, before anything is written.",
        default=False,
    )
    threads: int | None = _option(OTHER, "N", "How many threads to use.", limits=(1, 1024))
    scheduler: str | None = _option(
        OTHER,
        "ADDRESS",
        "Run on the dask cluster whose scheduler is here, as in tcp://host:8786. Its workers must "
        "see the files at the same paths.",
    )

    # The rest is not written as options.
    data: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # see `in_memory`
    variable: str | None = None  # if these are the options of one variable of a study

    @classmethod
    def of(cls, written: Mapping[str, Any]) -> Options:
        """Parse options as `written.checked` gives them. The others take their defaults."""
        data: dict[str, Any] = {}
        parsed = {}
        for name, option in OPTIONS.items():
            try:
                value = written.get(name)
                parsed[name] = option.parsed(in_memory.with_names(value, name, data))
            except ValueError as error:
                raise OptionError(f"{name}: {error}") from error
        return cls(**parsed, data=data)

    @property
    def splits(self) -> tuple[Split, ...]:
        """Warning levels are read, looked up and stored just as the boundaries of regions are."""
        return self.split + self.threshold

    @property
    def rescaling(self) -> Rescaling:
        return Rescaling(self.scale, self.transform)

    def with_threshold_fields(self, change: Callable[[str], str]) -> Options:
        """The options with a change made to each field that holds thresholds."""

        def changed(own: Split) -> Split:
            start, end = (p._replace(field=p.field and change(p.field)) for p in own.ends)
            return own._replace(start=start, end=end)

        split, threshold = (tuple(map(changed, own)) for own in (self.split, self.threshold))
        return dataclasses.replace(self, split=split, threshold=threshold)

    def reference_among(self, systems: Iterable[str]) -> str:
        """The reference as the data spell it. By default it is the last of the systems."""
        if self.reference is None:
            return list(systems)[-1]
        return find(self.reference, list(systems), "the comparison", "system")

    def inference(self) -> Method:
        """How a comparison's intervals are made."""
        settings = self.lag, self.level, self.seed, self.draws, self.adjust, self.margin
        return as_method(self.method, *settings).across_series(self.independent)


OPTIONS: dict[str, Option] = {
    field.name: field.metadata["option"] for field in dataclasses.fields(Options) if field.metadata
}
# A variable may have its own options for the data and the score, but its records must be grouped
# and tested like those of the others.
FOR_EACH_VARIABLE = ["time"] + [
    name
    for name, option in OPTIONS.items()
    if option.heading in (DATA, SCORE, LONG, PAIRING, READING) and name != "variables"
]
