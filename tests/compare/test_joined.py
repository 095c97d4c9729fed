"""Several variables' results, joined into one."""

import pickle

import numpy as np
import pytest

import tailscore as ts
from tailscore._analysis.compare.joined import join_results


def variables(analysis, **options):
    """A wins for "heat" and loses for "rain", which has another score, regions and length."""
    random = np.random.default_rng(0)
    rain = ts.AbsoluteError(regions=ts.Partition.rectangular([0]))
    found = {}
    for name, score, days, noise in (
        ("heat", ts.SquaredError(), 300, 0.8),
        ("rain", rain, 400, 1.3),
    ):
        obs = random.normal(size=(days, 2))
        systems = {"A": random.normal(obs, noise), "B": random.normal(obs, 1)}
        found[name] = analysis(score, systems, obs, by={"lead": [24, 48]}, **options)
    return found


@pytest.mark.parametrize("analysis", [ts.compare, ts.rank])
def test_it_has_the_records_of_its_parts(analysis):
    parts = variables(analysis)
    joined = pickle.loads(pickle.dumps(join_results("variable", parts, {"heat": "K"})))
    expected = [{"variable": name} | r for name, part in parts.items() for r in part.to_records()]
    assert isinstance(joined, type(parts["heat"]))
    assert joined.to_records() == expected
    assert joined.to_pandas()["mean"].tolist() == [record["mean"] for record in expected]
    assert list(joined.to_pandas()) == list(expected[0])
    assert (joined.by, joined.n) == (("variable", "lead"), 1400)
    cube = joined.to_xarray()
    assert cube.n.dims == ("variable", "lead", "region", "system")
    assert cube.n.isel(lead=0, system=0).values.tolist() == [[300, 0, 0], [400] * 3]
    lines = str(joined).splitlines()
    assert lines[0] == "heat: SquaredError(), for values in K"
    assert sum(line.startswith(("heat  ", "rain  ")) for line in lines) == len(expected)
    assert any(line.startswith("The results disagree: A clearly beats B") for line in lines)


def test_an_adjustment_counts_the_tests_of_all_parts_even_when_nested():
    once = join_results("area", variables(ts.compare, adjust="holm", margin=0.05))
    joined = join_results("variable", {"x": once, "y": once})
    found = joined.to_pandas()
    assert found.p_adjusted.min() == pytest.approx(16 * found.p_value.min(), rel=1e-12, abs=0)
    assert joined._decision == "fail"
    assert joined.to_xarray().n.dims[:3] == ("variable", "area", "lead")


def test_the_best_are_keyed_by_variable_and_group():
    joined = join_results("variable", variables(ts.rank))
    assert joined.best()["heat", 24] == ["A"]
    assert list(joined.best("≥ 0")) == [("rain", 24), ("rain", 48)]


def test_each_part_is_drawn():
    import matplotlib.pyplot as plt

    joined = join_results("variable", variables(ts.compare))
    assert [np.ravel(own)[0].get_title("right") for own in joined.plot()] == ["heat", "rain"]
    plt.close("all")
