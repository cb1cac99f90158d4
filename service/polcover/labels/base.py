"""Label maps, and what their readers share."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from polcover.advice import option
from polcover.arrays import Array, Ints, Mask
from polcover.errors import InputError
from polcover.geo.georeference import Georeference
from polcover.labels.blocks import Blocks
from polcover.labels.class_table import ClassTable
from polcover.labels.vector_layers import VectorLayer
from polcover.legend import LARGEST_ID, id_dtype
from polcover.remote import Location
from polcover.text import listed


class OffSceneError(InputError):
    """Labels of which nothing lies on the scene."""


class OffScene(NamedTuple):
    """What of a file lies off a scene: for each feature whether it does, and the classes that have no pixel on it."""

    name: str
    features: Mask = np.zeros(0, bool)
    classes: frozenset[str] = frozenset()

    def shared_with(self, other: "OffScene") -> "OffScene":
        return OffScene(self.name, self.features & other.features, self.classes & other.classes)

    def notes(self, where: str) -> list[str]:
        parts = [f"{self.features.sum():,} of {len(self.features):,} features"] if self.features.any() else []
        if names := [repr(name) for name in sorted(self.classes)]:
            parts.append(f"the class{'es' * (len(names) > 1)} {listed(names)}")
        return [f"Left out of {self.name} for having no part on {where}: {', and '.join(parts)}."] if parts else []


class Features(NamedTuple):
    """The features of a layer that label one scene: their `rows` in the layer, `shapes` in pixels and class `ids`.

    `has_class` says for every feature of the layer whether the file gives it a class, even one that is left out.
    """

    layer: VectorLayer
    rows: Ints
    shapes: Array
    ids: Ints
    has_class: Mask

    def renumbered(self, new_ids: Mapping[int, int]) -> "Features":
        kept = np.isin(self.ids, list(new_ids))
        ids = np.array([new_ids[class_id] for class_id in self.ids[kept].tolist()], np.int64)
        return self._replace(rows=self.rows[kept], shapes=self.shapes[kept], ids=ids)


@dataclass(frozen=True)
class Labels:
    """(H, W) class ids, whole or in blocks, with whatever else the file says of them.

    `source` says in words where in the file the classes were found. `zero_assumed` is set if a raster holds zeros
    that were taken as unlabelled only because nothing spoke against it, and `zero_is_class` if they are a class.
    The ids that are `made_up` stand for a name or a colour, and are not in the file. A file that `follows` others
    means their classes by its ids, as suggested places do. No class is ever left out of a file that `is_map`.
    Once it is `renumbered`, `new_ids` says what each of its earlier ids has become.
    """

    image: Ints | Blocks
    unlabelled: int = 0
    names: dict[int, str] = field(default_factory=dict)
    colours: dict[int, str] = field(default_factory=dict)
    georeference: Georeference | None = None
    notes: tuple[str, ...] = ()
    source: str = ""
    zero_assumed: bool = False
    zero_is_class: bool = False
    made_up: frozenset[int] = frozenset()
    follows: bool = False
    has_layers: bool = False
    is_map: bool = False
    off_scene: OffScene | None = None
    features: tuple[Features, ...] = ()
    new_ids: Mapping[int, int] = field(default_factory=dict)

    @cached_property
    def ids(self) -> Ints:
        """The whole image. Training goes by `blocks`, and never needs this."""
        return self.image.whole(self.unlabelled) if isinstance(self.image, Blocks) else self.image

    @cached_property
    def blocks(self) -> Blocks:
        return self.image if isinstance(self.image, Blocks) else Blocks.of(self.image, self.unlabelled)

    @cached_property
    def classes(self) -> frozenset[int]:
        return self.blocks.classes(self.unlabelled)

    @property
    def file_name(self) -> str:
        return self.source.partition(": ")[0]

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def renumbered(self, new_ids: Mapping[int, int], unlabelled: int) -> Self:
        """The labels with another id for each class, and another value for unlabelled pixels and other classes."""
        changes = dict.fromkeys([*self.classes, self.unlabelled], unlabelled)
        changes |= {old: new for old, new in new_ids.items() if old != self.unlabelled}
        labels = replace(self, features=tuple(part.renumbered(new_ids) for part in self.features), new_ids=new_ids)
        if all(old == new for old, new in changes.items()):
            return labels
        dtype = id_dtype(max(new_ids.values(), default=0), unlabelled)
        old, new = zip(*sorted(changes.items()), strict=True)
        image = self.blocks.converted(lambda part: np.array(new, dtype)[np.searchsorted(old, part)], dtype, unlabelled)
        return replace(labels, image=image, unlabelled=unlabelled)


def count_features(files: Iterable[Labels]) -> Counter[int]:
    """The polygons and points of each class. One that labels several scenes counts once."""
    classes: dict[VectorLayer, dict[int, int]] = defaultdict(dict)
    for layer, rows, _, ids, _ in (part for labels in files for part in labels.features):
        classes[layer].update(zip(rows.tolist(), ids.tolist(), strict=True))
    return Counter(class_id for by_row in classes.values() for class_id in by_row.values())


class LabelOptions(NamedTuple):
    """What the user says of a label file. `unlabelled` is None unless it was given.

    The labels' `features` take memory, and are kept only `with_features`.
    """

    unlabelled: int | None = None
    attribute: str | None = None
    layer: str | None = None
    table: ClassTable | None = None
    with_features: bool = False

    def number(self, keys: Iterable[str], taken: Collection[int] = ()) -> dict[str, int]:
        """An id for each name or colour, in any case: the class table's, or else the next free one alphabetically."""
        by_key = self.table.ids() if self.table else {}
        used = {self.unlabelled, *taken, *by_key.values()}
        free = (class_id for class_id in itertools.count(1) if class_id not in used)
        for key in (ordered := sorted(keys, key=str.casefold)):
            if key.casefold() not in by_key:
                by_key[key.casefold()] = next(free)
        return {key: by_key[key.casefold()] for key in ordered}


class Context(NamedTuple):
    """What a file is read as, and what other files say of its values.

    A map goes by its own no-data value, and of a mask it only matters where it is labelled. The values and colours
    that are `known` as classes are not taken for a background.
    """

    role: Literal["labels", "map", "mask"] = "labels"
    known: ClassTable = ClassTable({}, {})
    zero_is_class: bool = False


def free_value(classes: Collection[int]) -> int:
    """A value for unlabelled pixels that is no class. Where it can be, it keeps a map in bytes."""
    return next(value for value in (0, 255, -1) if value not in classes)


def whole_numbers(values: Array, path: Location) -> list[int]:
    """Distinct values as class ids, or as longer codes if their type holds those exactly."""
    numbers, largest = values.astype(np.float64), LARGEST_ID if values.dtype == np.float32 else 2**53
    if (wrong := numbers[(numbers < 0) | (numbers > largest) | (numbers != np.floor(numbers))]).size:
        raise InputError(
            f"{path} holds the value {wrong[0]:g}, but classes are whole numbers from 0 to {largest}; "
            f"if it marks unlabelled pixels, give it as {option('unlabelled')}"
        )
    return numbers.astype(np.int64).tolist()
