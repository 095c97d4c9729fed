"""Pairing gridded forecasts with their observations, without loading or copying the data.

`cases.py` runs these steps, and is the place to start reading:

1. `decoding` and `fill` finish decoding each array. `systems` and `members` set out the forecasts,
   and `sampling` takes them to stations if that was asked for.
2. `valid_time` works out the times of each value, in the seconds of `calendars`, and returns a
   `TimedField`. `windows` and `time_layout` make the systems' windows and time dimensions alike.
3. `aligning` puts every array on one set of cases. It matches places with `places` and times with
   `time_matching`, and indexes with `gather`. `climate` matches climatologies by the time of year.
4. `selection` applies the `where` and `by` options.

`among_tables` prepares a grid to be compared with systems that are tables.
"""

from tailscore._data.join.grids.cases import Grids

__all__ = ["Grids"]
