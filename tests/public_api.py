"""Describe the public API, one promise a line.

After a deliberate addition, run this and read the diff:

    python tests/public_api.py > tests/public_api.txt
"""

import inspect

import click
import polars as pl

import tailscore as ts
from tailscore._cli import main

PROTOCOLS = ("__call__", "__getitem__", "__iter__", "__len__")


def instances():
    """One of each class, with every option that could add an attribute."""
    regions = ts.Partition.rectangular([1])
    score, systems, obs = ts.SquaredError(regions=regions), {"A": [0, 2], "B": [1, 3]}, [1, 1]
    accumulator = ts.Accumulator(score)
    accumulator.update(systems["A"], obs)
    made = [
        *(regions, regions[0], score, accumulator),
        *(ts.AbsoluteError(), ts.BrierScore(), ts.LogLoss(), ts.TweedieDeviance(1)),
        *(ts.QuantileScore(0.5), ts.ExpectileScore(0.5), ts.HuberLoss(1)),
        *(ts.EnsembleCRPS(member_weights=[1, 2]), ts.CdfCRPS([0, 1]), ts.QuantileCRPS([0.5])),
        *(ts.DistributionCRPS(), ts.Normal(0, 1), ts.Logistic(0, 1), ts.Censored(ts.Normal(0, 1))),
        *(ts.compare(score, systems, obs), ts.murphy(score, systems, obs)),
        *(ts.diagnose(score, systems, obs), ts.Thresholds([1])),
        *(ts.rank(score, systems, obs), ts.History("never made.db", score)),
        ts.Study(["A"], "y"),
        ts.pair(pl.DataFrame({"value": [0.0], "obs": [1.0]}), "obs"),
    ]
    return {type(value): value for value in made}


def signature(function):
    """Names, kinds and defaults. Annotations may be sharpened without breaking a caller."""
    parameters = inspect.signature(function).parameters.values()
    kept = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(kept))


def describe_class(cls, instance):
    name = cls.__name__
    if cls is ts.Score:  # its constructor is for the package's own subclasses
        yield "class Score"
    else:
        yield f"class {name}{signature(cls)}" + " is a Score" * issubclass(cls, ts.Score)
    inherited = dir(ts.Score) if ts.Score in cls.__mro__[1:] else ()
    for member in dir(instance):
        if member.startswith("_") and member not in PROTOCOLS:
            continue
        found = getattr(cls, member, None)
        if member in inherited and found is getattr(ts.Score, member):
            continue
        if not inspect.isroutine(found):
            yield f"{name}.{member}"
        else:
            yield f"{name}.{member}{signature(found)}" + " on the class" * inspect.ismethod(found)


def describe_parameter(parameter):
    info = parameter.to_info_dict()
    words = ["/".join(info["opts"] + info["secondary_opts"])]
    if isinstance(parameter.type, click.Choice):
        words.append("|".join(parameter.type.choices))
    elif not info.get("is_flag"):
        words.append(f"<{parameter.type.name}>")
    if isinstance(info["default"], str | int | float) and info["default"] is not False:
        words.append(f"default={info['default']!r}")
    words += ["required"] * info["required"]
    words += ["repeatable"] * (info["multiple"] or info["nargs"] == -1)
    return " ".join(words)


def describe_command(name, command):
    yield name
    yield from sorted(f"{name} {describe_parameter(parameter)}" for parameter in command.params)
    for child, subcommand in sorted(getattr(command, "commands", {}).items()):
        yield from describe_command(f"{name} {child}", subcommand)


def describe():
    made = instances()
    for name in sorted(ts.__all__):
        value = getattr(ts, name)
        if inspect.isclass(value) and issubclass(value, Warning):
            yield f"class {name}({value.__base__.__name__})"
        elif inspect.isclass(value):
            yield from describe_class(value, value if value is ts.Score else made[value])
        else:
            yield name + (signature(value) if callable(value) else "")
    yield from (f"record[{key!r}]" for key in made[ts.Comparison].to_records()[0])
    yield from (f"ranking record[{key!r}]" for key in made[ts.Ranking].to_records()[0])
    yield from describe_command("$ tailscore", main)


if __name__ == "__main__":
    print(*describe(), sep="\n")
