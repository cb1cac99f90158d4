"""The bands of a container of named arrays: npz, HDF5, JSON or a dict.

An entry is one of:

    tile, or any name   a layer; `matrix` gives its kind
    T3, C3, ...         a layer of that kind
    T11, T12_real, ...  one plane of a layer
    VV, VH, ...         one channel of a layer
    NAME/...            any of these, for the layer NAME of several
    20230601/...        any of these for one date of a series, as is 20230601_VV
    mask                (H, W), positive where pixels are valid; 20230601/mask is for that date alone
"""

from collections.abc import Mapping

from polcover import matrices
from polcover.errors import InputError
from polcover.scenes.band import Band, File, Sliceable, Source, split
from polcover.scenes.names import MASK, parse_band_name
from polcover.scenes.options import parse_matrix

_TILES = {kind.lower(): kind for kind in matrices.ORDER} | {"tile": None, "arr_0": None, "": None}


def is_tile(key: str) -> bool:
    """Whether an entry's name says that it is a whole layer, such as `tile` or `L/T3`."""
    return key.rpartition("/")[2].lower() in _TILES


def array_bands(arrays: Mapping[str, Sliceable], file: File, stated: Mapping[str, str] | None = None) -> list[Band]:
    """`stated` is the container's own word on the kinds, by the name of an entry or group, or "" for all."""
    stated, bands, tiles = stated or {}, list[Band](), dict[str, str]()
    planes = [key.rpartition("/") for key, array in arrays.items() if len(array.shape) == 2]
    with_channels = {group for group, _, entry in planes if parse_band_name(entry).is_radar}
    for variable, array in arrays.items():
        (group, _, entry), rank = variable.rpartition("/"), len(array.shape)
        kinds = parse_matrix(stated.get(variable) or stated.get(group) or stated.get(""))
        band = Band(array, file, variable=variable, key=group, kind=kinds.get(group or entry) or kinds.get(""))
        is_layer = not group and (band.kind or file.options.kind_of(entry)) in ("I", matrices.VALUES)
        if entry.lower() == "mask":
            bands.append(band.learn(Source.BAND_METADATA, name=MASK))
            continue
        if is_tile(entry):
            if band.kind and (named := _TILES[entry.lower()]) not in (None, band.kind):
                raise InputError(f"{variable[:80]!r} in {file.what} says that it is {named}, but also {band.kind}")
            band.kind = _TILES[entry.lower()] or band.kind
        elif rank == 2:
            band.label = entry
        if not (band.label and group in with_channels and not is_layer):
            band.key = group or ("" if is_tile(entry) else entry)
            if tiles.setdefault(band.key, variable) != variable:
                raise InputError(f"one layer of {file.what} is given more than once: as {tiles[band.key]}, {variable}")
        # Planes are bands if they are one or two, or if the caller names them.
        is_stack = rank == 3 and array.shape[0] in (1, 2, len(file.options.band_names)) and array.shape[0]
        bands += split(band) if is_stack else [band]
    if all(band.is_mask for band in bands):
        raise InputError("there is no tile: give an array named 'tile', or one array for each layer")
    return bands
