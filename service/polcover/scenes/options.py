"""What a caller can say of a scene where its file does not."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple, get_args

from polcover import matrices
from polcover.advice import option
from polcover.errors import InputError
from polcover.geo.windows import Shape
from polcover.scenes.dates import Period, parse_period

Units = Literal["power", "amplitude", "db"]
UNITS: tuple[Units, ...] = get_args(Units)
LARGEST_GAIN_DB = 200.0


class SceneOptions(NamedTuple):
    """The optional arguments of `open_scene`, in its order."""

    matrix: str | None = None
    looks: Shape | None = None
    size: Shape | None = None
    units: str | None = None
    gain_db: float | None = None
    channels: str | Sequence[str] | None = None
    frequency: str | None = None
    dates: str | None = None
    scale: float | None = None

    def checked_units(self) -> Units | None:
        if self.units is None:
            return None
        if found := [units for units in UNITS if units == self.units.strip().lower()]:
            return found[0]
        raise InputError(f"unknown units {self.units[:40]!r}; use one of {', '.join(UNITS)}")

    def checked_gain_db(self) -> float | None:
        if self.gain_db is not None and not (math.isfinite(self.gain_db) and abs(self.gain_db) <= LARGEST_GAIN_DB):
            raise InputError(
                f"the gain must be from -{LARGEST_GAIN_DB:g} to {LARGEST_GAIN_DB:g} dB, not {self.gain_db}"
            )
        return self.gain_db

    def checked_scale(self) -> float | None:
        if self.scale is not None and not 0 < self.scale < math.inf:
            raise InputError(f"the scale must be a positive number, such as 0.1, not {self.scale}")
        return self.scale

    @property
    def period(self) -> Period:
        return parse_period(self.dates)

    @property
    def band_names(self) -> list[str]:
        """A query string turns the plus of VV+VH into a space."""
        if not isinstance(self.channels, str | None):
            return [str(name).strip() for name in self.channels]
        text = (self.channels or "").strip()
        return [name.strip() for name in re.split("," if "," in text else r"[+\s]+", text)] if text else []

    def kind_of(self, *layers: str) -> str | None:
        """The kind of the first of these layers that is given one, or else that of all."""
        kinds = parse_matrix(self.matrix)
        return next((kinds[layer] for layer in (*filter(None, layers), "") if layer in kinds), None)


@lru_cache(maxsize=16)
def parse_matrix(text: str | None) -> Mapping[str, str]:
    """`T3` or `L:T3,X:I` as kinds by layer name; the name "" stands for every other layer."""
    entries = (entry.rpartition(":") for entry in (text or "").split(",") if entry.strip())
    kinds = {(name.strip(), matrices.parse_kind(kind)) for name, _, kind in entries}
    if len(dict(kinds)) < len(kinds):
        raise InputError(
            f"{option('matrix', str(text)[:80])} gives one layer two kinds; name the layers, as in L:T3,X:I"
        )
    return dict(kinds)
