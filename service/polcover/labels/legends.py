"""Making the legends of several label files and maps agree. Every command that reads classes goes through this.

A class is known by its name where it has one, and else by its id. A name never stands for a bare number of another
file, unless that number has the name in the class table or in a third file.
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from polcover.advice import option
from polcover.errors import InputError
from polcover.labels.base import LabelOptions, Labels, free_value
from polcover.labels.class_table import JOINER, ClassTable
from polcover.text import listed

# Each of a file's ids, with the id that it gets. Classes that are left out have none.
_NewIds = dict[int, int]
# Numbers are suspected of meaning other classes if that would make a map right this many times as often.
_SUSPECT_GAIN = 2


def stated_names(labels: Labels) -> dict[int, str]:
    """The names of a file's classes, without the stand-ins such as `class 3` that a model gives to nameless ones."""
    return {class_id: name for class_id, name in labels.names.items() if name and name != f"class {class_id}"}


def _bare_ids(labels: Labels) -> set[int]:
    return {*labels.classes, *labels.names} - stated_names(labels).keys()


class _Legend:
    """The classes that the files have in common. `ids` has them by every name and colour that means them."""

    def __init__(self, table: ClassTable, unlabelled: int | None) -> None:
        self.table, self.names, self.ids = table, dict(table.names), table.ids()
        self.listed, self.taken = set(self.ids), {unlabelled, *table.names}

    def find(self, name: str) -> int | None:
        return self.ids.get(name.casefold())

    def enter(self, class_id: int, name: str, colour: str | None) -> None:
        self.taken.add(class_id)
        self.ids[name.casefold()] = class_id
        self.names.setdefault(class_id, name)
        if colour:
            self.ids.setdefault(colour, class_id)

    def follow_table(self, files: Sequence[Labels]) -> None:
        """A class of the table that no file names renames the class with its id, in a file that is numbered alike."""
        unclaimed = self.table.names.keys() - {self.find(name) for f in files for name in stated_names(f).values()}
        for labels in files:
            names = {old: name for old, name in stated_names(labels).items() if old not in labels.made_up}
            listed_ids = {old: self.table.id_of(old) for old in names}
            if all(self.find(name) in (None, listed_ids[old]) for old, name in names.items()):
                for old, new in listed_ids.items():
                    if new is not None and new in unclaimed and self.find(names[old]) is None:
                        self.enter(new, names[old], labels.colours.get(old))
                unclaimed -= set(listed_ids.values())

    def add(self, files: Sequence[Labels]) -> None:
        """Named classes keep their own ids where those are free. The others get unused ids, in alphabetical order."""
        order = [labels.file_name for labels in files]
        named = [
            (labels, class_id, labels.names[class_id])
            for labels in files
            for class_id in sorted(self._admitted(labels) & stated_names(labels).keys())
        ]
        for labels, class_id, name in named:
            if class_id not in labels.made_up and class_id not in self.names and self.find(name) is None:
                self.enter(class_id, name, labels.colours.get(class_id))
        for labels in files:
            self.taken |= _bare_ids(labels)
            for name in stated_names(labels).values() if labels.is_map else ():
                if (whole := self.find(name)) is not None:  # a map's merged class stands for each of its parts
                    self.ids = dict.fromkeys(name.casefold().split(JOINER), whole) | self.ids
        for labels, class_id, name in sorted(named, key=lambda row: (order.index(row[0].file_name), row[2].casefold())):
            if self.find(name) is None:
                free = next(number for number in itertools.count(1) if number not in self.taken)
                self.enter(free, name, labels.colours.get(class_id))

    def _admitted(self, labels: Labels) -> set[int]:
        """The classes that stay classes of their own if the table does not list them.

        A table that lists classes by name keeps only those. One that just names ids need not name them all.
        """
        names, bare = stated_names(labels), _bare_ids(labels)
        if not self.table.names or (labels.is_map and self.table.others is None):
            return {*names, *bare}
        if self.table.is_complete or self.table.others is not None:
            return set()
        by_name = any(name.casefold() in self.listed for name in names.values())
        return bare if by_name else bare | (names.keys() - labels.made_up)

    def new_ids(self, labels: Labels) -> _NewIds:
        admitted, by_name = self._admitted(labels), {old: self.find(name) for old, name in stated_names(labels).items()}
        new_ids = {old: new if old in admitted or new in self.table.names else None for old, new in by_name.items()}
        for old in _bare_ids(labels):
            # Places that were filled in, and maps, have the table's own ids and not the codes that it includes.
            is_final = (labels.follows or labels.is_map) and old in self.table.names
            new = old if is_final else self.ids.get(str(old), self.table.id_of(old))
            new_ids[old] = old if new is None and old in admitted else new
        others = self.table.others
        return {old: kept for old, new in new_ids.items() if (kept := others if new is None else new) is not None}


def reconciled(files: Sequence[Labels], options: LabelOptions) -> list[Labels]:
    """The files with one id for each class, and one unlabelled value. The table's ids go first, then a file's own."""
    if options.layer and not any(labels.has_layers for labels in files):
        raise InputError(f"{files[-1].file_name} is a raster, which has no layers; leave out {option('label_layer')}")
    legend = _Legend(options.table or ClassTable({}, {}), options.unlabelled)
    legend.follow_table(files)
    # The classes of a colour picture are named by their colours, which a palette may give to bare numbers.
    legend.ids = {f.colours[i]: i for f in files for i in _bare_ids(f) & f.colours.keys()} | legend.ids
    for follows in (False, True):
        legend.add([labels for labels in files if labels.follows == follows])
    new_ids = [legend.new_ids(labels) for labels in files]
    _refuse_unclear_numbers(files, new_ids, legend)
    unlabelled = options.unlabelled
    if unlabelled is None or any(unlabelled in ids.values() for ids in new_ids):
        unlabelled = free_value({class_id for ids in new_ids for class_id in ids.values()})
    agreed = [
        replace(
            labels.renumbered(ids, unlabelled),
            names={new: legend.names[new] for new in ids.values() if new in legend.names},
            colours={new: labels.colours[old] for old, new in ids.items() if old in labels.colours},
        ).noting(*_notes(labels, ids, files, legend))
        for labels, ids in zip(files, new_ids, strict=True)
    ]
    return [*agreed[:-1], agreed[-1].noting(*legend.table.notes, *_left_out(files, new_ids))]


def _refuse_unclear_numbers(files: Sequence[Labels], new_ids: Sequence[_NewIds], legend: _Legend) -> None:
    """A bare number is unclear if another file has that number for a class which now has another."""
    for labels, kept in zip(files, new_ids, strict=True):
        for other, ids in () if labels.follows else zip(files, new_ids, strict=True):
            named = stated_names(other).keys() - other.made_up
            for class_id in sorted(_unexplained(labels, kept, legend) & named):
                if ids.get(class_id) != class_id:
                    raise InputError(
                        f"{labels.file_name} gives the class {class_id} no name, and the other files do not agree on "
                        f"what it is: in {other.file_name} it is {other.names[class_id]!r}; "
                        f"name the ids with {option('classes')}"
                    )


def _unexplained(labels: Labels, new_ids: _NewIds, legend: _Legend) -> set[int]:
    """The numbers in a file of which neither it nor the class table says what they mean."""
    bare = _bare_ids(labels) & labels.classes
    return {old for old in bare if new_ids.get(old) == old and legend.table.id_of(old) is None}


def _left_out(files: Sequence[Labels], new_ids: Sequence[_NewIds]) -> Iterator[str]:
    pairs = [(labels, ids) for labels, ids in zip(files, new_ids, strict=True) if not labels.is_map]
    lost = sorted({repr(labels.names.get(old, old)) for labels, ids in pairs for old in labels.classes - ids.keys()})
    if lost and not any(labels.classes & ids.keys() for labels, ids in pairs):
        raise InputError(
            f"the class table lists none of the classes of {pairs[0][0].file_name}, which are {listed(lost)}; "
            f"check the table, and {option('attribute')}"
        )
    if lost:
        yield f"Left out for not being in the class table: {listed(lost, 20)}."


def _notes(labels: Labels, new_ids: _NewIds, files: Sequence[Labels], legend: _Legend) -> Iterator[str]:
    present = labels.classes & new_ids.keys()
    names = {old: name for old, name in sorted(stated_names(labels).items()) if old in present - labels.made_up}
    if moved := [f"{name!r} is {new_ids[old]}, not {old}" for old, name in names.items() if new_ids[old] != old]:
        yield f"{labels.file_name} numbers its classes differently, so they are matched by name: {listed(moved)}."
    names = {old: name for old, name in sorted(stated_names(labels).items()) if old in present}
    taken = [(name, legend.names.get(new_ids[old], name)) for old, name in names.items() if not name.startswith("#")]
    taken = [(name, new) for name, new in taken if name.casefold() not in legend.listed]
    if changes := [f"{old!r} as {new!r}" for old, new in taken if old.casefold() != new.casefold()]:
        yield f"Classes of {labels.file_name} count under another name: {listed(changes)}."
    if not (bare := sorted(_unexplained(labels, new_ids, legend))):
        return
    if taken_as := [f"{class_id} {legend.names[class_id]}" for class_id in bare if class_id in legend.names]:
        yield (
            f"{labels.file_name} gives only numbers, which are taken as {listed(taken_as, 20)}. "
            f"If they mean other classes, name them with {option('classes')}."
        )
        yield from (note for other in files if other.is_map != labels.is_map for note in _other_order(labels, other))
    elif not labels.follows and any(other.made_up and not other.follows for other in files):
        yield (
            f"{labels.file_name} gives only numbers, and another file only names, so they are separate classes. "
            f"To match them, name the numbers with {option('classes')}."
        )


def _other_order(numbered: Labels, named: Labels) -> Iterator[str]:
    """A warning if a map and its labels agree far better with the numbers in another order. Nothing is changed."""
    pairs, ours, theirs = Counter[tuple[int, int]](), numbered.blocks, named.blocks
    for window in ours.parts.keys() & theirs.parts.keys() if ours.shape == theirs.shape else ():
        both = (ours.parts[window] != numbered.unlabelled) & (theirs.parts[window] != named.unlabelled)
        keys = ours.parts[window][both].astype(np.int64) << 32 | theirs.parts[window][both]
        pairs.update({divmod(int(k), 2**32): int(n) for k, n in zip(*np.unique(keys, return_counts=True), strict=True)})
    best: dict[int, int] = {}
    for (number, class_id), _ in pairs.most_common():
        if number not in best and class_id not in best.values():
            best[number] = class_id
    as_given, reordered = sum(pairs[number, number] for number in numbered.classes), sum(pairs[p] for p in best.items())
    if len(best) > 1 and reordered > max(_SUSPECT_GAIN * as_given, pairs.total() / 2):
        meant = [f"{number} {named.names.get(best[number], best[number])}" for number in sorted(best)]
        yield (
            f"Do not trust these figures before you check that: the numbers of {numbered.file_name} fit "
            f"{named.file_name} far better as {listed(meant, 20)}. Classes that come without ids are numbered "
            "alphabetically."
        )
