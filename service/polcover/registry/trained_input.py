"""What a model records of the scenes that it was trained on, to tell when another is not like them."""

import math
import re
from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict

from polcover import geo
from polcover.advice import current_route
from polcover.errors import MismatchError
from polcover.scene import Channels
from polcover.scenes.source import Readable, grid_of
from polcover.warning import Code, MapWarning

# Pixels in degrees are narrower than they are high, so sizes are compared by the side of a square of their area.
_LIKE_PIXEL_RATIO = 1.3


class TrainedLayer(BaseModel):
    """A layer's `channels`, if its files named them, and whether it held only their intensities.

    Its `calibration` and `orbit` direction are recorded if the training scenes that named one agreed.
    """

    model_config = ConfigDict(frozen=True, extra="ignore")

    name: str
    channels: tuple[str, ...] = ()
    intensities_only: bool = False
    calibration: str = ""
    orbit: str = ""


def same_channels(first: Sequence[str], second: Sequence[str]) -> bool:
    """Channels that are not named fit any, and all quad-pol data is alike."""
    return not first or not second or tuple(first) == tuple(second) or min(len(first), len(second)) > 2


def compare_layers(trained: Sequence[TrainedLayer], scene: Readable) -> tuple[list[MapWarning], list[str]]:
    """Warnings and notes. Other channels are refused, as are quad-pol intensities for a model of whole matrices.

    Models of format 1 may have no record. Their quad-pol layers were all whole.
    """
    warnings, notes, records = [], [], {layer.name: layer for layer in trained}
    kinds, all_channels = scene.kinds, scene.metadata.channels
    for name, kind in kinds.items():
        channels = all_channels.get(name, Channels())
        record = trained[0] if len(trained) == len(kinds) == 1 else records.get(name)
        what = "the scene" if len(kinds) == 1 or re.search(r"(step|date)\d+$", name) else f"the layer {name}"
        if channels.intensities_only and kind == "T3" and not (record and record.intensities_only):
            raise MismatchError(f"the model was trained on whole quad-pol matrices, but {what} has only intensities")
        if not record:
            continue
        expected = "+".join(record.channels)
        if not same_channels(record.channels, channels.names):
            raise MismatchError(f"the model was trained on {expected}, but {what} has {'+'.join(channels.names)}")
        if channels.intensities_only and not record.intensities_only:
            lack = "the model was trained with the off-diagonal term C12, which this scene lacks"
            warnings.append(MapWarning(Code.MISSING_TERMS, lack))
        warnings += _other_geometry(record, channels)
        if record.channels and not channels.names and kind != "T3":
            notes.append(f"The channels of {what} are not named, and are taken to be {expected}, as in training.")
    return list(dict.fromkeys(warnings)), list(dict.fromkeys(notes))


def _other_geometry(record: TrainedLayer, channels: Channels) -> list[MapWarning]:
    warnings = []
    if record.calibration and channels.calibration not in ("", record.calibration):
        text = (
            f"the model was trained on {record.calibration}, but this scene is {channels.calibration}, which differs "
            f"by a decibel or more; calibrate it to {record.calibration}, or train a model on {channels.calibration}"
        )
        warnings.append(MapWarning(Code.OTHER_CALIBRATION, text))
    if record.orbit and channels.orbit not in ("", record.orbit):
        text = (
            f"the model was trained on {record.orbit} passes, but this scene is {channels.orbit}, so it sees slopes "
            "and crop rows from the other side, at another time of day; train on both directions"
        )
        warnings.append(MapWarning(Code.OTHER_ORBIT, text))
    return warnings


def pixel_side(scene: Readable) -> float | None:
    """The side in metres of a square with the area of the scene's pixels, or None if it has no CRS."""
    if not (scene.georeference and scene.georeference.crs):
        return None
    side = math.sqrt(math.prod(geo.grids.pixel_size(grid_of(scene))))
    return float(f"{side:.3g}") if 0 < side < math.inf else None


def pixel_sides(scenes: Sequence[Readable]) -> tuple[float, ...]:
    return tuple(sorted(set(filter(None, map(pixel_side, scenes)))))


def are_like_pixels(first: float, second: float) -> bool:
    return max(first, second) <= _LIKE_PIXEL_RATIO * min(first, second)


def compare_pixels(trained: Sequence[float], scene: Readable) -> list[MapWarning]:
    """A warning if the scene's pixels are unlike those of every training scene."""
    side = pixel_side(scene) if trained else None
    if not side or any(are_like_pixels(side, known) for known in trained):
        return []
    nearest = min(trained, key=lambda known: abs(math.log(known / side)))
    looks = round(nearest / side)
    cures = {"command": f"give --looks {looks}x{looks}", "python": f"open it with looks=({looks}, {looks})"}
    can_multilook = looks > 1 and scene.metadata.looks == (1, 1) and current_route.get() in cures
    cure = cures[current_route.get()] if can_multilook else "use data of that size"
    trained_size, size = (geo.grids.describe_size((length, length)) for length in (nearest, side))
    text = (
        f"the model was trained on pixels of {trained_size}, but this scene's are {size}, so its speckle and "
        f"texture differ; {cure}, or train a model on pixels of {size}"
    )
    return [MapWarning(Code.OTHER_PIXEL_SIZE, text)]
