"""Tiles, slices, bursts and dates, each opened as a scene, as one scene on the grid that covers them all."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations

from polcover import geo, matrices
from polcover.errors import InputError
from polcover.geo.georeference import Grid
from polcover.geo.windows import Window
from polcover.runtime.allowance import checkpoint
from polcover.scene import SOLE_LAYER
from polcover.scenes.dates import describe_dates
from polcover.scenes.joining import made_of
from polcover.scenes.options import SceneOptions
from polcover.scenes.series import Piece, joined_pieces, series_layers
from polcover.scenes.source import SceneSource, grid_of
from polcover.text import listed

# Parts that cover less of their bounding box than this are separate places.
_LEAST_COVER = 0.05
# Undated parts that overlap by more than this are versions or dates of one place, and no tiles.
_MOST_OVERLAP = 0.9
_MOST_SIZE_RATIO = 1.3


def assembled(parts: Mapping[str, SceneSource], what: str, options: SceneOptions) -> SceneSource:
    """Dated parts make a series, and parts of one date, or of none, a mosaic. The keys name them in messages."""
    notes: list[str] = []
    if any(map(_is_dated, parts.values())):
        parts = _dated_parts(parts, what, options, notes)
    grid = _common_grid(parts, what, notes)
    dated, undated = [], defaultdict[str, dict[str, Piece]](dict)
    for key, part in parts.items():
        checkpoint()
        for name, piece in _pieces(part.with_gaps(), grid).items():
            if piece.layer.day:
                series = piece.layer.series or ("" if name == SOLE_LAYER else name)
                dated.append(piece._replace(layer=piece.layer._replace(series=series)))
            else:
                undated[name][key] = piece
    layers, remarks = series_layers(dated, what)
    for name, pieces in undated.items():
        if not dated:
            _require_tiles(pieces, list(parts), what)
        layers[name] = joined_pieces(list(pieces.values()), what, remarks)
    if len({grid_of(part) for part in parts.values()}) > 1:
        notes.append(f"The {len(parts)} parts are joined in a mosaic. Where they overlap, the first with data is used.")
    scene = made_of(list(parts.values()), SceneSource(layers, georeference=grid.place))
    return scene.noting(*_fewer([note for part in parts.values() for note in part.notes]), *notes, *remarks)


def _is_dated(part: SceneSource) -> bool:
    return any(layer.day for layer in part.layers.values())


def _dated_parts(
    parts: Mapping[str, SceneSource], what: str, options: SceneOptions, notes: list[str]
) -> dict[str, SceneSource]:
    """Those with a date in the period, so that no other part adds to the grid."""
    if undated := [key for key, part in parts.items() if not _is_dated(part)]:
        notes.append(f"These have no date, and are left out: {listed(undated)}.")
    days = {key: [layer.day for layer in part.layers.values() if layer.day] for key, part in parts.items()}
    period = options.period
    if not (kept := {key: part for key, part in parts.items() if any(map(period.holds, days[key]))}):
        held = describe_dates(day for part_days in days.values() for day in part_days)
        raise InputError(f"{what} has {held}, and none in the period that --dates gives")
    return kept


def _several_scenes(what: str, names: Sequence[str], reason: str) -> InputError:
    return InputError(
        f"{what} holds several scenes, which {reason}; name one of {listed(names)}. "
        "If they are dates, put each date into its name, as in 20230601_VV.tif"
    )


def _common_grid(parts: Mapping[str, SceneSource], what: str, notes: list[str]) -> Grid:
    grids = {key: grid_of(part) for key, part in parts.items()}
    distinct = list(dict.fromkeys(grids.values()))
    if len(distinct) == 1:
        return distinct[0]
    if not all(grid.place and not grid.place.points for grid in distinct):
        places = {grid.place for grid in distinct if grid.place}
        if len({grid.shape for grid in distinct}) > 1 or len(places) > 1:
            raise _several_scenes(what, list(parts), "have neither one grid nor each a map projection")
        notes.append("Some parts have no georeference, and are taken to lie on the grid of the others.")
        return Grid(distinct[0].shape, places.pop())
    areas = {key: math.prod(geo.grids.pixel_size(grid)) for key, grid in grids.items()}
    finest, coarsest = min(areas, key=areas.__getitem__), max(areas, key=areas.__getitem__)
    is_radar = set(parts[finest].kinds.values()) != {matrices.VALUES}
    if is_radar and areas[coarsest] > _MOST_SIZE_RATIO**2 * areas[finest]:
        fine, coarse = (geo.grids.describe_size(geo.grids.pixel_size(grids[key])) for key in (finest, coarsest))
        raise InputError(
            f"in {what}, {finest} has pixels of {fine} and {coarsest} of {coarse}; "
            "keep one size, or resample them to one, as with gdalwarp -r average"
        )
    try:
        grid = geo.mosaics.common_grid(list(grids.values()))
    except InputError:
        grid = None
    if not grid or sum(math.prod(part.shape) for part in distinct) < _LEAST_COVER * math.prod(grid.shape):
        raise _several_scenes(what, list(parts), "lie far apart")
    if warped := [key for key, part in grids.items() if not geo.mosaics.is_aligned(part, grid)]:
        assert grid.place
        notes.append(
            f"These lie on another grid, and are brought to the scene's, in {geo.grids.crs_name(grid.place.crs)}, "
            f"by the nearest pixel: {listed(warped, 3)}."
        )
    return grid


def _pieces(part: SceneSource, grid: Grid) -> dict[str, Piece]:
    if not part.georeference or grid_of(part) == grid:
        return {name: Piece.whole(layer) for name, layer in part.layers.items()}
    extent, on_grid = geo.mosaics.placed(grid_of(part), grid, interpolate=False)
    assert extent
    return {
        name: Piece(layer._replace(shape=grid.shape, read=on_grid(layer.read, layer.plane_count)), extent)
        for name, layer in part.layers.items()
    }


def _require_tiles(pieces: Mapping[str, Piece], names: Sequence[str], what: str) -> None:
    """Undated parts are one scene only if they hold the same, or are its channels, and cover different ground."""
    layers = [piece.layer for piece in pieces.values()]
    contents = {(layer.kind, bool(layer.channels) if layer.kind == "I" else layer.channels) for layer in layers}
    if len(pieces) < len(names) or len(contents) > 1:
        raise _several_scenes(what, names, "hold different bands")
    for first, second in combinations(pieces.values(), 2):
        checkpoint()
        are_channels = first.layer.kind == "I" and first.layer.channels != second.layer.channels
        shared = _area(first.extent.overlap(second.extent))
        if not are_channels and shared > _MOST_OVERLAP * max(_area(first.extent), _area(second.extent)):
            raise _several_scenes(what, names, "cover the same ground and name no dates")


def _area(window: Window | None) -> int:
    return math.prod(window.shape) if window else 0


def _fewer(notes: Sequence[str]) -> list[str]:
    """Of notes that begin with the same words, as those of hundreds of files do, the first."""
    first: dict[str, str] = {}
    for note in notes:
        first.setdefault(" ".join(note.split()[:5]), note)
    return list(first.values())
