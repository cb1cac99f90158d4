"""The seven polarimetric parameters in Table 1 of Zou et al. (2010)."""

from collections.abc import Callable, Collection, Mapping
from typing import ClassVar

import numpy as np

from polcover.arrays import Floats
from polcover.features.base import Family, Unit, floored, phase
from polcover.features.channels import intensity
from polcover.scene import Layer


class Parameters(Family):
    """The HH-VV correlation and phase difference, and five ratios of channel intensities."""

    from_intensities: ClassVar[tuple[str, ...]] = (
        "vv_hh_db",
        "hv_hh_db",
        "hv_vv_db",
        "copolarisation",
        "depolarisation",
    )

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        return {
            "hhvv_correlation": Unit.NUMBER,
            "hhvv_phase": Unit.DEGREES,
            "vv_hh_db": Unit.RATIO_DB,
            "hv_hh_db": Unit.RATIO_DB,
            "hv_vv_db": Unit.RATIO_DB,
            "copolarisation": Unit.RATIO,
            "depolarisation": Unit.RATIO,
        }

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        hh, hv, vv = (floored(intensity(layer, channel), layer) for channel in ("hh", "hv", "vv"))
        hhvv = layer.c3[3:5]
        formulas: dict[str, Callable[[], Floats]] = {
            "hhvv_correlation": lambda: np.minimum(np.hypot(*hhvv) / (np.sqrt(hh) * np.sqrt(vv)), 1),
            "hhvv_phase": lambda: phase(*hhvv),
            "vv_hh_db": lambda: 10 * np.log10(vv / hh),
            "hv_hh_db": lambda: 10 * np.log10(hv / hh),
            "hv_vv_db": lambda: 10 * np.log10(hv / vv),
            "copolarisation": lambda: vv / hh,
            "depolarisation": lambda: hv / (hh + vv),
        }
        return {name: formulas[name]() for name in wanted}
