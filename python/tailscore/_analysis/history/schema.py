"""The SQLite tables of a history. docs/history.md specifies them, and version 1 must always open.

A row of `blocks` holds the totals of one time, for up to MOST_GROUPS groups that have the same
systems. They are packed into a blob of float64s, since reading a row for each number would take
Python far longer than the comparison does. The view `totals` unpacks them exactly, in plain SQL,
for those who query the file themselves.
"""

APPLICATION_ID = int.from_bytes(b"tail")
VERSION = 1
# Positions among a group's numbers. From SUMS on come the sums of each system's regions.
COUNT, DROPPED, WEIGHT, SUMS = range(4)
# The view `totals` copies a whole blob for each number that it reads, so blobs are kept short.
MOST_GROUPS = 32
# SQLite cannot raise 2 to a power exactly. So the file stores every 32nd power of 2, and the view
# multiplies one of them by a shifted integer to get any exponent that a float64 can have.
POWERS = [(step, 2.0 ** (32 * step - 1074)) for step in range(64)]


def _number(place: object) -> str:
    """Return SQL that decodes the float64 at position `place` among a group's numbers.

    SQLite cannot cast bytes to a float. So the expression reads the sixteen hexadecimal digits into
    an integer, and multiplies out its sign, mantissa and exponent.
    """
    # Where the group starts in the blob. Each group has two counts, a weight, and then its sums.
    start = "g.key * (3 + json_array_length(blocks.systems) * (SELECT count(*) FROM regions))"
    # The bytes are little-endian but each has its high digit first, so `at ^ 1` swaps each pair.
    bits = "\n        | ".join(
        f"(instr('123456789ABCDEF', substr(digits, {at + 1}, 1)) << {4 * (at ^ 1)})"
        for at in range(16)
    )
    return f"""(
    SELECT (CASE WHEN bits < 0 THEN -1.0 ELSE 1.0 END)
      * ((bits & 0xFFFFFFFFFFFFF) + ((bits >> 52 & 2047) > 0) * 0x10000000000000)
      * (1 << ((max(bits >> 52 & 2047, 1) - 1) % 32))
      * (SELECT value FROM powers WHERE step = (max(bits >> 52 & 2047, 1) - 1) / 32)
    FROM (SELECT (
      SELECT {bits}
      FROM (SELECT hex(substr(numbers, 1 + 8 * ({place}
        + {start}), 8)) AS digits)
    ) AS bits)
  )"""


# How many observed cases two systems both lack in a cell; `other` may be `system` itself.
# The table is made when it is first needed, so a reader must not count on it.
GAPS = """CREATE TABLE IF NOT EXISTS gaps (
  time NOT NULL,
  group_id INTEGER NOT NULL,
  system INTEGER NOT NULL,
  other INTEGER NOT NULL,
  n INTEGER NOT NULL,
  PRIMARY KEY (time, group_id, system, other)
) WITHOUT ROWID"""

# What the history holds, such as its variable and units; see `contents`. Like `gaps`, the table is
# made when it is first needed.
FACTS = "CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value TEXT NOT NULL)"

STATEMENTS = [
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
    "CREATE TABLE about (score TEXT NOT NULL, time TEXT NOT NULL, keys TEXT NOT NULL)",
    "CREATE TABLE regions (id INTEGER PRIMARY KEY, name TEXT NOT NULL)",
    "CREATE TABLE systems (id INTEGER PRIMARY KEY, name TEXT NOT NULL)",
    "CREATE TABLE groups (id INTEGER PRIMARY KEY, labels TEXT NOT NULL)",
    "CREATE TABLE splits (name TEXT NOT NULL, kept TEXT NOT NULL)",
    "CREATE TABLE powers (step INTEGER PRIMARY KEY, value REAL NOT NULL)",
    """CREATE TABLE blocks (
  time NOT NULL,
  systems TEXT NOT NULL,
  groups TEXT NOT NULL,
  checksum INTEGER NOT NULL,
  numbers BLOB NOT NULL
)""",
    "CREATE INDEX blocks_by_time ON blocks (time, systems)",
    f"""CREATE VIEW totals AS SELECT
  time, groups.labels AS labels, systems.name AS system, regions.name AS region,
  CAST({_number(COUNT)} AS INTEGER) AS n,
  {_number(WEIGHT)} AS weight,
  {_number(f"{SUMS} + s.key * (SELECT count(*) FROM regions) + regions.id")} AS sum
FROM blocks
  CROSS JOIN json_each(blocks.groups) AS g CROSS JOIN groups ON groups.id = g.value
  CROSS JOIN json_each(blocks.systems) AS s CROSS JOIN systems ON systems.id = s.value
  CROSS JOIN regions""",
]
