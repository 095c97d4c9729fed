"""One interface, `ScipyFamily`, to the several kinds of distribution object that scipy has.

`take_apart` splits a user's distribution, such as `scipy.stats.gamma(a, scale=s)`, into its family
and its arrays of parameters. The parameters then travel as operands, so they are aligned, broadcast
and chunked like any forecast. An *atom* is a possible value of a discrete distribution.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy
from scipy import stats

from tailscore._base.arrays import Float64s

Shapes: TypeAlias = Sequence[Float64s]


class ScipyFamily(ABC):
    """Distributions of z = (outcome − loc)/scale, given the values of their shape parameters."""

    discrete: bool

    @property
    def furthest(self) -> float:
        """How far from the median a tail may be followed."""
        # scipy finds some discrete CDFs by adding up an array of all the steps.
        return 2.0**22 if self.discrete else 1e300

    @abstractmethod
    def support(self, shapes: Shapes) -> Any:
        """The lowest and the highest z, which are NaN for shapes that are not allowed."""

    @abstractmethod
    def quantile(self, level: Any, shapes: Shapes) -> Any: ...

    @abstractmethod
    def tail(self, z: Float64s, upper: bool, shapes: Shapes) -> Any:
        """P(Z > z) if `upper`, or else P(Z ≤ z). For a discrete family, z is an atom."""

    def atom(self, number: Float64s) -> Float64s:
        """The possible values of a discrete family, numbered in rising order."""
        return number

    def atom_near(self, z: Float64s) -> Float64s:
        """The number of the last atom up to z, or of the next one. Rounding may decide which."""
        return np.rint(z)


class _Classic(ScipyFamily):
    """An `rv_continuous` or `rv_discrete`. `fixed` are parameters that do not vary by case."""

    def __init__(self, generator: Any, fixed: Sequence[Any] = ()) -> None:
        self._generator = generator
        self._fixed = fixed
        self.discrete = isinstance(generator, stats.rv_discrete)

    def support(self, shapes: Shapes) -> Any:
        return self._generator.support(*self._fixed, *shapes)

    def quantile(self, level: Any, shapes: Shapes) -> Any:
        return self._generator.ppf(level, *self._fixed, *shapes)

    def tail(self, z: Float64s, upper: bool, shapes: Shapes) -> Any:
        tail = (self._generator.sf if upper else self._generator.cdf)(z, *self._fixed, *shapes)
        # levy_stable gives a scalar for an array of one value.
        return np.reshape(tail, np.broadcast(z, *shapes).shape)


class _Listed(_Classic):
    """``rv_discrete(values=...)``, whose atoms need not be integers."""

    def __init__(self, generator: Any) -> None:
        super().__init__(generator)
        self._atoms = np.concatenate([[-np.inf], generator.xk, [np.inf]])
        masses = np.concatenate([[0.0], generator.pk / np.sum(generator.pk, dtype=float), [0.0]])
        self._up_to = np.cumsum(masses)
        self._beyond = np.append(np.cumsum(masses[:0:-1])[::-1], 0.0)

    @property
    def furthest(self) -> float:
        return np.inf

    def tail(self, z: Float64s, upper: bool, shapes: Shapes) -> Any:
        return (self._beyond if upper else self._up_to)[np.searchsorted(self._atoms, z)]

    def atom(self, number: Float64s) -> Float64s:
        return self._atoms[number.astype(np.intp)]

    def atom_near(self, z: Float64s) -> Float64s:
        middles = self._atoms[1:-2] / 2 + self._atoms[2:-1] / 2
        return np.asarray(np.searchsorted(middles, z) + 1.0)


class _RandomVariable(ScipyFamily):
    """The classes of scipy 1.15 and later.

    They have no public way to read all their parameters or to make a like variable with others.
    """

    def __init__(self, variable: Any, names: Sequence[str]) -> None:
        self._blueprint = _blueprint(variable)
        self._names = names
        self.discrete = _inherits(variable, "DiscreteDistribution")

    def _with(self, shapes: Shapes) -> Any:
        variable = _built(self._blueprint)
        if self._names:
            variable._update_parameters(**dict(zip(self._names, shapes, strict=True)))
        return variable

    def support(self, shapes: Shapes) -> Any:
        return self._with(shapes).support()

    def quantile(self, level: Any, shapes: Shapes) -> Any:
        return self._with(shapes).icdf(level)

    def tail(self, z: Float64s, upper: bool, shapes: Shapes) -> Any:
        variable = self._with(shapes)
        return variable.ccdf(z) if upper else variable.cdf(z)


class _Blueprint(NamedTuple):
    """A random variable's state. Copied or pickled whole, a `Normal` turns into a standard one."""

    kind: type
    attributes: dict[str, Any]


def _blueprint(value: Any) -> Any:
    """Copy the state of a random variable, and of any inside it. `_built` makes it again."""
    if _inherits(value, "Mixture", "ContinuousDistribution", "DiscreteDistribution"):
        return _Blueprint(type(value), {key: _blueprint(v) for key, v in vars(value).items()})
    return list(map(_blueprint, value)) if isinstance(value, list) else value


def _built(value: Any) -> Any:
    if isinstance(value, _Blueprint):
        variable: Any = object.__new__(value.kind)
        vars(variable).update({key: _built(v) for key, v in value.attributes.items()})
        return variable
    if isinstance(value, dict):  # so that no update reaches the caller's variable
        return value.copy()
    return list(map(_built, value)) if isinstance(value, list) else value


class Frozen(NamedTuple):
    """Distributions of any family, with methods whose argument broadcasts against them."""

    family: ScipyFamily
    shapes: Shapes
    loc: Float64s
    scale: Float64s
    origin: None = None  # whatever the family, its steps are not listed

    def ppf(self, level: Any) -> Any:
        return self.loc + self.scale * self.family.quantile(level, self.shapes)

    def tail(self, t: Any, upper: Any) -> Any:
        """The probability above `t` where `upper` is true, and up to `t` elsewhere."""
        family, z = self.family, (t - self.loc) / self.scale
        if family.discrete:
            near = family.atom_near(z)
            z = family.atom(np.where(self.loc + family.atom(near) > t, near - 1, near))
        if np.ndim(upper):
            return np.where(upper, *(family.tail(z, side, self.shapes) for side in (True, False)))
        return family.tail(z, upper, self.shapes)


def take_apart(name: str, given: Any) -> tuple[ScipyFamily, dict[str, Any], Any, Any]:
    """A distribution's family, its shape parameters by name, its loc and its scale."""
    if _inherits(given, "Mixture", "ContinuousDistribution", "DiscreteDistribution"):
        return *_take_variable_apart(name, given), 0.0, 1.0
    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        if given.shapes:
            raise TypeError(
                f"{name} is a family of distributions; give it its parameters, "
                f"as in {given.name}({given.shapes})"
            )
        given = given()
    generator = getattr(given, "dist", None)
    if not isinstance(generator, stats.rv_continuous | stats.rv_discrete):
        raise TypeError(
            f"{name} must be a scipy distribution of one variable, such as scipy.stats.gamma(2), "
            f"got {given!r:.60}; for a CDF of your own, subclass scipy.stats.rv_continuous"
        )
    names = (generator.shapes or "").replace(",", " ").split()
    values = dict(zip([*names, "loc", "scale"], given.args, strict=False)) | given.kwds
    loc, scale = values.get("loc", 0.0), values.get("scale", 1.0)
    if hasattr(generator, "xk"):
        return _Listed(generator), {}, loc, scale
    if generator.name == "poisson_binom":  # its one parameter is a list
        if np.ndim(values["p"]) > 1:
            raise ValueError(f"{name} must be a poisson_binom with one list of probabilities")
        return _Classic(generator, [values["p"]]), {}, loc, scale
    return _Classic(generator), {shape: values[shape] for shape in names}, loc, scale


def _take_variable_apart(name: str, given: Any) -> tuple[ScipyFamily, dict[str, Any]]:
    """Return the family and the parameters of a random variable of scipy 1.15 or later.

    This reads private attributes, so the result is checked against the variable's public methods.
    """
    mixed = _inherits(given, "Mixture")
    if mixed and not all(_inherits(part, "ContinuousDistribution") for part in given.components):
        raise TypeError(f"{name} must be a Mixture of continuous random variables")
    with np.errstate(all="ignore"):
        at = given.icdf(0.3)
        expected = np.broadcast_arrays(at, given.cdf(at), *given.support())
        try:
            shapes = {} if mixed else dict(given._original_parameters)
            family = _RandomVariable(given, tuple(shapes))
            _require_same_distribution(family, list(shapes.values()), expected)
        except Exception as error:
            raise TypeError(
                f"{name} is a random variable whose parameters tailscore cannot read in scipy "
                f"{scipy.__version__}; give a frozen distribution, such as scipy.stats.norm(0, 1)"
            ) from error
    return family, shapes


def _require_same_distribution(
    family: ScipyFamily, shapes: Sequence[Any], expected: Sequence[Any]
) -> None:
    """`expected` is a point, the CDF there and the ends of the support, for each case."""
    arrays = np.broadcast_arrays(*(np.asarray(values, dtype=float) for values in shapes))
    if (arrays[0].shape if arrays else ()) != expected[0].shape:
        raise ValueError("the parameters do not have the shape of the variable")
    # In reverse, so that a variable which keeps its old parameters is found out.
    at, *wanted = (np.ravel(values)[::-1] for values in expected)
    arrays = tuple(values.ravel()[::-1] for values in arrays)
    tolerance = 1e-2 if at.dtype.kind == "f" and at.itemsize < 8 else 1e-7
    rebuilt = family.tail(at.astype(float), False, arrays), *family.support(arrays)
    for got, want in zip(rebuilt, wanted, strict=True):
        if not np.allclose(got, want, rtol=tolerance, atol=tolerance, equal_nan=True):
            raise ValueError("a variable made from the parameters has another distribution")


def _inherits(value: object, *names: str) -> bool:
    """Whether `value` is of one of these classes of scipy's, which it does not export."""
    bases = type(value).__mro__
    return any(base.__name__ in names and base.__module__.startswith("scipy.") for base in bases)
