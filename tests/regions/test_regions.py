"""Making weights and partitions: their checks, names, reprs, pickles and immutability."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tailscore as ts
from support.catalogue import WEIGHTS, bump, each
from support.oracle import INF
from tailscore import Partition, Weight

NAN = np.nan
NAMESPACE = {"Weight": Weight, "Partition": Partition, "inf": INF, "bump": bump, "exp": np.exp}
CALLS = [
    "Weight.rectangular(-inf, 2.5)",
    "Weight.rectangular([1, 2, 3], inf)",
    "Weight.trapezoidal(0, 1, 1, 3)",
    "Weight.piecewise_linear([0, 1, 1], [0.25, 1, 0])",
    "Weight.arctan(10)",
    "Weight.normal(0.1, scale=1e-09)",
    "Weight.logistic([1, 2, 3], scale=2).complement()",
    "Weight.from_function(bump, breakpoints=[0, 1])",
    "Partition.rectangular([0, 10])",
    "Partition.rectangular([[1, 2, 3]], names=['dry', 'wet'])",
    "Partition.trapezoidal([(35.8, 42.2)])",
    "Partition.split(Weight.arctan(1))",
    "Partition([Weight.rectangular(0, 1), Weight.rectangular(1, inf)], domain=(0, inf))",
    "Partition.normalized([bump, exp], names=['near', 'far'], domain=(-1, 5))",
]
each_call = pytest.mark.parametrize("call", CALLS)


@each_call
def test_the_repr_is_the_call(call):
    assert repr(eval(call, NAMESPACE)) == call


@each_call
def test_pickles_and_copies_are_equal_and_work(call):
    made, t = eval(call, NAMESPACE), np.array([0.5, 1, 2.5])
    for twin in (pickle.loads(pickle.dumps(made)), copy.deepcopy(made), eval(call, NAMESPACE)):
        assert (twin, hash(twin), repr(twin)) == (made, hash(made), call)
        assert_array_equal(twin(t), made(t))
    assert [eval(other, NAMESPACE) for other in CALLS].count(made) == 1


@each_call
def test_regions_are_immutable(call):
    made = eval(call, NAMESPACE)
    with pytest.raises(AttributeError, match="immutable"):
        made.names = ("a", "b")
    with pytest.raises(AttributeError, match="immutable"):
        del made.names


def test_changing_an_argument_afterwards_changes_nothing():
    knots, values, cuts = np.array([2.0, 3.0]), [0, 1], [2]
    made = [
        Weight.rectangular(knots, INF),
        Weight.normal(knots, knots),
        Weight.piecewise_linear(knots, values),
        Partition.rectangular(cuts),
        Partition.rectangular([knots]),
        Partition.trapezoidal([knots]),
    ]
    before = [(repr(one), one([2.5, 2.5]).tolist()) for one in made]
    knots[:], values[:], cuts[:] = 7, [1, 0], [9]
    assert [(repr(one), one([2.5, 2.5]).tolist()) for one in made] == before


@each("region", WEIGHTS)
def test_complements(region):
    weight, t = region.weight(), np.arange(-2, 11) / 8
    assert_allclose(weight.complement()(t), 1 - weight(t), rtol=0, atol=1e-15)
    assert weight.complement().complement() == weight
    assert_array_equal(Partition.split(weight)(t), [weight.complement()(t), weight(t)])


def test_a_cut_point_belongs_to_the_region_above():
    got = Partition.rectangular([0, 10])([-1e-300, -0.0, 0, 9.99, 10])
    assert_array_equal(got, [[1, 0, 0, 0, 0], [0, 1, 1, 1, 0], [0, 0, 0, 0, 1]])


def test_a_partition_is_a_sequence_of_weights():
    partition = Partition.trapezoidal([(0, 2), (4, 8)], names=["low", "middle", "high"])
    assert len(partition) == 3
    assert list(partition) == [partition[0], partition["middle"], partition[-1]]
    assert partition[np.int64(1)] == Weight.trapezoidal(0, 2, 4, 8)
    assert_array_equal(partition([[1, 5]]), [[[0.5, 0]], [[0.5, 0.75]], [[0, 0.25]]])
    with pytest.raises(IndexError):
        partition[3]
    with pytest.raises(KeyError, match="middle"):
        partition["centre"]


def test_normalized_weights_are_shares_of_the_sum():
    t = np.linspace(-1, 2, 7)
    expected = np.array([bump(t), np.exp(t)]) / (bump(t) + np.exp(t))
    assert_allclose(Partition.normalized([bump, np.exp])(t), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("partition", "names"),
    [
        (Partition.rectangular([10]), ("< 10", "≥ 10")),
        (Partition.rectangular(np.array([-0.5, 10])), ("< -0.5", "-0.5 to 10", "≥ 10")),
        (Partition.rectangular([0.1 + 0.2]), ("< 0.3", "≥ 0.3")),
        (Partition.split(Weight.rectangular(10, INF)), ("< 10", "≥ 10")),
        (Partition.split(Weight.rectangular(-INF, 10)), ("≥ 10", "< 10")),
        (Partition.split(Weight.rectangular(10, INF).complement()), ("≥ 10", "< 10")),
        (Partition.split(Weight.rectangular(0, 1)), ("outside 0 to 1", "0 to 1")),
        (Partition.trapezoidal([(35.8, 42.2)]), ("< 35.8…42.2", "≥ 35.8…42.2")),
        (Partition.rectangular([1], names=np.array(["dry", "wet"])), ("dry", "wet")),
    ],
    ids=str,
)
def test_names(partition, names):
    assert partition.names == names


@pytest.mark.parametrize(
    "partition",
    [
        Partition.rectangular([1e9 + 0.25, 1e9 + 0.5, 1e9 + 0.75]),
        Partition.rectangular([[1, 2], [3, 4], [5, 6]]),
        Partition.trapezoidal([(1, 1), (1, 2), (2, 2)]),
        Partition([Weight.piecewise_linear([0], [0.5])] * 2),
        Partition.normalized([np.exp, np.exp]),
        *(Partition.split(region.weight()) for region in WEIGHTS.values()),
    ],
    ids=str,
)
def test_default_names_are_distinct(partition):
    assert len(set(partition.names)) == len(partition)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        ("Weight()", TypeError, "class methods"),
        ("Weight.rectangular(2, 1)", ValueError, "a must not exceed b"),
        ("Weight.rectangular(1, 1)", ValueError, "a must be below b"),
        ("Weight.rectangular(nan, 1)", ValueError, "a must be a number"),
        ("Weight.rectangular('0', 1)", TypeError, "a must hold real numbers"),
        ("Weight.rectangular(None, 1)", TypeError, "a must"),
        ("Weight.rectangular([0, 3], [1, 2])", ValueError, r"a\[1\] is 3"),
        ("Weight.rectangular([0, 1], [1, 2, 3])", ValueError, "broadcast"),
        ("Weight.trapezoidal(0, 2, 1, 3)", ValueError, "b must not exceed c"),
        ("Weight.trapezoidal(-inf, 0, 1, 2)", ValueError, "from a to b must be finite"),
        ("Weight.trapezoidal(0, 1, 2, [3, inf])", ValueError, r"d\[1\] is inf"),
        ("Weight.piecewise_linear([1, 0], [0, 1])", ValueError, r"knots\[0\] must not exceed"),
        ("Weight.piecewise_linear([0, 1], [0, 1.5])", ValueError, r"values\[1\] is 1.5"),
        ("Weight.piecewise_linear([0, 1], [nan, 1])", ValueError, r"values\[0\] is nan"),
        ("Weight.piecewise_linear([0, 1], [1])", ValueError, "2 knots but 1 values"),
        ("Weight.piecewise_linear([], [])", ValueError, "non-empty"),
        ("Weight.normal(inf)", ValueError, "centre must be finite"),
        ("Weight.normal(nan)", ValueError, "centre must be a number"),
        ("Weight.arctan(0, 0)", ValueError, "scale must be positive"),
        ("Weight.logistic(0, [1, -1])", ValueError, r"scale\[1\] is -1"),
        ("Weight.from_function(0.5)", TypeError, "chi must be a function"),
        ("Weight.from_function(bump, breakpoints=[nan])", ValueError, "breakpoints"),
        ("Partition.rectangular([])", ValueError, "at least one"),
        ("Partition.rectangular([2, 1])", ValueError, r"cuts\[0\] must not exceed cuts\[1\]"),
        ("Partition.rectangular([1, 1])", ValueError, "increase strictly"),
        ("Partition.rectangular([inf])", ValueError, "finite"),
        ("Partition.rectangular([nan])", ValueError, r"cuts\[0\]"),
        ("Partition.rectangular('10')", TypeError, "cuts"),
        ("Partition.rectangular([1], names=['a'])", ValueError, "2 regions but 1 names"),
        ("Partition.rectangular([1], names=['a', 'a'])", ValueError, "differ"),
        ("Partition.rectangular([1], names=['a', 'total'])", ValueError, "total"),
        ("Partition.rectangular([1], names='ab')", TypeError, "names"),
        ("Partition.trapezoidal([1, 2])", ValueError, "pairs"),
        ("Partition.trapezoidal([(2, 1)])", ValueError, "must not exceed"),
        ("Partition.trapezoidal([(0, 2), (1, 3)])", ValueError, r"ramps\[1\]\[0\]"),
        ("Partition.trapezoidal([(1, 1), (1, 1)])", ValueError, r"ramps\[1\] repeats"),
        ("Partition.split(10)", TypeError, "Partition.rectangular"),
        ("Partition([0, 10])", TypeError, "Partition.rectangular"),
        ("Partition([])", ValueError, "at least one"),
        ("Partition([Weight.rectangular(-inf, inf)], domain=(1, 0))", ValueError, "domain"),
        ("Partition.normalized([])", ValueError, "at least one"),
    ],
)
def test_bad_parameters(call, error, words):
    with pytest.raises(error, match=words):
        eval(call, NAMESPACE | {"nan": NAN})


BELOW, ABOVE = Weight.rectangular(-INF, 1), Weight.rectangular(1, INF)


@pytest.mark.parametrize(
    "weights",
    [
        [BELOW],
        [BELOW, ABOVE, ABOVE],
        [BELOW, Weight.rectangular(np.nextafter(1, 2), INF)],
        [BELOW, Weight.rectangular(np.nextafter(1, 0), INF)],
        [BELOW, Weight.rectangular(1, 1e300)],
        [BELOW, Weight.rectangular([1, 1, 2], INF)],
        [BELOW, Weight.piecewise_linear([1, 1], [0, 0.999999])],
        [BELOW, Weight.normal(1, 1e-9)],
        [Weight.trapezoidal(-INF, -INF, 0, 2), Weight.trapezoidal(0, 3, INF, INF)],
        [Weight.normal(0).complement(), Weight.logistic(0)],
        [Weight.arctan(5e8, 1e-3).complement(), Weight.arctan(5e8, 1.001e-3)],
        [Weight.from_function(bump), Weight.rectangular(-INF, INF)],
    ],
    ids=str,
)
def test_weights_that_do_not_sum_to_one(weights):
    with pytest.raises(ValueError, match="sum to 1"):
        Partition(weights)


def test_weights_of_different_kinds_that_sum_to_one():
    falling = Weight.from_function(lambda t: (1 - np.tanh(t / 2)) / 2)
    parts = ts.AbsoluteError(regions=Partition([falling, Weight.logistic(0)]))(3, -3)
    assert_allclose(parts, [3, 3], rtol=1e-8)


def test_weights_need_to_sum_to_one_only_on_the_domain():
    halves = [Weight.rectangular(0, 0.5), Weight.rectangular(0.5, 1)]
    score = ts.AbsoluteError(regions=Partition(halves, domain=(0, 1)))
    assert_array_equal(score([0, 1, NAN], [1, 1, 0]), [[0.5, 0, NAN]] * 2)
    with pytest.raises(ValueError, match="domain"):
        Partition(halves)
    with pytest.raises(ValueError, match="sum to 1"):
        Partition(halves, domain=(0, 1.001))
