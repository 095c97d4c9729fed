"""The report's sections of line charts: skill by lead, the differences over time, Murphy diagrams.

Each shows a few systems against the reference or, in a ranking, against the leader. A system has
the same colour throughout.
"""

from collections.abc import Iterator

import numpy as np

from tailscore._analysis.compare.cells import REGION, SYSTEM, skill_intervals
from tailscore._analysis.compare.plotting import x_positions
from tailscore._analysis.compare.timeline import Episode, contributions, find_episodes, shown_times
from tailscore._analysis.murphy.result import Murphy
from tailscore._analysis.plots.skill import SkillLine, skill_limits
from tailscore._analysis.report import words
from tailscore._analysis.report.charts import Axis, Line, Span, chart, gallery, legend
from tailscore._analysis.report.findings import ReportData, VariableData
from tailscore._analysis.report.markup import Markup, aside, left_out, table, tag
from tailscore._analysis.results.period import day_numbers
from tailscore._analysis.results.wording import NOTHING, percent
from tailscore._base import plot_style
from tailscore._base.arrays import Float64s, Integers
from tailscore._data.describe import vocabulary
from tailscore._scoring.groups.labels import combine
from tailscore._scoring.regions.partition import Partition

_MOST_RIVALS = 5
MOST_REGIONS = 12
_EPISODES, _LONGEST = 3, 7  # for each chart; in days, or in times if those are no dates
_FEWEST_RUNS = 8  # In a short period the episodes are shorter, so that it holds so many.


def rivals_of(data: ReportData) -> dict[str, int]:
    """Return the systems to set against the base, the best first, with their colours."""
    standings = data.ranked_regions[0].standings
    rivals = [own.system for own in standings if own.rank and own.system != data.base]
    # Few systems are coloured in the order given, which is the same in every variable and area.
    others = [name for name in data.result.systems if name != data.base]
    order = others if len(others) <= _MOST_RIVALS else rivals
    return {name: order.index(name) for name in rivals[:_MOST_RIVALS]}


def _selection(data: ReportData) -> str:
    """Return a sentence that says so if some systems are not drawn."""
    ranked = sum(own.rank is not None for own in data.ranked_regions[0].standings)
    return f"Only the best {_MOST_RIVALS} others are drawn." * (ranked > _MOST_RIVALS + 1)


def _sides(data: ReportData, *, up_is_better: bool = False) -> tuple[str, str]:
    worse, better = (
        f"{side} than {plot_style.short(data.base, 28)}" for side in ("worse", "better")
    )
    return (better, worse) if up_is_better else (worse, better)


def skill_by_lead(data: ReportData) -> Iterator[Markup]:
    """Yield a chart for each region, if the groups are leads."""
    if len(data.result.systems) < 2:
        return
    if not data.result.by or not (lead := data.cells.lead()):
        if data.naming.subject.lead_units:
            yield left_out("the cases were not grouped by lead")
        return
    cells, rivals = data.cells, rivals_of(data)
    if data.reference is None:
        yield left_out("skill needs a reference, and a ranking has none")
        return
    if len(cells.groups) > 1:
        yield left_out("the groups are not leads alone. Compare by the lead alone to see it")
        return
    (x, ticks), (lower, upper) = x_positions(cells, lead), skill_intervals(data.result)
    if len(np.unique(x)) < 2 or not rivals:
        yield left_out("there are not two systems with two leads")
        return
    margin = 0.04 * np.ptp(x)
    across = Axis.of(x.min() - margin, x.max() + margin, cells.title(lead), whole=not (x % 1).any())
    if ticks or len(np.unique(x)) <= 10:
        marks = enumerate(ticks) if ticks else [(at, f"{at:g}") for at in np.unique(x)]
        across = across._replace(ticks=list(marks))
    charts = []
    for _, region, _ in data.ranked_regions[:MOST_REGIONS]:
        lines = []
        for name, colour in rivals.items():
            at = np.flatnonzero(cells.having(REGION, region) & cells.having(SYSTEM, name))
            at = at[np.argsort(x[at])]
            lines.append(SkillLine(name, colour, x[at], cells.skill[at], lower[at], upper[at]))
        up = Axis.of(
            *skill_limits(lines), name=lambda v: f"{100 * v:+.6g}%".replace("-", "−") if v else "0"
        )
        drawn = [Line(o.x, o.skill, o.colour, (o.lower, o.upper), len(o.x) < 30) for o in lines]
        sides = _sides(data, up_is_better=True)
        charts.append(chart(data.naming.heading(region), across, up, drawn, sides=sides))
    yield aside(
        f"Skill is the share of {data.base}'s score that a system saves. The band is a "
        f"{100 * data.result.level:g}% interval for each lead taken alone, and may run off the "
        "chart.",
        _selection(data),
    )
    yield legend(rivals)
    yield gallery(charts)


def over_time(data: ReportData) -> Iterator[Markup]:
    """Yield a chart of the cumulative differences for each region, and a table of its episodes."""
    if not (rivals := rivals_of(data)):
        return
    source, timeline = data.ungrouped, data.result._timeline
    if source.independent:
        yield left_out(timeline.lacks_episodes)
        return
    added = {name: contributions(source, name, data.base)[1] for name in rivals}
    rows = source.totals.series().rows
    if len(rows) < 3:
        yield left_out("there are fewer than three times")
        return
    partial, caution = _partial_ends(data, rows)
    # Times within a day are summed, so that an episode is a matter of days.
    days = day_numbers(source.totals.groups.labels(rows)[-1].each())
    is_daily = days is not None and 3 <= days[-1] + 1 < len(rows)
    if days is not None and is_daily:
        starts = np.flatnonzero(np.diff(days, prepend=-1))
        with np.errstate(invalid="ignore"):
            added = {name: np.add.reduceat(own, starts, axis=-1) for name, own in added.items()}
        rows, partial = rows[starts], np.logical_or.reduceat(partial, starts)

    def when(at: int) -> str:
        (time,) = shown_times(source, rows[[at]], data.naming.subject.calendar)
        return words.moment(time)[: 10 if is_daily else None]

    def dates(episode: Episode) -> str:
        return " to ".join(dict.fromkeys([when(episode.first), when(episode.last)]))

    x, last = np.arange(len(rows), dtype=np.float64), len(rows) - 1
    ticks = [(at, plot_style.short(when(at), 16)) for at in (0, last // 2, last)]
    edges = np.flatnonzero(np.diff(partial, prepend=False, append=False)).reshape(-1, 2)
    shaded = [Span(first - 1, after - 1) for first, after in edges]
    longest = min(max(len(rows) // _FEWEST_RUNS, 1), _LONGEST)
    charts, listed = [], []
    for at, region, _ in data.ranked_regions[:MOST_REGIONS]:
        if not any(np.nan_to_num(own[at], posinf=0, neginf=0).any() for own in added.values()):
            continue
        with np.errstate(invalid="ignore"):
            lines = [Line(x, own[at].cumsum(), rivals[name]) for name, own in added.items()]
        found = [] if timeline.lacks_episodes else _largest_episodes(added, at, longest)
        spans = [
            Span(e.first - 1, e.last, dates(e) + f", {name}" * (len(rivals) > 1))
            for name, e in found
            if _stands_out(e, added[name][at])
        ]
        up = Axis.around(
            [line.y for line in lines], f"Cumulative difference{data.naming.in_score_units}"
        )
        title, across = data.naming.heading(region), Axis(0, last, ticks)
        charts.append(chart(title, across, up, lines, spans=shaded + spans, sides=_sides(data)))
        listed += [
            [data.naming.short(region), dates(e), name, words.more_or_less(e.difference), _share(e)]
            for name, e in found
        ]
    if not charts:
        yield left_out("the systems' scores never differ by a finite amount")
        return
    yield aside(
        f"A line climbs while that system does worse than {data.base}, and ends at the difference "
        "of their mean scores. A steady slope is a lasting difference, and a step is one episode.",
        _selection(data),
    )
    if caution:
        yield tag("p", caution, class_="caution")
    yield legend(rivals)
    yield gallery(charts)
    if not listed:
        yield aside(f"No episodes are marked, because {timeline.lacks_episodes}.")
        return
    noun = "day" if is_daily else data.result._period.noun.removesuffix("s")
    run = f"run of at most {longest} {noun}s" if longest > 1 else noun
    yield aside(
        f"An episode is a {run} that added most to a difference. It is numbered and marked in "
        f"yellow if it moved the line at least twice as fast as the average {noun} does. "
        "Episodes describe what happened, and carry no verdict."
    )
    header = [
        "Range",
        "When",
        "System",
        f"Effect on its mean against {data.base}",
        "Share of the difference",
    ]
    yield tag("details", tag("summary", "The table of episodes"), table(header, listed))


def _stands_out(episode: Episode, added: Float64s) -> bool:
    """Return whether an episode is a step in the line, and not a part of its slope or its noise."""
    usual = np.abs(added[np.isfinite(added)]).mean() * (episode.last - episode.first + 1)
    return bool(abs(episode.difference) >= 2 * usual)


def _largest_episodes(
    added: dict[str, Float64s], region: int, longest: int
) -> list[tuple[str, Episode]]:
    """Return the largest episodes of any system. One spell of weather is named only once."""
    every = [
        (n, e) for n, own in added.items() for e in find_episodes(own[region], _EPISODES, longest)
    ]
    chosen: list[tuple[str, Episode]] = []
    for name, new in sorted(every, key=lambda pair: -abs(pair[1].difference)):
        if all(new.last < old.first or old.last < new.first for _, old in chosen):
            chosen.append((name, new))
    return chosen[:_EPISODES]


def _share(episode: Episode) -> str:
    if np.isnan(episode.share):
        return NOTHING
    return percent(episode.share) + ", the other way" * (episode.share < 0)


def _partial_ends(data: ReportData, rows: Integers) -> tuple[np.ndarray, str]:
    """Find the first and the last times that lack some leads, and return a caution about them.

    The latest forecasts have been verified only at their short leads, where scores are small. The
    line then flattens, which looks like a change of skill. If the totals do not tell the leads
    apart, a number of cases that dwindles towards an end is the sign.
    """
    source, totals = data.source, data.source.totals
    if lead := vocabulary.named_like(source.by, "lead") or next(
        (name for name in source.by if name in data.cells.units), None
    ):
        keys, present = totals.groups.labels(), np.flatnonzero(totals.weight > 0)
        pairs = combine([keys[-1].take(present), keys[source.by.index(lead)].take(present)])[1]
        counts = np.unique(pairs[0].codes, return_counts=True)[1]
        what, why = "only some of the leads", "Scores depend on the lead, so a"
    else:
        counts = data.ungrouped.totals.n[rows]
        what, why = "fewer cases than the rest, as when long leads are not yet verified", "So a"
    usual, partial = np.quantile(counts, 0.75, method="higher"), np.zeros(len(rows), bool)
    told = []
    for name, order in (("first", slice(None)), ("last", slice(None, None, -1))):
        length = int(np.argmax(counts[order] >= (1 if lead else 0.95) * usual))
        if length and (lead or (length > 1 and counts[order][0] <= 0.6 * usual)):
            partial[order][:length] = True
            told.append(f"{name} {length:,} times" if length > 1 else f"{name} time")
    if not told:
        return partial, ""
    ends = " and the ".join(told) + (" holds" if partial.sum() == 1 else " hold")
    return partial, (
        f"The {ends} {what}. {why} change of slope there, in the grey band, is no change of skill."
    )


def by_threshold(variable: VariableData) -> Iterator[Markup]:
    """Yield the Murphy diagram, and each rival's difference from the base with its band."""
    data, murphy, naming = variable.parts[0], variable.cases.murphy, variable.naming
    if murphy is None:
        return
    rivals, level, theta = rivals_of(data), data.ranking.level, murphy.thresholds
    colours = rivals | {data.base: _MOST_RIVALS + 1}
    units = naming.subject.rescaling or naming.units
    across = Axis.of(theta[0], theta[-1], f"threshold{f' ({units})' * bool(units)}")
    lines = [Line(theta, murphy.curves[name], colour) for name, colour in colours.items()]
    up = Axis.around([line.y for line in lines], "Mean loss")
    charts = [chart("Murphy diagram", across, up, lines)]
    for rival, colour in rivals.items():
        difference, *band = murphy.difference(rival, data.base, level=level, uniform=True)
        if np.isfinite(band[0]).any():
            up = Axis.with_band(difference, band, "Difference in mean loss")
            line = Line(theta, difference, colour, (band[0], band[1]))
            charts.append(
                chart(f"{rival} against {data.base}", across, up, [line], sides=_sides(data))
            )
    yield aside(
        "The mean loss to someone who acts when the forecast passes a threshold. "
        "The lower curve is better for that decision.",
        f"A shaded band holds at all thresholds at once, with {100 * level:g}% confidence, and "
        "is drawn only where enough times differ. A wide one runs off the chart."
        * (len(charts) > 1),
        _selection(data),
        each_case_once(variable),
    )
    yield legend(colours)
    yield gallery(charts)
    yield from _weights(variable, murphy, across)


def each_case_once(variable: VariableData) -> str:
    return "This is for the cases in any of the areas, each counted once." * bool(
        variable.cases.areas
    )


def _weights(variable: VariableData, murphy: Murphy, across: Axis) -> Iterator[Markup]:
    """Yield a chart of the regions' weights, but only if they overlap."""
    regions, theta = murphy.score.regions, murphy.thresholds
    is_fixed = isinstance(regions, Partition) and not regions._region_set.knots
    if is_fixed and not variable.naming.subject.rescaling:
        assert isinstance(regions, Partition)
        weights = regions(theta.clip(*regions._region_set.domain))
        if ((weights > 0) & (weights < 1)).any():
            lines = [Line(theta, own, colour) for colour, own in enumerate(weights)]
            up = Axis.around([np.ones(1)], "Weight")
            yield gallery([chart("How the ranges share each error", across, up, lines)])
            yield legend({variable.naming.short(name): at for at, name in enumerate(regions.names)})
