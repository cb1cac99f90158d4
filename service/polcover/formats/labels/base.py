"""Label maps, and what their readers share."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from polcover.arrays import Array, Ints
from polcover.errors import InputError
from polcover.formats.labels.blocks import Blocks
from polcover.formats.labels.class_table import ClassTable
from polcover.formats.source import Readable
from polcover.georeference import Georeference
from polcover.legend import LARGEST_ID, id_dtype
from polcover.windows import Shape


@dataclass(frozen=True)
class Labels:
    """(H, W) class ids, whole or in blocks, with whatever else the file says of them.

    `source` says in words where in the file the classes were found. `zero_assumed` is set if a raster holds zeros
    that were taken as unlabelled only because nothing spoke against it, and `zero_is_class` if they are a class.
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

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def with_unlabelled(self, value: int) -> Self:
        if value == self.unlabelled:
            return self
        dtype = id_dtype(max(self.classes, default=0), value)
        parts = {
            window: np.where(part == self.unlabelled, dtype.type(value), part.astype(dtype))
            for window, part in self.blocks.parts.items()
        }
        return replace(self, image=Blocks(self.blocks.shape, dtype, parts), unlabelled=value)


class Target(NamedTuple):
    """The grid that labels are wanted on, and how to read them.

    `unlabelled` is None unless the user gave it. Classes given as text or colour take their ids from `known`. Others
    get new ids, unless the table is `closed`. The grid has `looks` of the scene's stored pixels in each of its own.
    `zero_is_class` says that other files use 0 as a class. A map that `is_map` goes by its own no-data value.
    Of a file that `is_mask`, only where it is labelled matters. New ids avoid those that are `taken`, which for a file
    that is `one_of_several` on its scene are those of the files before it.
    """

    shape: Shape | None = None
    georeference: Georeference | None = None
    unlabelled: int | None = None
    attribute: str | None = None
    known: ClassTable = ClassTable({}, {})
    closed: bool = False
    layer: str | None = None
    looks: Shape = (1, 1)
    zero_is_class: bool = False
    is_map: bool = False
    is_mask: bool = False
    one_of_several: bool = False
    taken: frozenset[int] = frozenset()

    @classmethod
    def from_options(
        cls, table: ClassTable | None, unlabelled: int | None, attribute: str | None, layer: str | None
    ) -> Self:
        known = table or ClassTable({}, {})
        return cls(unlabelled=unlabelled, attribute=attribute, known=known, closed=bool(table), layer=layer)

    def on(self, scene: Readable) -> Self:
        return self._replace(shape=scene.shape, georeference=scene.georeference, looks=scene.metadata.looks)

    def number(self, keys: Iterable[str], known: dict[int, str], what: str) -> dict[str, int]:
        """An id for each name or colour: the known one, whatever the case, or else the next free one."""
        by_key = {key.casefold(): class_id for class_id, key in known.items()}
        taken = {self.unlabelled, *self.known.names, *self.known.colours, *self.taken}
        free = (class_id for class_id in range(1, LARGEST_ID) if class_id not in taken)
        for key in (ordered := sorted(keys, key=str.casefold)):
            if key.casefold() not in by_key:
                if self.closed:
                    raise InputError(f"{what} {key!r}, which the class table lacks; add it there")
                by_key[key.casefold()] = next(free)
        return {key: by_key[key.casefold()] for key in ordered}


def free_value(classes: Collection[int]) -> int:
    """A value for unlabelled pixels that is no class. Where it can be, it keeps a map in bytes."""
    return next(value for value in (0, 255, -1) if value not in classes)


def whole_numbers(values: Array, path: Path) -> list[int]:
    """Distinct values as class ids."""
    numbers = values.astype(np.float64)
    if (wrong := numbers[(numbers < 0) | (numbers > LARGEST_ID) | (numbers != np.floor(numbers))]).size:
        raise InputError(
            f"{path} holds the value {wrong[0]:g}, but class ids are whole numbers from 0 to {LARGEST_ID}; "
            "if it marks unlabelled pixels, give it as --unlabelled"
        )
    return numbers.astype(np.int64).tolist()
