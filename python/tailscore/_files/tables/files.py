"""One or more table files as batches of cases."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from tailscore._base import names
from tailscore._base.options import option
from tailscore._files import paths
from tailscore._files.tables.block import Block, TableFile
from tailscore._files.tables.decoding import TextFile
from tailscore._files.tables.delimited import DelimitedFile
from tailscore._files.tables.parquet import ParquetFile
from tailscore._files.tables.workbook import Workbook
from tailscore._pairing.batch import Batch, Values, join
from tailscore._pairing.long_form import gather_cases
from tailscore._pairing.request import Roles
from tailscore._parsing import numerals
from tailscore._parsing.labels import satisfies
from tailscore._parsing.reading import Reading

# Names that mark the time of a case, the most telling first.
_TIME_NAMES = [
    r"(valid|target)[a-z_ ]*(time|date)|date[_ ]?time|time[_ ]?stamp",
    r"date|datum|dt|fecha",
    r"time|[a-z_ ]+[_ ]date",
]


class Tables:
    """Files with the same columns, read as one table. `files` maps a name to show to a path."""

    def __init__(self, files: dict[str, Path], roles: Roles, reading: Reading) -> None:
        self.reading = reading
        fields = [field for forecast in roles.forecasts for field in forecast.fields]
        named = [roles.obs, *fields, roles.weights, *roles.time, *roles.by, *roles.keys]
        named += [roles.system, roles.member, roles.quantile, *(c.column for c in roles.where)]
        wanted = [name for name in named if name]
        self.files = [_open(path, name, reading, wanted) for name, path in files.items()]
        self.roles = roles = self._with_real_names(roles, wanted)
        self._patterns = [field for field in fields if names.is_pattern(field)]
        fields = [field for forecast in roles.forecasts for field in forecast.fields]
        self._numbers = _once(roles.obs, *fields, roles.weights, roles.quantile)
        self._labels = _once(*roles.time, *roles.by, *roles.keys, roles.system, roles.member)
        self.levels: list[float] | None = None
        self._whole: Batch | None = None
        if roles.is_long:
            self._whole, self.levels = gather_cases(join(list(self._rows())), roles, reading)

    def batches(self) -> Iterator[Batch]:
        """A wide table is read as it is asked for; a long one had to be read whole."""
        return self._rows() if self._whole is None else iter([self._whole])

    def whole(self) -> Batch:
        if self._whole is None:
            self._whole = join(list(self._rows()))
        return self._whole

    def observations(self) -> Values:
        return np.concatenate([batch.obs for batch in self.batches()])

    def _with_real_names(self, roles: Roles, wanted: list[str]) -> Roles:
        """The roles, with one spelling for each column and the patterns expanded."""
        columns, place = self.files[0].columns, self.files[0].name
        # Results carry the names that were typed, whatever the case of a file's header.
        typed = {
            column: name
            for name in reversed(wanted)
            for column in names.matching(name, columns)
            if not names.is_pattern(name)
        }
        columns = [typed.get(column, column) for column in columns]

        def real(name: str) -> str:
            return names.find(name, columns, place)

        obs, weights, system, member, quantile = (
            name and real(name)
            for name in (roles.obs, roles.weights, roles.system, roles.member, roles.quantile)
        )
        forecasts = []
        for forecast in roles.forecasts:
            whole = ",".join(forecast.fields)  # A column's name may have a comma in it.
            parts = (whole,) if names.matching(whole, columns) else forecast.fields
            found = [name for part in parts for name in names.find_all(part, columns, place)]
            if obs in found:
                raise ValueError(f"{option('forecast', whole)} takes in the observations, {obs!r}.")
            if forecast.family and len(found) != 2:
                raise ValueError(
                    f"{forecast.name!r} needs two columns, not {names.listing(found)}."
                )
            if len(found) > 1 and (roles.is_long or not (roles.several or forecast.family)):
                raise ValueError(
                    f"{option('forecast', whole)} gathers {names.listing(found, 4)}, but "
                    + (
                        "a long table has one column of values."
                        if roles.is_long
                        else (
                            "the score takes one value for each case. For an ensemble use "
                            f"{option('score', 'crps')}; for several systems give each its own "
                            f"{option('forecast')}."
                        )
                    )
                )
            if not forecast.family and len(set(found)) < len(found):
                twice = max(found, key=found.count)
                raise ValueError(f"{option('forecast', whole)} takes {twice!r} more than once.")
            if len(found) > len(parts):
                self.reading.note(f"{whole!r} gathers {len(found)}: {names.listing(found, 60)}.")
            name = found[0] if forecast.name == whole and len(found) == 1 else forecast.name
            forecasts.append(dataclasses.replace(forecast, name=name, fields=tuple(found)))
        keys = [real(name) for name in roles.keys]
        time, by = _once(*map(real, roles.time)), _once(*map(real, roles.by))
        if roles.ordered and not time:
            time = self._likely_time([name for name in columns if name not in by])
        if roles.is_long:
            taken = {
                obs,
                weights,
                system,
                member,
                quantile,
                *(n for f in forecasts for n in f.fields),
            }
            if shared := taken & {*time, *by}:
                raise ValueError(
                    f"{shared.pop()!r} has another part in this long table, so it cannot be given "
                    f"to {option('by')} or {option('time')}."
                )
            others = keys or [name for name in columns if name]
            keys = [name for name in _once(*others, *time, *by) if name not in taken]
        return dataclasses.replace(
            roles,
            obs=obs or "",
            forecasts=tuple(forecasts),
            weights=weights,
            time=tuple(time),
            by=tuple(by),
            where=tuple(dataclasses.replace(c, column=real(c.column)) for c in roles.where),
            system=system,
            member=member,
            quantile=quantile,
            keys=tuple(keys),
        )

    def _likely_time(self, columns: list[str]) -> list[str]:
        for pattern in _TIME_NAMES:
            for name in columns:
                if re.fullmatch(pattern, names.folded(name)) and "lead" not in names.folded(name):
                    self.reading.note(
                        f"Cases are ordered by {name!r}; {option('time')} chooses another."
                    )
                    return [name]
        self.reading.warn(
            f"no {option('time')} was given, so each case is taken to follow the one before it. If "
            "the cases are in another order, or several share a time, the intervals will be wrong."
        )
        return []

    def _rows(self) -> Iterator[Batch]:
        where = self.roles.where
        labels = _once(*self._labels, *(condition.column for condition in where))
        seen: list[set[str]] = [set() for _ in where]
        rows = kept = 0
        for file in self.files:
            self._check_patterns(file)
            own = {
                name: names.find(name, file.columns, file.name) for name in self._numbers + labels
            }
            for block in file.blocks([own[n] for n in self._numbers], [own[n] for n in labels]):
                batch = self._batch(file, block, own)
                rows += len(batch)
                if where:
                    tests = [satisfies(block.labels[own[c.column]], c) for c in where]
                    for found, (_, values) in zip(seen, tests, strict=True):
                        found |= values
                    batch = batch.take(np.flatnonzero(np.all([met for met, _ in tests], axis=0)))
                if len(batch):
                    kept += len(batch)
                    yield batch
        place = names.listing([file.name for file in self.files], 3)
        if not rows:
            raise ValueError(f"there are no rows of data below the header of {place}.")
        for condition, found in zip(where, seen, strict=True):
            if absent := [value for value in condition.values if value not in found]:
                raise ValueError(
                    f"{option('where')}: no row of {place} has {absent[0]!r} in "
                    f"{condition.column!r}. Spell the value as the file does."
                )
        if not kept:
            raise ValueError(f"no row meets all the conditions of {option('where')}.")

    def _check_patterns(self, file: TableFile) -> None:
        for pattern in self._patterns:
            ours, theirs = (len(names.matching(pattern, f.columns)) for f in (self.files[0], file))
            if ours != theirs:
                raise ValueError(
                    f"{pattern!r} fits {ours} columns of {self.files[0].name}, "
                    f"but {theirs} of {file.name}."
                )

    def _batch(self, file: TableFile, block: Block, own: dict[str, str]) -> Batch:
        lines = block.lines

        def place(row: int) -> str:
            return f"{file.name}, {file.unit} {lines[row]}"

        values = {}
        for name in self._numbers:
            column = block.numbers[own[name]].to_numpy()
            values[name] = numerals.without_sentinels(column, self.reading, f"column {name!r}")
        roles = self.roles
        forecasts = {}
        for forecast in roles.forecasts:
            columns = [values[name] for name in forecast.fields]
            as_rows = forecast.family or (roles.several and not roles.is_long)
            forecasts[forecast.name] = np.stack(columns, axis=-1) if as_rows else columns[0]
        labels = {name: block.labels[own[name]].alias(name) for name in self._labels}
        if roles.quantile:
            levels = block.numbers[own[roles.quantile]]
            labels[roles.quantile] = levels.alias(roles.quantile).fill_nan(None)
        weights = values[roles.weights] if roles.weights else None
        return Batch(values[roles.obs], forecasts, weights, labels, place)


def _once(*columns: str | None) -> list[str]:
    return [name for name in dict.fromkeys(columns) if name]


def _open(path: Path, name: str, reading: Reading, wanted: Sequence[str]) -> TableFile:
    kind = paths.kind(path)
    if kind == "parquet":
        return ParquetFile(path, name, reading)
    if kind == "xlsx":
        book = Workbook(path, name, reading, list(wanted))
        return DelimitedFile(book, dataclasses.replace(reading, delimiter=","), list(wanted), "row")
    if kind == "xls":
        raise ValueError(f"{name} is an old or an encrypted Excel file. Save it as xlsx or CSV.")
    return DelimitedFile(TextFile(path, name, reading), reading, list(wanted))
