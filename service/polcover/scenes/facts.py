"""The one place that completes each band: from its own name, its file's, and what the caller says.

Only the units and the order of two unnamed channels are left, which `units` guesses from the values.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from polcover import geo, matrices
from polcover.advice import list_advice, option
from polcover.arrays import Array
from polcover.errors import InputError
from polcover.geo.georeference import Grid
from polcover.matrices import VALUES
from polcover.runtime.allowance import checkpoint
from polcover.scenes import names
from polcover.scenes.band import Band, File, Source, derived, grouped
from polcover.scenes.clouds import cloud_mask
from polcover.scenes.dates import Time, time_in, times_in, without_time
from polcover.scenes.names import MASK, BandName, Role, parse_band_name, parse_channel
from polcover.scenes.options import SceneOptions, parse_matrix
from polcover.text import listed


def complete(bands: Sequence[Band], options: SceneOptions) -> None:
    """In place, so that what was understood is there also when this raises."""
    files = grouped(bands, lambda band: band.file)
    file_times = _file_times(files)
    key_times, groups = _key_times({part for band in bands for part in band.key.split("/")}), list[list[Band]]()
    for file, held in files.items():
        checkpoint()
        _from_own_names(held)
        by_key = list(grouped(held, lambda band: band.key).values())
        if len(by_key) == 1:
            _from_file_name(file, held, options)
        for group in by_key:
            _from_key(group, key_times, options)
        _from_file(file, held, file_times)
        groups += by_key
    has_layers = any(band.layer for band in bands)
    for group in groups:
        checkpoint()
        if not _as_plain_values(group, options, has_layers):
            _from_options(group, options)
    with_names = {band.layer for band in bands if band.name.is_radar and band.listed}
    for group in groups:
        data = [band for band in group if band.listed and not band.is_mask and band.kind != VALUES]
        for layer, unnamed in grouped(data, lambda band: band.layer).items():
            if not any(band.name.is_radar for band in unnamed):
                _from_order(unnamed, options, is_spare=layer in with_names)


def _file_times(files: Mapping[File, Sequence[Band]]) -> dict[str, Time | None]:
    """By their names and their paths. Numbers that only may be dates are none where they tell tiles apart."""
    paths = {f"{file.folder}/{file.stem}": held[0].grid for file, held in files.items()}
    times = times_in([*paths, *(file.stem for file in files)])
    loose = [path for path in paths if times[path] and not time_in(path)]
    others = (paths[path] for path in loose if times[path] != times[loose[0]])
    are_tiles = len(loose) > 1 and all(_lies_beside(paths[loose[0]], grid) for grid in others)
    return {text: time_in(text) for text in times} if are_tiles and len({*map(paths.get, loose)}) > 1 else times


def _lies_beside(first: Grid, other: Grid) -> bool:
    start = first.place and other.place and geo.grids.offset(other.place, other.shape, first.place)
    return bool(start and (2 * np.abs(start) >= first.shape).any())


def _from_own_names(bands: Sequence[Band]) -> None:
    times = times_in(band.label for band in bands)
    # Tools call bands without names b1, b2 and so on, which are then no optical bands.
    are_numbers = all(band.label.lower() == f"b{band.number}" for band in bands)
    for band in bands:
        band.learn_name(Source.BAND_NAME, "" if are_numbers else band.label, times[band.label])


def _from_file(file: File, bands: Sequence[Band], times: Mapping[str, Time | None]) -> None:
    """Where some band has a time or units of its own, the file does not speak for the others."""
    units = None if any(band.sources.get("units", Source.USER) < Source.USER for band in bands) else file.stem
    path, are_dated = f"{file.folder}/{file.stem}", any(band.has_own_time and band.label for band in bands)
    named = ((Source.FILE_NAME, file.stem), (Source.FOLDER_NAME, path))
    stated = [*file.stated, (Source.FILE_NAME, {"units": names.units_in(units or "")})]
    for source, text in named:
        stated += [(source, {"time": times[text], "orbit": names.orbit_in(text)})]
        stated += [(source, {"calibration": names.calibration_in(text)})]
    for source, facts in stated:
        said = {fact: value for fact, value in facts.items() if value and not (are_dated and fact == "time")}
        for band in bands if said else ():
            band.learn(source, **said)
    time, in_name = bands[0].time, times[file.stem]
    if time and in_name and time.day != in_name.day and bands[0].sources["time"] == Source.FILE_METADATA:
        file.notes.append("Where the metadata and a file's name give different dates, that of the metadata is used.")


def _holds_one_channel(bands: Sequence[Band]) -> bool:
    """Whether there is one band, or one for each date or step, beside any mask."""
    data = [band for band in bands if not band.is_mask]
    if not data or len(data[0].stored.shape) > 2 or len({band.name.term for band in data if band.name.is_radar}) > 1:
        return False
    times = {band.time for band in data if band.has_own_time}
    return len(data) in (1, len(times)) or all(band.name.is_radar for band in data)


def _name_all(bands: Sequence[Band], name: BandName, source: Source, claim: str) -> None:
    """Give one channel to all the bands of a file. The `claim` is for the message if they name another."""
    for band in (band for band in bands if not band.is_mask and band.sources["name"] < Source.USER):
        if band.name.is_radar and band.name.term != name.term:
            raise InputError(
                f"{band.file.what} is {claim} {name.term}, but {'its band' if 'named' in claim else 'it is named'} "
                f"for {band.name.term}; {list_advice()}"
            )
        if not band.name.is_radar or (source == Source.USER and (name.words or name.part)):
            band.name, band.sources["name"] = name, source


def _from_file_name(file: File, bands: Sequence[Band], options: SceneOptions) -> None:
    """X_VV.tif and VV/X.tif give their bands a channel, and X_VV_VH.tif gives two bands their order.

    Of two bands without names in X_VV.tif, the second is its mask.
    """
    is_unnamed = all(band.name.role is Role.UNNAMED and not band.has_own_time for band in bands)
    folders = file.folder.split("/")[::-1] if not any(band.name.is_radar for band in bands) else []
    places = map(parse_channel, (file.stem, *folders))
    named = next((name for name in places if name.role in (Role.CHANNEL, Role.PRODUCT)), None)
    if len(bands) == 1 and names.is_element(without_time(file.stem)) and _holds_one_channel(bands):
        bands[0].learn(Source.BAND_METADATA, name=parse_channel(file.stem))
    elif options.channels and not file.channel and not (named and {named.term} < {*options.band_names}):
        return
    elif named and is_unnamed and len(bands) == 2 and file.format != "NumPy":
        bands[1].stored = derived(partial(_checked_mask, file.what), bands[1].stored)
        bands[1].learn(Source.BAND_METADATA, name=MASK)
    if _holds_one_channel(bands):
        if named:
            _name_all(bands, named, Source.FILE_NAME, "named for")
        if file.channel:
            _name_all(bands, parse_channel(file.channel), Source.FILE_METADATA, "listed as")
    elif is_unnamed and len(set(channels := names.listed_channels(file.stem))) == len(channels) == len(bands) > 1:
        for band, channel in zip(bands, channels, strict=True):
            band.name = parse_channel(channel)
        file.notes.append(f"The bands name no channels, and are read as {', '.join(channels)}, as in the file's name.")


def _checked_mask(what: str, values: Array) -> Array:
    if not np.isin(values[np.isfinite(values)], (0, 1, 255, 65535)).all():
        raise InputError(
            f"{what} is named for one channel, but its second band is no mask; "
            f"name its bands in their order, as in {option('channels', 'VV,VH')}"
        )
    return values


def _key_times(parts: set[str]) -> dict[str, Time]:
    """The keys that are dates: a date alone or with a channel or direction, or the same words with different dates."""
    times = {part: time for part, time in times_in(parts).items() if time}
    rests = Counter(map(without_time, times))
    dated = {rest for rest in rests if rests[rest] > 1 or parse_channel(rest).is_radar}
    dated |= {rest for rest in rests if rest.lower().removesuffix("ending") in ("", "asc", "desc")}
    return {part: time for part, time in times.items() if without_time(part) in dated}


def _from_key(bands: Sequence[Band], times: Mapping[str, Time], options: SceneOptions) -> None:
    """Each part of a key, such as s1/20230601/VV, is a layer, a date, a channel or a mask."""
    layers = []
    for part in filter(None, bands[0].key.split("/")):
        name, facts = parse_band_name(part), {"time": times.get(part), "orbit": names.orbit_in(part)}
        is_layer = bands[0].kind or options.kind_of(part) in ("I", VALUES)
        if part.lower() == "mask" and len(bands) == 1 and not is_layer:
            facts["name"] = MASK  # type: ignore[assignment]
        elif name.is_radar and _holds_one_channel(bands) and not is_layer:
            _name_all(bands, name, Source.USER, "given as")
            facts |= {"units": name.units, "calibration": names.calibration_in(part)}
        elif part not in times:
            layers.append(part)
            continue
        for band in bands:
            band.learn(Source.USER, **facts)
    for band in bands:
        band.layer = ".".join(filter(None, (*layers, band.layer)))


def _as_plain_values(bands: Sequence[Band], options: SceneOptions, has_layers: bool) -> bool:
    """Whether all the bands are plain values. Among several layers, options that name none are for the radar."""
    if not (data := [band for band in bands if not band.is_mask and band.sources["name"] < Source.USER]):
        return False
    first, kinds = data[0], parse_matrix(options.matrix)
    kind = first.kind or options.kind_of(first.layer)
    is_said = first.kind or first.layer in kinds or kind == "I" or (not has_layers and (kind or options.channels))
    by_name = names.quantity_in(first.file.stem) or names.quantity_in(first.layer) if _holds_one_channel(bands) else ""
    plain = sum(band.name.role is Role.VALUES for band in data)
    masks = sum(bool(cloud_mask(band.name.term)) for band in data) if plain else 0
    are_named = 2 * plain > len(data) - masks and all(band.name.term for band in data)
    if kind != VALUES and (is_said or any(band.name.is_radar for band in bands) or not (are_named or by_name)):
        return False
    if kind != VALUES and not are_named:
        first.file.notes.append("It is read as plain values, because of its name. For backscatter, give it the kind I.")
    for band in data:
        term = band.name.term if band.name.role is Role.VALUES else by_name or names.quantity(band.label)
        band.name, band.kind = BandName(Role.VALUES, term), VALUES
    return True


def _from_options(bands: Sequence[Band], options: SceneOptions) -> None:
    """A band beside the channels is a layer of plain values only if `matrix` names it as one."""
    if asked := options.band_names:
        _rename([band for band in bands if not band.is_mask or band.sources["name"] < Source.BAND_METADATA], asked)
    kinds = parse_matrix(options.matrix)
    for band in bands if VALUES in kinds.values() else ():
        called = {band.name.term, band.label, band.variable} - {""}
        if not band.name.is_radar and VALUES in {kinds.get(n) or kinds.get(f"{band.layer}.{n}") for n in called}:
            band.learn(Source.USER, kind=VALUES).name = BandName(Role.VALUES, band.name.term)


def _rename(bands: Sequence[Band], asked: Sequence[str]) -> None:
    """The caller's names replace the file's, or those of each date. Among variables, they select.

    The two channels of a matrix are left to its layer.
    """
    terms = {band.name.term for band in bands if band.name.is_radar}
    wanted = {parse_band_name(name).term for name in asked}
    is_one_of_them = len(terms) == 1 and terms < wanted and _holds_one_channel(bands)
    if not bands or len(bands[0].stored.shape) > 2 or is_one_of_them:
        return
    dates = list(grouped(bands, lambda band: band.time if band.has_own_time else None).values())
    if (bands[0].variable and wanted <= terms) or (wanted == terms and (len(dates) > 1 or len(bands) != len(asked))):
        for band in (band for band in bands if band.name.is_radar and band.name.term not in wanted):
            band.name = band.name._replace(role=Role.DERIVED)
        return
    are_elements = any(band.name.role is Role.ELEMENT for band in bands)
    if len(bands) != len(asked) and (are_elements or {len(held) for held in dates} != {len(asked)}):
        if len(asked) > 2 or (terms and not are_elements):
            raise InputError(f"{bands[0].file.what} has {len(bands)} bands, but {len(asked)} channels were given")
        return
    for held in [bands] if len(bands) == len(asked) else dates:
        for band, name in zip(held, asked, strict=True):
            stated = band.name
            band.learn_name(Source.USER, name)
            if stated.is_radar and stated[1:3] != band.name[1:3]:
                band.file.notes.append(f"The file's own name is overruled: {stated.term} is read as {band.name.term}.")


def _from_order(bands: Sequence[Band], options: SceneOptions, is_spare: bool) -> None:
    """Name the bands of each date by their order. Beside named channels, those that do not fit the kind are spare."""
    first = bands[0]
    kind = first.kind or options.kind_of(first.layer)
    if len(first.stored.shape) != 2:
        if not (kind := kind or {1: "I", 2: "C2"}.get(len(options.band_names))):
            raise _kind_is_missing(first, "covariance and coherency look alike")
        for band in bands:
            band.name = BandName(Role.MATRIX, kind)
        return
    odd = [band.label for band in bands if band.name.role in (Role.DERIVED, Role.VALUES)]
    if is_spare and (odd or not kind):
        return
    if odd and not kind:
        raise InputError(
            f"{first.file.what} has no band that is a channel, but {listed(odd)}; if it holds backscatter, name its "
            f"bands in their order, as in {option('channels', 'VV,VH,angle')}, and if it holds plain values, give "
            f"{option('matrix', f'{first.layer}:VALUES'.lstrip(':'))}; or {list_advice()}"
        )
    if odd:
        first.file.notes.append(f"The bands are read as {kind} by their order, in spite of {listed(odd)}.")
    are_dated = all(band.has_own_time for band in bands)
    for held in grouped(bands, lambda band: band.time if are_dated else None).values():
        if in_order := _names_in_order(held, kind):
            for band, name in zip(held, in_order, strict=True):
                band.name, band.sources["name"] = name, Source.GUESS
        elif not kind:
            raise _kind_is_missing(first, f"its {len(held)} bands are named neither as channels nor as T11 and so on")
        elif not is_spare:
            size = matrices.ORDER[kind]
            raise InputError(
                f"{first.file.what} has {len(held)} {'complex' if first.is_complex else 'real'} bands, but {kind} "
                f"takes {size**2} real planes, {size**2} complex elements, or the {size * (size + 1) // 2} of the "
                f"upper triangle; if they are channels, name them in order, as in {option('channels', 'VV,VH,angle')}"
            )


def _names_in_order(bands: Sequence[Band], kind: str | None) -> list[BandName]:
    """One or two real bands are intensities, whose terms are their numbers. Any more need their `kind`."""
    count, first = len(bands), bands[0]
    if (count == 1 and kind in (None, "I")) or (count == 2 and kind in (None, "C2") and not first.is_complex):
        first.file.notes += ["The band names no channel, and is read as one intensity."] * (count == 1 and not kind)
        return [BandName(Role.CHANNEL, str(number)) for number in range(1, count + 1)]
    if not kind or kind == "I":
        return []
    planes, square = matrices.plane_names(kind), range(1, matrices.ORDER[kind] + 1)
    if first.is_complex:
        first.file.notes += ["The bands name no channels, and are read as HH, HV, VH, VV."] * (kind == "S2")
        whole = count == len(square) ** 2 or kind == "S2"
        planes = [f"{kind[0]}{i}{j}" for i in square for j in square if whole or i <= j]
    return [parse_channel(plane) for plane in planes] if count == len(planes) else []


def _kind_is_missing(band: Band, reason: str) -> InputError:
    t3, c3 = (option("matrix", f"{band.layer[:80]}:{kind}".lstrip(":")) for kind in ("T3", "C3"))
    return InputError(
        f"the matrix kind of {band.file.what} is missing: {reason}; give {t3} or {c3} (one of "
        f"{', '.join(matrices.ORDER)}), or name intensities in order, as in {option('channels', 'VV,VH,angle')}; "
        f"or {list_advice()}"
    )
