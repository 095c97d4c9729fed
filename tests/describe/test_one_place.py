"""Only `_data/describe/` interprets the name or the attributes of a column or a coordinate."""

import ast
from pathlib import Path

import tailscore

PACKAGE = Path(tailscore.__file__).parent
FILES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}
OUTSIDE = {name: tree for name, tree in FILES.items() if not name.startswith("_data/describe/")}
RULES_OF_NAMES = {"role_of", "RARER_LEADS", "STANDARD_NAMES"}
ATTRIBUTES_OF_MEANING = {
    *("standard_name", "cell_methods", "cf_role", "grid_mapping_name", "positive", "axis"),
    *("GRIB_stepType", "GRIB_dataType", "GRIB_gridType", "units"),
}
# A score is given arrays that were never described, and these files only warn about them.
WARN_ONLY = {f"_scoring/inputs/{n}.py" for n in ("labelled/times", "labelled/places", "units")}
# These turn what a format stores, such as "days since 2000-01-01", into values and CF attributes.
DECODERS = ("_data/files/grids/", "_data/join/grids/decoding.py")


def attributes_read(tree):
    """The keys in `x.attrs[key]`, `x.attrs.get(key)` and `key in x.attrs`."""
    for node in ast.walk(tree):
        match node:
            case ast.Subscript(value=holder, slice=ast.Constant(key), ctx=ast.Load()):
                pass
            case ast.Call(func=ast.Attribute(holder, "get"), args=[ast.Constant(key), *_]):
                pass
            case ast.Compare(left=ast.Constant(key), comparators=[holder]):
                pass
            case _:
                continue
        if "attrs" in ast.unparse(holder):
            yield key


def test_the_check_sees_each_way_of_reading_an_attribute():
    code = 'a.attrs["x"]; b.attrs.get("y", 1); "z" in attrs; c.attrs["w"] = 1'
    assert sorted(attributes_read(ast.parse(code))) == ["x", "y", "z"]
    assert {"standard_name", "cf_role"} <= set(attributes_read(FILES["_data/describe/grids.py"]))


def test_nothing_else_asks_what_a_name_suggests():
    users = {
        name
        for name, tree in OUTSIDE.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and RULES_OF_NAMES & {n.name for n in node.names}
    }
    assert users <= WARN_ONLY


def test_nothing_else_reads_an_attribute_for_its_meaning():
    readers = {
        name: found
        for name, tree in OUTSIDE.items()
        if name not in WARN_ONLY and not name.startswith(DECODERS)
        if (found := ATTRIBUTES_OF_MEANING & set(attributes_read(tree)))
    }
    assert not readers
