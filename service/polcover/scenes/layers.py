"""One layer from the bands of one slice: matrix elements, complex channels, intensities or products such as HHHV."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations_with_replacement, product

import numpy as np

from polcover import matrices
from polcover.advice import list_advice, option
from polcover.arrays import Array, Floats
from polcover.errors import InputError
from polcover.geo.windows import Window
from polcover.scenes.band import Band, Lazy, Sliceable, derived, grouped
from polcover.scenes.channel_order import exchanged
from polcover.scenes.containers.tiles import layer_from_array, layer_from_planes
from polcover.scenes.names import CHANNELS, Role, in_order
from polcover.scenes.source import USUAL_FILLS, LayerSource
from polcover.text import listed

# A larger matrix holds every element of a smaller one, so the last row tells the kind.
_KINDS = {"T6": ("T66",), "T4": ("T44",), "C4": ("C44",), "T3": ("T33", "T13", "T23"), "C3": ("C33", "C13", "C23")}
_KINDS |= {"S2": ("S11", "S12", "S21", "S22"), "T2": ("T11", "T22"), "C2": ("C11", "C22")}
# PolSARpro's dual-pol modes. It files the cross-polar channel of either as s12 or s21.
_DUAL = {"S11 S12": "HH HV", "S11 S21": "HH HV", "S12 S22": "VH VV", "S21 S22": "VH VV", "S11 S22": "HH VV"}
_HH_VV_FROM_PAULI = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_CALIBRATIONS, _UNITS = ("sigma0", "gamma0", "beta0", ""), (None, "power", "amplitude", "db")
_BY_COUNT = ("I", "C2", "C3", "C4")


def kind_of_elements(terms: Collection[str]) -> str | None:
    """The kind that elements such as T11 belong to, even if some are missing."""
    return next((kind for kind, telling in _KINDS.items() if set(telling) & set(terms)), None)


def layer_of(bands: Sequence[Band], notes: list[str]) -> LayerSource:
    """The layer that holds most of what the bands have. Its `bands` are those that it uses."""
    first, what = bands[0], bands[0].file.what
    if first.kind == matrices.VALUES:
        values = derived(lambda v: np.where(np.isin(v, USUAL_FILLS), np.float32(np.nan), v), first.intensity)
        return layer_from_array(values, matrices.VALUES, what)._replace(bands=(first,))
    if first.name.role is Role.MATRIX:
        return layer_from_array(first.stored, first.name.term, what)._replace(in_order=True, bands=(first,))
    if elements := [band for band in bands if band.name.role is Role.ELEMENT]:
        return _from_elements(elements, what, notes)._replace(in_order=first.file.in_order)
    channels = [band for band in bands if band.name.role is Role.CHANNEL]
    if vector := _complex_terms([band for band in channels if not (band.is_complex and band.units == "power")]):
        layer = _from_vector({term: values for term, (values, _) in vector.items()}, what)
        return layer._replace(bands=tuple(band for _, used in vector.values() for band in used))
    if not (intensities := _best_intensities(channels, what)):
        raise InputError(f"{what} holds {listed([band.title for band in bands])}, but the intensity of no channel")
    if products := [band for band in bands if band.name.role is Role.PRODUCT]:
        return _from_products(intensities, products, what)
    return _from_intensities(intensities)


def with_channels(layer: LayerSource, asked: Sequence[str], what: str) -> LayerSource:
    """A matrix does not say which polarisations it holds, so the caller may. The co-polar one is put first."""
    if not asked or layer.channels or layer.kind == matrices.VALUES:
        return layer
    given, order = tuple(name.upper() for name in asked), matrices.ORDER[layer.kind]
    if layer.kind not in ("C2", "I") or len(set(given)) != order or not set(given) <= set(CHANNELS):
        raise InputError(
            f"{option('channels', ','.join(asked))} does not fit {what}, which holds {layer.kind}; "
            f"name each band in its order, as in VV,VH,angle, or the two channels of a C2; or {list_advice()}"
        )
    ordered = in_order(given, what)
    read = layer.read if given == ordered else lambda window: exchanged(layer.read(window))
    return layer._replace(channels=ordered, read=read)


def _complex_terms(bands: Sequence[Band]) -> dict[str, tuple[Sliceable, list[Band]]]:
    """Those that are complex, or given as real and imaginary parts or as amplitude and phase, with their bands."""
    terms: dict[str, tuple[Sliceable, list[Band]]] = {}
    for term, held in grouped(bands, lambda band: band.name.term).items():
        parts = {"complex" if band.is_complex else band.name.part or band.units: band for band in held}
        if "complex" in parts:
            terms[term] = parts["complex"].values, [parts["complex"]]
        elif (pair := [parts[part] for part in ("real", "imag") if part in parts])[1:]:
            terms[term] = derived(lambda i, q: i + 1j * q, pair[0].values, pair[1].values, dtype="c8"), pair
        elif pair:
            raise InputError(f"{pair[0].file.what} has {pair[0].title}, but not the other part of the complex {term}")
        elif (pair := [parts[part] for part in ("amplitude", "phase") if part in parts])[1:]:
            terms[term] = derived(lambda a, t: a * np.exp(1j * t), pair[0].values, pair[1].values, dtype="c8"), pair
    return terms


def _ordered(terms: Collection[str], what: str) -> tuple[str, ...]:
    """Bands that name no channel have their numbers for terms."""
    return tuple(sorted(terms)) if all(map(str.isdecimal, terms)) else in_order(terms, what)


def _best_intensities(bands: Sequence[Band], what: str) -> list[Band]:
    """Of the calibration that most channels have. A linear band goes before its copy in decibels."""
    whole = [band for band in bands if not band.name.part]
    counts = {name: len({band.name.term for band in whole if band.calibration == name}) for name in _CALIBRATIONS}
    whole.sort(key=lambda b: (-counts[b.calibration], _CALIBRATIONS.index(b.calibration), _UNITS.index(b.units)))
    by_term = grouped(whole, lambda band: band.name.term)
    return [by_term[term][0] for term in _ordered(by_term, what)] if whole else []


def _from_intensities(bands: Sequence[Band]) -> LayerSource:
    """One gives an intensity, two a diagonal C2, and three or four a diagonal C3."""
    planes = [band.intensity for band in bands]

    def read(window: Window) -> Floats:
        with np.errstate(over="ignore"):
            return np.array([plane[window.slices].real for plane in planes], np.float32)

    channels = tuple(band.name.term for band in bands if band.name.term in CHANNELS)
    layer = LayerSource(_BY_COUNT[min(len(bands), 3) - 1], bands[0].grid.shape, read, channels, bands=tuple(bands))
    return layer._replace(intensities_only=True, units=tuple(band.units for band in bands), scale=bands[0].scale)


def _from_vector(vector: Mapping[str, Sliceable], what: str) -> LayerSource:
    """Single-look complex channels: one gives an intensity, two C2, three C3 and four S2."""
    terms = _ordered(vector, what)
    planes, channels = [vector[term] for term in terms], tuple(term for term in terms if term in CHANNELS)
    if len(planes) == 4:
        return layer_from_planes(planes, "S2", what)._replace(channels=channels)
    weights = np.array([1, math.sqrt(2), 1] if len(planes) == 3 else 1, np.float32)

    def read(window: Window) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            k = np.stack([plane[window.slices] for plane in planes], axis=-1).astype(np.complex64) * weights
            return matrices.to_planes(k[..., :, None] * k[..., None, :].conj())

    height, width = planes[0].shape
    return LayerSource(_BY_COUNT[len(planes) - 1], (height, width), read, channels, units=("power",))


def _from_products(intensities: Sequence[Band], products: Sequence[Band], what: str) -> LayerSource:
    """HHHV is <HH HV*>, without the factor sqrt2 that C3 has."""
    channels, order = tuple(band.name.term for band in intensities), len(intensities)
    terms = {term: values for term, (values, _) in _complex_terms(products).items()}
    terms = {term[2:] + term[:2]: derived(np.conj, values) for term, values in terms.items()} | terms
    terms |= {band.name.term * 2: band.intensity for band in intensities}
    pairs = {channels[i] + channels[j]: (i, j) for i, j in combinations_with_replacement(range(order), 2)}
    if missing := [term for term in pairs if term not in terms]:
        raise InputError(f"{what} has some off-diagonal terms, but lacks the complex {', '.join(missing)}")
    scale = [1, math.sqrt(2), 1] if order == 3 else [1] * order

    def read(window: Window) -> Floats:
        planes = np.empty((order * order, *window.shape), np.float32)
        for term, (i, j) in pairs.items():
            values, first = terms[term][window.slices], matrices.plane_index(order, i, j)
            planes[first] = scale[i] * scale[j] * values.real
            if i != j:
                planes[first + 1] = scale[i] * scale[j] * values.imag
        return planes

    return LayerSource(_BY_COUNT[order - 1], intensities[0].grid.shape, read, channels, bands=(*intensities, *products))


def _from_elements(bands: Sequence[Band], what: str, notes: list[str]) -> LayerSource:
    """A product that calls itself quad-pol is not read as the dual-pol that is left of it."""
    quad_pol, terms = bands[0].file.quad_pol, sorted({band.name.term for band in bands})
    if not (kind := kind_of_elements(terms)):
        raise InputError(f"{what} holds {', '.join(terms)}, but not the planes on the diagonal")
    kind, bands = "T3" if quad_pol and kind == "T2" else kind, [band for band in bands if band.name.term[0] == kind[0]]
    planes: dict[str, Sliceable] = {}
    if kind == "S2":
        planes = {term: values for term, (values, _) in _complex_terms(bands).items()}
        if not quad_pol and (dual := _DUAL.get(" ".join(sorted(planes)))):
            vector = dict(zip(dual.split(), map(planes.__getitem__, sorted(planes)), strict=True))
            return _from_vector(vector, what)._replace(bands=tuple(bands))
    square = range(1, (order := int(kind[1])) + 1)
    whole = {band.name.term: band.values for band in bands if band.is_complex}
    if kind != "S2" and len(rows := [whole.get(f"{kind[0]}{i}{j}") for i, j in product(square, square)]) == len(whole):
        stacked = _as_matrices([row for row in rows if row], order)
        return layer_from_array(stacked, kind, what)._replace(bands=tuple(bands))
    for band in bands if kind != "S2" else ():
        term = band.name.term
        if band.name.part:
            planes[f"{term}_{band.name.part.upper()}"] = band.values
        elif term[1] == term[2]:
            planes[term] = derived(np.real, band.intensity, dtype="f4") if band.is_complex else band.intensity
        elif band.is_complex:
            planes[f"{term}_REAL"] = derived(np.real, band.values, dtype="f4")
            planes[f"{term}_IMAG"] = derived(np.imag, band.values, dtype="f4")
    needed = [name.replace("C", kind[0]) for name in matrices.plane_names("C2" if kind == "T2" else kind)]
    if missing := [name for name in needed if name.upper() not in planes]:
        raise InputError(f"{what} holds {kind} but lacks {', '.join(missing)}")
    layer = layer_from_planes([planes[name.upper()] for name in needed], "C2" if kind == "T2" else kind, what)
    used = tuple(band for band in bands if band.name.term in {name[:3].upper() for name in needed})
    if kind != "T2":
        return layer._replace(bands=used)
    notes.append("The coherency matrix T2 is converted to the C2 of HH and VV.")
    weights, stored = matrices.plane_weights(_HH_VV_FROM_PAULI), layer.read
    return layer._replace(read=lambda window: matrices.mix(stored(window), weights), channels=("HH", "VV"), bands=used)


def _as_matrices(elements: Sequence[Sliceable], order: int) -> Sliceable:
    """All the complex elements, by rows, as (H, W, n, n). They are then checked to be Hermitian."""

    def read(key: tuple[slice, slice]) -> Array:
        values = np.stack([element[key] for element in elements], axis=-1)
        return values.reshape(*values.shape[:2], order, order)

    return Lazy((*elements[0].shape, order, order), elements[0].dtype, read)
