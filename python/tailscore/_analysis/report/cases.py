"""The report's sections that come from the cases: the maps, the worst cases, and the causes."""

import base64
import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tailscore._analysis.compare.places import labels_beside_places, maps_of, place_labels
from tailscore._analysis.compare.result import Comparison
from tailscore._analysis.plots import maps
from tailscore._analysis.report import words
from tailscore._analysis.report.charts import Axis, chart, colour_key, gallery
from tailscore._analysis.report.figures import each_case_once, rivals_of
from tailscore._analysis.report.findings import PlaceMeans, VariableData
from tailscore._analysis.report.markup import Markup, aside, bullets, left_out, table, tag
from tailscore._analysis.results.wording import NOTHING, Record
from tailscore._base import plot_style
from tailscore._base.arrays import Float64s
from tailscore._base.extras import require
from tailscore._scoring.scores.ensemble import EnsembleCRPS
from tailscore._scoring.scores.quantiles import QuantileCRPS

_MOST_FINDINGS = 12
_MOST_MAPS = 12
_MOST_PIXELS = 4_000_000  # in all the maps of a report, which then take at most 2.7 MB
_SHADES = 11
WORST_CASES = 5  # in each region
# The keys of a worst case's record that are not its labels.
CASE_FIELDS = (
    "system",
    "reference",
    "obs",
    "forecast",
    "reference_forecast",
    "score",
    "reference_score",
    "difference",
)


def why(variable: VariableData) -> Iterator[Markup]:
    """Yield the findings of `diagnose`, such as a system's bias, with a note on their scope."""
    if (diagnosis := variable.cases.diagnosis) is None:
        return
    found = list(map(variable.naming.reworded, diagnosis._findings()))
    if more := len(found[_MOST_FINDINGS:]):
        found[_MOST_FINDINGS:] = [f"… and {more:,} more, in the table of causes."]
    yield from bullets(found)
    yield aside(
        variable.naming.reworded(diagnosis._scope(bool(found))),
        "Post-processing can mend a bias or a wrong spread, but not a lack of information.",
    )


def _by_place(variable: VariableData) -> PlaceMeans | None:
    """Return the means that a study summed, or those of a comparison whose groups are places."""
    result = variable.result
    if variable.cases.by_place or not isinstance(result, Comparison):
        return variable.cases.by_place
    if not place_labels(result) or labels_beside_places(result):
        return None
    ((_, places, _),) = maps_of(result)
    return PlaceMeans(places, result._table.estimates.means)


def where(variable: VariableData, variables: int) -> Iterator[Markup]:
    """Yield a map of the difference in each region. The report has so many `variables`."""
    data, found = variable.parts[0], _by_place(variable)
    if not (rivals := list(rivals_of(data))):
        return
    if found is None or not np.isfinite(found.places.x + found.places.y).any():
        if not variable.cases.left_out:
            yield left_out("no latitudes and longitudes of several places were found")
        return
    regions, systems = data.ranked_regions[:_MOST_MAPS], variable.result.systems
    drawn = rivals[: max(_MOST_MAPS // len(regions), 1) if variables == 1 else 1]
    pixels = min(_MOST_PIXELS / (variables * len(regions) * len(drawn)), 250_000)
    figures, places = [], found.places.unbroken()
    for name in drawn:
        for at, region, _ in regions:
            own, theirs = (found.means[systems.index(each), at] for each in (name, data.base))
            with np.errstate(invalid="ignore"):
                difference = own - theirs
            limit = maps.colour_limit(difference)
            title = f"{name}: " * (len(rivals) > 1) + variable.naming.heading(region)
            size = f"{words.figure(limit, 2)} {variable.naming.score_units}".strip()
            key = colour_key(
                f"{size} worse", f"{size} better", (plot_style.WORSE, plot_style.BETTER)
            )
            figures.append(tag("div", _map(title, places, difference, limit, pixels), key))
    yield aside(
        f"The difference in mean score from {data.base} at each place: blue where "
        f"{drawn[0] if len(drawn) == 1 else 'the system'} is better, and orange where it is worse. "
        "A grid is grey where no case was scored. Each map has its own scale. A single place may "
        "differ by chance, and places with large values have large differences.",
        f"Only {len(drawn)} of the {len(rivals)} best others are drawn."
        * (len(drawn) < len(rivals)),
        each_case_once(variable),
    )
    yield gallery(figures)


def _map(title: str, places: maps.Places, values: Float64s, limit: float, pixels: float) -> Markup:
    """Return a map whose cells or dots are a picture in few colours, which keeps it small."""
    canvas = require("matplotlib.backends.backend_agg", "plot").FigureCanvasAgg
    figure = require("matplotlib.figure", "plot").Figure((3.3, 2))
    ax = figure.add_axes((0, 0, 1, 1))
    ax.set_axis_off()
    maps.draw_values(ax, places, values, limit, _SHADES)
    (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
    shape = float(np.clip(places.aspect() * (north - south) / (east - west), 0.3, 1))
    figure.set_size_inches(3.3, 3.3 * shape)
    figure.set_dpi(np.sqrt(pixels / shape) / 3.3)
    picture = canvas(figure)
    picture.draw()
    image = require("PIL.Image", "plot").fromarray(np.asarray(picture.buffer_rgba())[..., :3])
    image.quantize(16, method=2, dither=0).save(file := io.BytesIO(), format="png", bits=4)
    address = "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
    x, y = Axis.of(west, east), Axis.of(south, north)
    if places.in_degrees:
        x = Axis.of(west, east, name=lambda value: maps.degrees(value, False), steps=maps.STEPS)
        y = Axis.of(south, north, name=lambda value: maps.degrees(value, True), steps=maps.STEPS)
    return chart(title, x, y, image=(address, shape))


def worst_cases(variable: VariableData) -> Iterator[Markup]:
    """Yield a table for each region, of the cases in which a system lost most."""
    data, naming = variable.parts[0], variable.naming
    found = {own.region: variable.cases.worst.get(own.region) for own in data.ranked_regions}
    if not (shown := {region: records for region, records in found.items() if records}):
        if variable.cases.worst:
            is_alone = len(variable.result.systems) < 2
            worse = (
                "has any error" if is_alone else "scores worse than the system it is set against"
            )
            yield left_out(f"no forecast {worse}")
        return
    reference = next(iter(shown.values()))[0]["reference"]
    is_spread = isinstance(variable.result.score, EnsembleCRPS | QuantileCRPS)
    units = naming.subject.rescaling or naming.units
    yield aside(
        f"The cases in which a system's score exceeded that of {reference} by most."
        if reference
        else "The cases with the highest scores.",
        "Every system has bad cases, so these are for looking into and carry no verdict.",
        f"Values are {'' if naming.subject.rescaling else 'in '}{units}." * bool(units),
        "A forecast is shown from its lowest member or quantile to its highest." * is_spread,
    )
    for region, records in shown.items():
        records = sorted(records, key=lambda own: -(own["difference"] or own["score"]))[
            :WORST_CASES
        ]
        rows = [
            _case_row(
                record, is_spread, len(variable.result.systems) > 2, naming.subject.lead_units
            )
            for record in records
        ]
        listing = table([*rows[0]], [[*row.values()] for row in rows])
        is_open = "open" * (region == next(iter(shown)))
        yield tag("details", tag("summary", naming.heading(region)), listing, open=is_open)


def _case_row(
    record: Record, is_spread: bool, names_system: bool, lead_units: Mapping[str, str]
) -> dict[str, str]:
    """Return the cells of one case by their headings. Members and quantiles show as a range."""

    def shown(value: Any) -> str:
        if isinstance(value, list):
            known = [own for own in value if not np.isnan(own)]
            return " to ".join(words.figure(pick(known)) for pick in (min, max))
        return words.figure(value)

    labels = {name: value for name, value in record.items() if name not in CASE_FIELDS}
    row = {
        name: NOTHING if value is None else words.moment(value) for name, value in labels.items()
    }
    for name, unit in lead_units.items():
        if isinstance(labels.get(name), int | float):
            row[name] += f" {unit}" + "s" * (labels[name] != 1)
    row |= {"Observed": shown(record["obs"])} | (
        {"System": record["system"]} if names_system else {}
    )
    if is_spread or not isinstance(record["forecast"], list):
        row["Its forecast" if names_system else f"Forecast of {record['system']}"] = shown(
            record["forecast"]
        )
        if record["reference"]:
            row[f"Forecast of {record['reference']}"] = shown(record["reference_forecast"])
    if record["reference"]:
        return row | {"Score": words.more_or_less(record["difference"])}
    return row | {"Score": shown(record["score"])}
