"""Checks of the numbers that Python's functions take. On the command line, click makes them."""

from numbers import Integral, Real

from polcover.errors import InputError

LARGEST_SEED = 2**32 - 1


def check_range(name: str, value: object, low: float, high: float, whole: bool = False) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral if whole else Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a {'whole ' * whole}number from {low:,} to {high:,}, not {value!r}")
