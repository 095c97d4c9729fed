"""Seeded damage to accumulator files. TAILSCORE_FUZZ_ROUNDS sets the length and the seed."""

import copy
import json
import os
import random
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from test_accumulator_file import INDEXES, SCORES, Y

import tailscore as ts

ROUNDS = int(os.environ.get("TAILSCORE_FUZZ_ROUNDS", "300"))
ODDITIES = [
    *(None, True, 0, 1, -1, 2, 2**63 - 1, -(2**63), 10**400, 0.5, -0.0, 1e308, 5e-324),
    *("", "nan", "inf", "region", "station", "lead", "UTC", "\ud800", "int8", "float32", "str"),
    *("datetime64[Y]", "timedelta64[M]", "datetime64[D]", "date", "bytes", "cftime[julian]"),
    *([], {}, [[]], [None], [0], [1, 1], ["a", "a"]),
]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    jobs = [(score, fcst, Y) for score, fcst in SCORES]
    for index in INDEXES:
        series = pd.Series([1.0, 2.0], index)
        grid = xr.DataArray(series).expand_dims(run=[7]).assign_coords(z=("run", [0.5]))
        jobs += [(SCORES[8][0], fcst, 0) for fcst in (series, series.to_frame(), grid)]
    path, texts = tmp_path_factory.mktemp("fuzz") / "seed.json", []
    for score, fcst, obs in jobs:
        acc = ts.Accumulator(score)
        acc.update(fcst, obs, axis=())
        acc.save(path)
        texts.append(path.read_bytes())
    return texts


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def load_or_refuse(path):
    try:
        return ts.Accumulator.load(path)
    except ValueError as error:
        assert str(error).startswith(str(path))
        return None


def test_damaged_bytes_are_refused_or_change_nothing(files, tmp_path):
    rng, path, refused = random.Random(ROUNDS), tmp_path / "file.json", 0
    for _ in range(ROUNDS):
        text = rng.choice(files)
        start = rng.randrange(len(text))
        patch = rng.choice([b"", rng.randbytes(1), str(rng.randrange(10)).encode(), b"e9", b"-"])
        path.write_bytes(text[:start] + patch + text[start + rng.choice([0, 1, 1, 9, 9999]) :])
        if (acc := load_or_refuse(path)) is None:
            refused += 1
        else:
            acc.save(path)
            assert path.read_bytes() == text
    assert refused > 0.9 * ROUNDS


def test_altered_content_is_refused_or_gives_a_working_accumulator(files, tmp_path):
    rng, path, accepted = random.Random(ROUNDS), tmp_path / "file.json", 0
    pieces = [node[key] for text in files for node, key in places(json.loads(text))]
    for _ in range(ROUNDS):
        content = json.loads(rng.choice(files))
        del content["checksum"]
        part = rng.choice([content, content["score"], content["totals"]["count"]])
        node, key = rng.choice(list(places(part)))
        alike = [piece for piece in rng.sample(pieces, 30) if type(piece) is type(node[key])]
        if rng.random() < 0.1:
            del node[key]
        else:
            node[key] = copy.deepcopy(rng.choice(rng.choice([ODDITIES, alike or ODDITIES])))
        path.write_text(json.dumps(content))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "dropped the cases|.*not supported by CF")
            if (acc := load_or_refuse(path)) is None:
                continue
            accepted += 1
            mean = np.asarray(acc.mean)
            assert not (mean < 0).any() and "Accumulator" in repr(acc)
            acc.save(path)
            twin = ts.Accumulator.load(path)
            np.testing.assert_array_equal(twin.mean, mean)
            try:
                twin.merge(acc)
            except ValueError as error:
                assert "too large" in str(error)
            else:
                np.testing.assert_array_equal(twin.count, 2 * acc.count)
    assert 0.02 * ROUNDS < accepted < 0.7 * ROUNDS
