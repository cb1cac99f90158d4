"""What is found of each parcel: its class and shares, and whether they bear out the class that was declared."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from polcover.arrays import Array, Doubles, Ints
from polcover.labels.vector_layers import VectorLayer
from polcover.outputs.summaries import Block, Table, percent
from polcover.outputs.tables import free_name


class ParcelClasses(NamedTuple):
    """For N parcels and K classes: (N,) pixels with data, and (N, K) shares, which are NaN without any such pixel.

    `declared` is the name of each parcel's declared class, or None where it has none.
    """

    names: list[str]
    pixels: Ints
    shares: Doubles
    notes: list[str]
    declared: Array | None = None

    def columns(self) -> dict[str, Array]:
        """The attributes that a parcel gains. Of classes with equal shares, the first is predicted."""
        shares, names, each = np.nan_to_num(self.shares), np.array([*self.names, None]), np.arange(len(self.pixels))
        best = shares.argmax(axis=1)
        columns = {
            "predicted": names[np.where(self.pixels > 0, best, -1)],
            "confidence": self.shares.max(axis=1).round(6),
            "pixels": self.pixels,
        }
        if self.declared is not None:
            index = {name: k for k, name in enumerate(self.names)}
            declared = np.array([index.get(name, -1) for name in self.declared.tolist()], np.int64)
            unchecked, shares[each, best] = (declared < 0) | (self.pixels == 0), 0
            columns |= {
                "agrees": np.ma.array(declared == best, mask=unchecked),
                "declared_share": np.where(unchecked, np.nan, self.shares[each, declared]).round(6),
                "second": names[np.where(shares.any(axis=1), shares.argmax(axis=1), -1)],
            }
        return columns | {
            f"share_{name}": share.round(6) for name, share in zip(self.names, self.shares.T, strict=True)
        }

    def agreement(self, things: str = "parcels") -> list[Block]:
        """For each declared class, how many parcels agree, and what the others are most often taken for."""
        assert self.declared is not None
        columns, rows = self.columns(), list[Sequence[object]]()
        checked, agrees = ~np.ma.getmaskarray(columns["agrees"]), np.ma.filled(columns["agrees"], False)
        for name in self.names:
            if count := np.count_nonzero(chosen := checked & (self.declared == name)):
                others = Counter(columns["predicted"][chosen & ~agrees].tolist()).most_common(1)
                instead, right = "".join(f"{other} ({n:,})" for other, n in others), agrees[chosen].sum()
                rows.append((name, f"{count:,}", f"{right:,}", percent(right / count), instead))
        return [
            Table(("Declared", things.title(), "Agree", "Share", "Most often instead"), rows),
            f"{agrees.sum():,} of {checked.sum():,} checked {things} agree, and {(checked & ~agrees).sum():,} do not.",
        ]


def with_attributes(register: VectorLayer, added: Mapping[str, Array], notes: list[str]) -> dict[str, Array]:
    """The register's attributes and then the new ones. An attribute whose name is taken gets a number."""
    given, kept = {**register.extras, **register.values}, dict[str, Array]()
    for heading, column in given.items():
        name = heading
        if free_name(heading, [*added, *kept]) != heading:
            name = free_name(heading, [*added, *kept, *given])
            notes.append(f"The attribute {heading!r} is kept as {name!r}, since its name is taken.")
        kept[name] = column
    return kept | dict(added)
