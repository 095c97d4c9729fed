"""Which numbers of gridded forecasts and observations meet."""

from tailscore._pairing.grids.cases import Grids

__all__ = ["Grids"]
