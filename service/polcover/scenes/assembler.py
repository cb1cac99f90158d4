"""The one place that makes completed bands into passes, mosaics, masks, series and layers.

The dates of a series are the layers date1, date2, ... Those names hold no dates, so a model takes another year too.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from polcover import matrices
from polcover.advice import list_advice, option
from polcover.errors import InputError
from polcover.geo.georeference import Grid
from polcover.geo.windows import Window
from polcover.matrices import VALUES
from polcover.runtime.allowance import checkpoint
from polcover.scenes import ground, selection
from polcover.scenes.band import Band, Lazy, Source, grouped
from polcover.scenes.containers.tiles import require_numbers
from polcover.scenes.ground import Slice
from polcover.scenes.layers import layer_of, with_channels
from polcover.scenes.masks import Masks, with_cloud_masks
from polcover.scenes.names import Role, in_order, inner_name
from polcover.scenes.options import SceneOptions
from polcover.scenes.selection import SPARE, Account
from polcover.scenes.source import LayerSource, Piece, SceneSource, merged_notes
from polcover.scenes.units import in_power
from polcover.text import listed

BOTH_DIRECTIONS = (
    "Ascending and descending passes see the ground from opposite sides, so they are kept apart, "
    "as the series asc and desc. A model that is trained on both needs both."
)
# The slices of each acquisition, by the name of their series.
_Series = dict[str, list[list[Slice]]]


def assemble(bands: Sequence[Band], options: SceneOptions, earlier: bool = False) -> SceneSource:
    """The scene in its stored units. No values are read.

    The `earlier` reading of stored models took numbered steps by their place, and masks of clouds as plain values.
    """
    account = Account()
    listed_files = {band.file for band in bands if band.listed}
    account.leave_out("These are not in the list, and are left out", (b for b in bands if not (b.listed or b.is_mask)))
    given = selection.without_copies([b for b in bands if b.listed or (b.is_mask and b.file in listed_files)], account)
    given = given if earlier else with_cloud_masks(given, options, account)
    layers, units = _layers([band for band in given if not band.is_mask], account, earlier)
    if not layers:
        raise InputError(f"{bands[0].file.what} has no channel, matrix or plain values; {list_advice()}")
    if options.dates is not None:
        layers = selection.in_period(layers, options.period, account)
    masks, parts = Masks(given, account), dict[str, _Series]()
    for name, held in layers.items():
        series = selection.series_of(name, held, account)
        account.notes += [BOTH_DIRECTIONS] * (len(series) > 1)
        for series_name, passes in series.items():
            acquisitions = [_slices(one, masks, options, account) for one in passes]
            parts.setdefault(units[name], {})[series_name] = _alike(acquisitions, account)
    grid, built = _on_one_grid(parts, account.notes)
    masks.report(all_dates=options.dates is None)
    for name, layer in built.items():
        _confirm_kind(name, layer, options)
    used = [band for layer in built.values() for band in layer.bands] + [*masks.used]
    # The plain values of a date are read together, with their mask.
    for band in sorted(used, key=lambda b: str(b.time) if b.kind == VALUES or b.marks_clouds else ""):
        if band.reserve:
            band.reserve()
    files = list(dict.fromkeys(band.file for band in bands))
    notes = {
        inner_name(name, ""): dict.fromkeys(note for band in held for note in band.file.notes)
        for name, held in grouped(used, lambda band: band.layer).items()
    }
    return SceneSource(
        built,
        grid.place,
        nbytes=sum(math.prod(band.stored.shape) * band.stored.dtype.itemsize for band in used),
        format=", ".join(dict.fromkeys(band.file.format for band in used)),
        files=tuple(dict.fromkeys(part for file in files for part in file.parts)),
        bands=tuple(bands),
        masks=tuple(masks.used),
        options=options,
    ).noting(*merged_notes(notes), *(note for file in files for note in file.omissions), *account.sentences())


def _confirm_kind(name: str, layer: LayerSource, options: SceneOptions) -> None:
    first = layer.bands[0]
    held = f"{first.file.what}, with the channels {', '.join(layer.channels)}," if layer.channels else first.file.what
    for asked in (first.kind, options.kind_of(name, layer.series, first.layer)) if layer.kind != VALUES else ():
        if asked not in (None, layer.kind):
            raise InputError(f"{held} holds {layer.kind}, but {option('matrix', asked)} was given; leave it out")


def _layers(bands: Sequence[Band], account: Account, by_place: bool) -> tuple[dict[str, list[Band]], dict[str, str]]:
    """The bands of each layer, and the name of its mosaic, which all the radar in one of the caller's shares."""
    layers, units = dict[str, list[Band]](), dict[str, str]()
    for outer, held in grouped(bands, lambda band: band.layer).items():
        radar = [band for band in held if band.name.is_radar]
        plain = [b for b in held if b.kind == VALUES and (not radar or b.sources.get("kind") == Source.USER)]
        chosen = {*radar, *plain}
        account.leave_out(SPARE, (band for band in held if band not in chosen))
        inner = selection.radar_layers(radar, account, by_place) if radar else {}
        values = selection.plain_layers(plain, bool(radar), account) if plain else {}
        for name, named in [*inner.items(), *values.items()]:
            if (name := inner_name(outer, name)) in layers:
                raise InputError(f"two layers have the name {name}; give one of them another")
            layers[name], units[name] = named, name if named[0].kind == VALUES else inner_name(outer, "")
    return layers, units


def _slices(bands: Sequence[Band], masks: Masks, options: SceneOptions, account: Account) -> list[Slice]:
    """The slices of one pass. A file of several channels is one. Single channels pair up by their ground and time."""
    checkpoint()
    terms = {file: {band.name.term for band in held} for file, held in grouped(bands, lambda band: band.file).items()}
    single = Counter(band.name[1:3] for band in bands if len(terms[band.file]) == 1)
    is_mosaic = max(single.values(), default=0) > 1

    def slice_of(band: Band) -> object:
        return (band.file, band.time) if len(terms[band.file]) > 1 else (band.grid, band.time) if is_mosaic else None

    bands = sorted(bands, key=lambda band: (str(band.time), band.file.stem, band.file.what))
    groups = [[band] for band in bands] if bands[0].kind == VALUES else grouped(bands, slice_of).values()
    parts = [part for group in groups for part in selection.repeats(group)]
    are_intensities = all(band.name.role is Role.CHANNEL and not (band.is_complex or band.name.part) for band in bands)
    if are_intensities and len(parts) > len(groups) and len(set(map(len, parts))) > 1:
        # A channel that comes again without the others is compared with the first one.
        parts = [held for part in parts for held in grouped(part, lambda band: band.name.term).values()]
    return [masks.applied(_slice(part, options, account)) for part in parts]


def _slice(bands: Sequence[Band], options: SceneOptions, account: Account) -> Slice:
    """Channels on one lattice are cropped to their overlap. The planes of a matrix must have the same grid."""
    checkpoint()
    first, grid, originals = bands[0], bands[0].grid, dict(zip(bands, bands, strict=True))
    for band in bands:
        require_numbers(band.stored, band.file.what)
    if any(band.grid != grid for band in bands):
        grids = {f"{band.title} ({number})": band.grid for number, band in enumerate(bands, 1)}
        grid, windows = ground.overlap(grids, first.name.role is not Role.ELEMENT, account.notes)
        originals = {_cropped(band, window): band for band, window in zip(bands, windows, strict=True)}
    layer = layer_of(list(originals), account.notes)
    used = tuple(originals[band] for band in layer.bands)
    account.leave_out(SPARE, (band for band in bands if band not in used))
    if layer.kind != VALUES:
        layer = with_channels(layer, options.band_names, first.file.what)._replace(gain_db=first.gain_db)
    return Slice(layer._replace(bands=used), grid)


def _cropped(band: Band, outer: Window) -> Band:
    def read(key: tuple[slice, slice]) -> np.ndarray:
        return band.stored[Window.of_slices(*key).moved(outer.top, outer.left).slices]

    return replace(band, stored=Lazy(outer.shape, band.stored.dtype, read))


def _content(layer: LayerSource) -> str:
    """Words for what a layer holds. Layers with the same can be slices of one, or dates of one series."""
    if layer.intensities_only:
        return "+".join(layer.channels) or f"{layer.plane_count} unnamed bands"
    kind = matrices.working_kind(layer.kind)
    return "quad-pol matrices" if kind == "T3" else f"{kind} {'+'.join(layer.channels)}".strip()


def _are_channels(slices: Sequence[Slice]) -> bool:
    """Whether each slice is one named intensity, so that their mosaics are the channels of a layer."""
    return all(part.layer.intensities_only and len(part.layer.channels) == 1 for part in slices)


def _alike(acquisitions: Sequence[list[Slice]], account: Account) -> list[list[Slice]]:
    """The slices and the dates that hold what most of them do."""
    contents = []
    for slices in acquisitions:
        if _are_channels(slices):
            channels = in_order({part.layer.channels[0] for part in slices}, slices[0].title)
            contents.append(("+".join(channels), len(channels), slices))
            continue
        fullest = max(slices, key=lambda part: part.layer.plane_count).layer
        if others := [part for part in slices if _content(part.layer) != _content(fullest)]:
            if not fullest.bands[0].time:
                raise ground.several_scenes(slices, "hold different bands")
            reason = f"These are left out, since other parts of their date hold {_content(fullest)}"
            account.leave_out(reason, (band for part in others for band in part.layer.bands))
        contents.append((_content(fullest), fullest.plane_count, [part for part in slices if part not in others]))
    counts = Counter(content for content, *_ in contents)
    usual = max(contents, key=lambda entry: (counts[entry[0]], entry[1]))[0]
    for content in sorted(counts.keys() - {usual}):
        days = [str(_day(slices)) for other, _, slices in contents if other == content]
        account.notes.append(f"These dates hold {content} where others hold {usual}, and are left out: {listed(days)}.")
    kept = [slices for content, _, slices in contents if content == usual]
    calibrations = {band.calibration for slices in kept for part in slices for band in part.layer.bands} - {""}
    if len(calibrations) > 1:
        account.notes.append(f"The bands mix {' and '.join(sorted(calibrations))}, which differ by a decibel or more.")
    if sliced := [str(_day(s)) for s in kept if _day(s) and len(s) > len({_content(part.layer) for part in s})]:
        account.notes.append(f"The slices of one pass are joined into one acquisition, on {listed(sliced, 3)}.")
    return kept


def _day(slices: Sequence[Slice]) -> date | None:
    return min((band.time.day for part in slices for band in part.layer.bands if band.time), default=None)


def _on_one_grid(parts: dict[str, _Series], notes: list[str]) -> tuple[Grid, dict[str, LayerSource]]:
    """Each part is a mosaic. Radar is cropped to its overlap, and plain values are brought to that grid."""
    slices = {name: [part for dates in held.values() for one in dates for part in one] for name, held in parts.items()}
    grids = {name: ground.common_grid(held, notes) for name, held in slices.items()}
    radar = [name for name, held in slices.items() if held[0].layer.kind != VALUES] or list(parts)[:1]
    grid, windows = ground.overlap({name: grids[name] for name in radar}, True, notes)
    remarks = {name: list[str]() for name in parts}
    crops, layers = dict(zip(radar, windows, strict=True)), dict[str, LayerSource]()
    for name, held in parts.items():
        for inner, layer in _numbered(held, ground.Placer(grids[name])):
            if inner in layers:
                raise InputError(f"two layers have the name {inner}; give one of them another")
            if name in crops:
                layers[inner] = ground.cropped(layer, crops[name])
            else:
                layers[inner] = ground.resampled(name, layer, grids[name], grid, remarks[name])
    # What is said alike of all the bands of a layer is said once, of the layer.
    for outer, names in grouped(parts, lambda name: name.partition(".")[0]).items():
        for name in names:
            for remark in dict.fromkeys(remarks[name]):
                is_common = all(remark.replace(name, other, 1) in remarks[other] for other in names)
                notes.append(remark.replace(name, outer, 1) if is_common else remark)
    return grid, layers


def _numbered(series: _Series, placer: ground.Placer) -> Iterator[tuple[str, LayerSource]]:
    """A single date is no series, but a layer of that name."""
    for name, acquisitions in series.items():
        dates = _of_one_kind([_acquisition(slices, placer) for slices in acquisitions])
        if len(dates) == 1:
            yield name, dates[0]
        else:
            yield from ((inner_name(name, f"date{n}"), layer._replace(series=name)) for n, layer in enumerate(dates, 1))


def _acquisition(slices: Sequence[Slice], placer: ground.Placer) -> LayerSource:
    checkpoint()
    by_content = grouped(map(placer.piece, slices), lambda piece: _content(piece.layer))
    mosaics = {content: _mosaic(pieces) for content, pieces in by_content.items()}
    layer, *others = mosaics.values()
    if others:
        parts = [mosaics[channel] for channel in in_order(mosaics, "")]
        layer = layer._replace(
            kind="C2" if len(parts) == 2 else "C3",
            read=lambda window: np.concatenate([part.read(window) for part in parts]),
            channels=tuple(part.channels[0] for part in parts),
            units=tuple(part.units[0] for part in parts),
            bands=tuple(band for part in parts for band in part.bands),
            pieces=tuple(piece for part in parts for piece in part.pieces),
        )
    calibrations = {band.calibration for band in layer.bands} - {""}
    calibration, orbit = calibrations.pop() if len(calibrations) == 1 else "", max(band.orbit for band in layer.bands)
    layer = layer._replace(day=_day(slices))
    return layer if layer.kind == VALUES else layer._replace(calibration=calibration, orbit=orbit)


def _mosaic(pieces: Sequence[Piece]) -> LayerSource:
    layers = _of_one_kind([piece.layer for piece in pieces])
    if len({(layer.units, layer.gain_db) for layer in layers}) > 1:
        layers = [in_power(layer) for layer in layers]
    return ground.mosaic([Piece(layer, piece.extent) for layer, piece in zip(layers, pieces, strict=True)])


def _of_one_kind(layers: Sequence[LayerSource]) -> Sequence[LayerSource]:
    """Quad-pol matrices in different bases, all as T3."""

    def as_t3(layer: LayerSource) -> LayerSource:
        weights = matrices.conversion("C4" if layer.kind == "S2" else layer.kind, "T3")
        return layer._replace(kind="T3", channels=(), read=lambda window: matrices.mix(layer.read(window), weights))

    same = len({(layer.kind, layer.plane_count) for layer in layers}) == 1
    return layers if same else [as_t3(layer) for layer in layers]
