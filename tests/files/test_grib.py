"""GRIB files as operational centres write them, on the 2 by 2 grid of `support.grib`."""

from pathlib import Path

import eccodes
import numpy as np
import pandas as pd
import pytest

from support.grib import monthly_mean, rain, temperature, write_grib
from support.grids import DAYS, opened_variable
from support.grids import in_scratch_folder as in_scratch_folder
from tailscore._data.files.grids import grib_index


def first_point(field, **labels):
    return opened_variable(field)[0].isel(latitude=0, longitude=0).sel(labels).values.tolist()


@pytest.mark.parametrize("edition", [1, 2])
def test_every_message_is_placed_as_eccodes_reads_it(edition, rng):
    """Only one message of each sort is given to ecCodes, so compare with asking about them all."""
    messages = []
    for start in pd.to_datetime(["1999-12-31 18:00", "2000-02-28 06:30", "2024-02-28 12:00"]):
        for hours, member in np.ndindex(3, 3):
            keys = temperature(0, start, 30 * hours, member if edition == 2 else None)[1]
            keys |= {} if edition == 2 else {"setLocalDefinition": 1, "number": member}
            messages += [(len(messages), keys), (-1, keys | {"paramId": 151})]
    write_grib("f.grib", [messages[i] for i in rng.permutation(len(messages))], edition)
    array = opened_variable("f.grib:2t")[0].isel(latitude=0, longitude=0).compute()
    assert array.size == 27
    with Path("f.grib").open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            key = lambda name, handle=handle: eccodes.codes_get(handle, name)  # noqa: E731
            if key("paramId") == 167:
                start = pd.Timestamp(f"{key('dataDate')} {key('dataTime'):04}")
                found = array.sel(time=start, step=key("endStep"), number=key("number"))
                assert found == key("average")
                assert found.valid_time == pd.Timestamp(
                    f"{key('validityDate')} {key('validityTime'):04}"
                )
            eccodes.codes_release(handle)


def test_headers_are_parsed_once_for_each_sort_of_message(monkeypatch):
    runs = [(day, hours) for day in DAYS[:4] for hours in (6, 12, 18)]
    others = [(0, temperature(0, *run)[1] | {"paramId": 151}) for run in runs]
    write_grib("f.grib", [temperature(1, *run) for run in runs] + others)
    calls, parse = [], eccodes.codes_new_from_message
    monkeypatch.setattr(eccodes, "codes_new_from_message", lambda m: calls.append(m) or parse(m))
    assert opened_variable("f.grib:t2m")[0].shape == (4, 3, 2, 2)
    assert len(calls) == 2 + 3 + 1  # each variable, each step of the wanted one, and its grid


def test_windows_of_later_runs_move_with_their_starts():
    write_grib("f.grib", [rain(1, day, 6, 18) for day in DAYS[:2]])
    array = opened_variable("f.grib")[0]
    assert list(array.window_start.values) == list(DAYS[:2] + pd.Timedelta("6h"))
    assert list(array.window_end.values) == list(DAYS[:2] + pd.Timedelta("18h"))


def test_bulletin_headers_and_padding_are_skipped():
    write_grib("a", [temperature(1, DAYS[0], 6)])
    write_grib("b", [temperature(2, DAYS[0], 12)])
    header = b"****0000012345****\nYEUZ98 KWBN 010000 GRIB data\r\r\n"
    parts = [header, Path("a").read_bytes(), bytes(4090), header, Path("b").read_bytes(), b"\r\n"]
    Path("ds.temp.bin").write_bytes(b"".join(parts))
    assert first_point("ds.temp.bin:t2m") == [1, 2]


def test_a_message_with_several_fields():
    multi = eccodes.codes_grib_multi_new()
    for value, parameter in [(3, 165), (4, 166)]:
        write_grib("one", [([[value, np.nan], [0, 0]], {"paramId": parameter})])
        handle = eccodes.codes_new_from_message(Path("one").read_bytes())
        eccodes.codes_grib_multi_append(handle, 4, multi)
    with Path("f.grib").open("wb") as file:
        eccodes.codes_grib_multi_write(multi, file)
    eccodes.codes_grib_multi_support_off()
    assert Path("f.grib").read_bytes().count(b"GRIB") == 1
    for name, value in [("10u", 3), ("v10", 4)]:
        np.testing.assert_array_equal(
            opened_variable(f"f.grib:{name}")[0], [[value, np.nan], [0, 0]]
        )


def test_edition_1_above_8_mib(rng):
    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    for key, setting in {"Ni": 2400, "Nj": 2400, "bitsPerValue": 24}.items():
        eccodes.codes_set(handle, key, setting)
    eccodes.codes_set_values(handle, rng.random(2400**2))
    message = eccodes.codes_get_message(handle)
    Path("f.grib").write_bytes(message * 2)
    assert len(message) > 1 << 24
    found = [each.spans for each in grib_index.scan(Path("f.grib"), {})]
    assert found == [((0, len(message)),), ((len(message), len(message)),)]


def probability(value, limit):
    above = {"probabilityType": 1, "scaledValueOfUpperLimit": limit, "scaleFactorOfUpperLimit": 1}
    return value, rain(0, DAYS[0], 0, 6)[1] | {"productDefinitionTemplateNumber": 9} | above


def test_probabilities_are_kept_apart_from_amounts():
    write_grib("f.grib", [probability(80, 2), rain(6, DAYS[0], 0, 6), probability(30, 254)])
    assert first_point("f.grib:tp") == 6
    assert first_point("f.grib:tp_probability_above_25.4") == 30
    write_grib("f.grib", [probability(80, 2), probability(30, 254)])
    with pytest.raises(ValueError, match=r"several forms: .tp_probability_above_0\.2., .tp_prob"):
        opened_variable("f.grib:tp")
    write_grib("f.grib", [probability(80, 2)])
    array, remarks = opened_variable("f.grib:tp")
    assert array.units == "%"
    assert "not the quantity itself, but its probability above 0.2" in remarks[0]


def test_the_spread_of_an_ensemble_is_kept_apart_from_its_mean():
    keys = {"productDefinitionTemplateNumber": 2, "paramId": 167}
    write_grib("f.grib", [(280, keys | {"derivedForecast": 0}), (2, keys | {"derivedForecast": 4})])
    assert (first_point("f.grib:t2m_mean"), first_point("f.grib:t2m_spread")) == (280, 2)


def test_one_parameter_on_two_types_of_level():
    levels = [{"paramId": 130, "typeOfLevel": kind, "level": 5} for kind in ("hybrid", "theta")]
    write_grib("f.grib", list(enumerate(levels)))
    with pytest.raises(ValueError, match="'t_hybrid', 't_theta'"):
        opened_variable("f.grib:t")
    assert first_point("f.grib:t_theta") == 1


def test_parameters_without_a_name_are_kept_apart():
    codes = {"discipline": 0, "parameterCategory": 250}
    write_grib("f.grib", [(n, codes | {"parameterNumber": n, "step": n}) for n in (1, 2)])
    assert first_point("f.grib:unknown_0_250_2") == 2


def test_an_archive_that_changes_from_edition_1_to_2():
    for edition in (1, 2):
        write_grib(f"f{edition}.grib", [temperature(edition, DAYS[edition])], edition)
    assert first_point("f?.grib") == first_point("f?.grib:2t") == [1, 2]


def test_a_file_that_lacks_the_variable_is_named():
    write_grib("f0.grib", [temperature(1, DAYS[0])])
    write_grib("f6.grib", [temperature(1, DAYS[0], 6), rain(2, DAYS[0], 0, 6)])
    assert opened_variable("f?.grib:tp")[1] == ["there is no 'tp' in 'f0.grib'."]


@pytest.mark.parametrize(("numbers", "starts"), [((0, 1), 1), ((0, 0), 2)])
def test_a_lagged_ensemble_has_one_start_unless_its_numbers_repeat(numbers, starts):
    nominal = {"localDefinitionNumber": 12, "indexingDate": 20240101, "indexingTime": 0}
    messages = []
    for start, number in zip(["2023-12-30", "2024-01-01"], numbers, strict=True):
        messages.append((1, monthly_mean(1, start, "2024-02")[1] | nominal | {"number": number}))
    write_grib("f.grib", messages, edition=1)
    array = opened_variable("f.grib")[0]
    assert array.time.size == array.step.size == starts
    assert array.time.max() == pd.Timestamp("2024-01-01")


@pytest.mark.parametrize(
    ("edition", "keys"),
    [
        (1, {"timeRangeIndicator": 3, "unitOfTimeRange": 3, "P1": 1, "P2": 2}),
        (2, {"productDefinitionTemplateNumber": 8, "typeOfStatisticalProcessing": 0,
             "indicatorOfUnitOfTimeRange": 3, "forecastTime": 1,
             "indicatorOfUnitForTimeRange": 3, "lengthOfTimeRange": 1}),
    ],
)  # fmt: skip
def test_steps_in_months_follow_the_calendar(edition, keys):
    write_grib(
        "f.grib",
        [(1, keys | {"dataDate": d, "dataTime": 0}) for d in (20230101, 20240101)],
        edition,
    )
    array = opened_variable("f.grib")[0]
    assert array.step.values.tolist() == [59 * 24, 60 * 24]
    assert list(np.diagonal(array.window_start)) == list(pd.to_datetime(["2023-02", "2024-02"]))


@pytest.mark.parametrize("by_column", [0, 1])
def test_rows_that_run_westwards(by_column):
    west = {"iScansNegatively": 1, "jPointsAreConsecutive": by_column}
    west |= {"longitudeOfFirstGridPointInDegrees": 1, "longitudeOfLastGridPointInDegrees": 0}
    longitudes = np.array([[1, 0], [1, 0]])
    write_grib("f.grib", [(longitudes.T if by_column else longitudes, west)])
    array = opened_variable("f.grib")[0]
    assert (array == array.longitude).all()


def test_spherical_harmonics_are_refused():
    handle = eccodes.codes_grib_new_from_samples("sh_pl_grib2")
    Path("f.grib").write_bytes(eccodes.codes_get_message(handle))
    with pytest.raises(ValueError, match="spherical harmonics"):
        opened_variable("f.grib")


def test_damage_anywhere_in_the_framing_is_an_error():
    write_grib("whole", [temperature(1, DAYS[0], hours) for hours in (0, 6)])
    whole = Path("whole").read_bytes()
    for length in range(len(whole) // 2 + 4, len(whole), 7):
        Path("f.grib").write_bytes(whole[:length])
        with pytest.raises(ValueError, match="cut short"):
            opened_variable("f.grib")
    Path("f.grib").write_bytes(whole[:40] + whole[41:])
    with pytest.raises(ValueError, match="byte 0 is damaged"):
        opened_variable("f.grib")
