"""Which masks a scene has, and which slices each is for."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

from polcover.matrices import VALUES
from polcover.scenes import ground, selection
from polcover.scenes.band import Band, grouped
from polcover.scenes.clouds import cloud_mask, marks_quality
from polcover.scenes.ground import Slice
from polcover.scenes.names import TERRAIN, BandName, Role
from polcover.scenes.options import SceneOptions, parse_matrix
from polcover.scenes.selection import Account
from polcover.text import listed


def with_cloud_masks(bands: Sequence[Band], options: SceneOptions, account: Account) -> list[Band]:
    """Beside other plain values, SCL and the like become masks, and other marks of quality are passed over.

    One that the caller names as plain values stays so.
    """
    named = {name.rpartition(".")[2] for name, kind in parse_matrix(options.matrix).items() if kind == VALUES}
    plain = {band for band in bands if band.kind == VALUES or band.name.role is Role.VALUES}
    marks = set(filter(marks_quality, {band.name.term for band in plain} - named))
    masks = set(filter(cloud_mask, marks))
    optical = {band.layer for band in bands if _may_be_clouded(band) and band.name.term not in marks}
    kept, passed = list[Band](), list[Band]()
    for band in bands:
        if band.is_mask or band not in plain or band.name.term not in marks:
            kept.append(band)
        elif band.layer not in optical:
            if band.name.term in masks and band.kind == VALUES and optical:
                account.notes.append(f"{band.name.term} masks nothing, since its layer has no other plain values.")
            kept.append(band)
        elif band.name.term in masks:
            kept.append(replace(band, name=BandName(Role.MASK, band.name.term), kind=None, marks_clouds=True))
        else:
            passed.append(band)
    if names := [*dict.fromkeys(band.name.term for band in passed)]:
        account.notes.append(f"These tell of the air or the processing, and are passed over: {listed(names)}.")
    return kept


def _may_be_clouded(band: Band) -> bool:
    return band.kind == VALUES and not TERRAIN.fullmatch(band.name.term)


class Masks:
    """A file's mask is for its own bands. A mask in a file of its own is for those of its layer, pass and ground.

    A mask of clouds is only for plain values, and not for the terrain.
    """

    def __init__(self, bands: Sequence[Band], account: Account) -> None:
        self._account, self._masks = account, [band for band in bands if band.is_mask]
        with_data = {band.file for band in bands if not band.is_mask}
        others = [mask for mask in self._masks if not mask.marks_clouds]
        self._inner = grouped((mask for mask in others if mask.file in with_data), lambda mask: mask.file)
        self._by_day = grouped((mask for mask in others if mask.file not in with_data), _day)
        self._clouds = grouped((mask for mask in self._masks if mask.marks_clouds), lambda m: (m.layer, _day(m)))
        self._with_clouds, self._unmasked = {layer for layer, _ in self._clouds}, set[date | None]()
        self.used: dict[Band, None] = {}

    def applied(self, part: Slice) -> Slice:
        first, time = part.layer.bands[0], part.layer.bands[0].time
        days = [None, *(time.day + timedelta(off) for off in (-1, 0, 1))] if time else list(self._by_day)
        masks = [mask for day in days for mask in self._by_day.get(day, ())]
        masks = [mask for mask in masks if len(selection.passes([first, mask])) == 1]
        # Where each burst or tile has a mask, that of its neighbour is not for it.
        alike = [mask for mask in masks if mask.grid == part.grid and bool(mask.time) == bool(time)]
        exact = [mask for mask in alike if mask.time == time] or alike
        masks = [mask for mask in masks if not exact or mask in exact or (time and not mask.time)]
        for file in dict.fromkeys(band.file for band in part.layer.bands):
            masks += [mask for mask in self._inner.get(file, ()) if not mask.has_own_time or mask.time == time]
        for mask in masks + self._of_clouds(first):
            if f"{first.layer}.".startswith(mask.layer and f"{mask.layer}.") and (made := ground.masked(part, mask)):
                part, self.used[mask] = made, None
        return part

    def _of_clouds(self, band: Band) -> list[Band]:
        """Those of its pass. Tiles overlap, so its own goes first: one with the same corner, if with coarser pixels."""
        if band.layer not in self._with_clouds or not _may_be_clouded(band):
            return []
        lasting = self._clouds.get((band.layer, None), []) if band.time else []
        masks = self._clouds.get((band.layer, _day(band)), [])
        masks = [mask for mask in masks if mask.time == band.time or len(selection.passes([band, mask])) == 1]
        if not masks + lasting:
            self._unmasked.add(_day(band))
        masks = [mask for mask in masks if _corner(mask) == _corner(band)] or masks
        return lasting + ([mask for mask in masks if mask.time == band.time] or masks)

    def report(self, all_dates: bool) -> None:
        notes = self._account.notes
        if titles := [*dict.fromkeys(m.title for m in self.used if (m.label or m.key) and not m.marks_clouds)]:
            notes.append(f"The valid pixels are marked by {listed(titles, 3)}.")
        for term in dict.fromkeys(mask.name.term for mask in self.used if mask.marks_clouds):
            if mask := cloud_mask(term):
                notes.append(f"{term} is a mask: the plain values of its date are left out where it is {mask.hides}.")
        if days := sorted(map(str, self._unmasked - {None})):
            notes.append(f"These dates have no mask of clouds, and are taken to be clear: {listed(days)}.")
        idle = (mask for mask in self._masks if all_dates and mask not in self.used and mask.file not in self._inner)
        self._account.leave_out("These masks have no bands of their layer, date and ground, and are left out", idle)


def _day(band: Band) -> date | None:
    return band.time.day if band.time else None


def _corner(band: Band) -> object:
    return band.place and (band.place.crs, band.place.transform[2], band.place.transform[5])
