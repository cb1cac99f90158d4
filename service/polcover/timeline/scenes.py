"""A scene whose series are on timelines, so that each has a layer for each step in place of each date."""

import re
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from copy import deepcopy
from dataclasses import replace
from itertools import product

import numpy as np

from polcover import matrices
from polcover.arrays import Array
from polcover.errors import InputError, MismatchError
from polcover.geo.windows import Shape, Window
from polcover.runtime.parallel import pool_map
from polcover.scene import COVERAGE, SOLE_LAYER, Layer, Scene
from polcover.scenes.assembler import BOTH_DIRECTIONS
from polcover.scenes.band import grouped
from polcover.scenes.multilook import Multilooked
from polcover.scenes.source import Readable, SceneSource, blanking_warning
from polcover.timeline import CLEAR, MOST_PLAIN_STEPS, Timeline
from polcover.timeline.compositing import Composite, composite
from polcover.timeline.gaps import cloud_warning, effective_coverage, gap_warning, scale_warning
from polcover.timeline.harm import Harm
from polcover.timeline.matching import Match, OtherSeason, find_series, match_dates, missing_dates_warning, series_in
from polcover.warning import MapWarning

# Windows overlap, and a file is decoded in blocks. So series are composited in fixed chunks. Each keeps some.
CHUNK: Shape = (256, 1024)
_KEPT_BYTES = 256 * 2**20


class OnTimelines:
    """`matches` are the scene's series by name, and `others` its layers that are in none.

    The bands of plain values that a layer has on the same dates are read together, as one group.
    """

    def __init__(self, source: SceneSource, matches: Mapping[str, Match], others: Sequence[str], keep: bool) -> None:
        self._source, self.matches, self._others, self._keep = source, matches, others, keep
        self.shape, self.georeference = source.shape, source.georeference
        self._groups = _groups(matches.values())
        steps = {
            name: match.layers[0]._replace(day=None, series="", intensities_only=_is_diagonal(match))
            for match in matches.values()
            for name in match.timeline.layers
        }
        if plain := [layer for layer in steps.values() if layer.kind == matrices.VALUES]:
            steps[CLEAR] = plain[0]
        described = replace(source, layers=steps | {name: source.layers[name] for name in others})
        self.kinds, self.metadata = described.kinds, described.metadata
        self._chunks: OrderedDict[tuple[str, Window], Future[Composite]] = OrderedDict()
        self._lock = threading.Lock()

    def changed(self, change: Callable[[Sequence[Match]], Sequence[Match]]) -> "OnTimelines":
        """With other dates for each group."""
        matches = {match.timeline.series: match for group in self._groups.values() for match in change(group)}
        return OnTimelines(self._source, {name: matches[name] for name in self.matches}, self._others, keep=False)

    def read(self, window: Window | None = None) -> Scene:
        """A pixel is no-data only if it has no date at all of some radar series. The last layer is `COVERAGE`.

        Plain values are zero where they were never seen.
        """
        window = window or Window.whole(self.shape)
        composites = {name: self._assembled(name, window) for name in self._groups}
        plain = {name: part for name, part in composites.items() if self._groups[name][0].is_plain}
        radar = {name: part for name, part in composites.items() if name not in plain}
        has_radar = set(self.kinds.values()) != {matrices.VALUES}
        present = {name: part.coverage > 0 for name, part in (radar if has_radar else plain).items()}
        planes, valid = dict[str, Array](), np.logical_and.reduce([np.ones(window.shape, bool), *present.values()])
        if self._others:
            others = {name: self._source.layers[name] for name in self._others}
            rest = replace(self._source, layers=others).read_beside(present, window)
            planes, valid = {name: layer.planes for name, layer in rest.layers.items()}, valid & rest.valid
        warnings = list(rest.metadata.warnings if self._others else blanking_warning(present))
        for name, part in composites.items():
            group = self._groups[name]
            for match, means in zip(group, np.split(part.means, len(group), axis=1), strict=True):
                planes |= zip(match.timeline.layers, means, strict=True)
            if name in radar:
                warnings += gap_warning(group[0], part, valid)
            else:
                warnings += cloud_warning(name, part, valid) + scale_warning(name, group, part)
        if plain:
            planes[CLEAR] = np.minimum.reduce([part.coverage for part in plain.values()])[None]
        is_measured = any(match.harm for match in self.matches.values())
        planes[COVERAGE] = effective_coverage(list(radar.values()), is_measured, window.shape)[None]
        for layer_planes in () if valid.all() else planes.values():
            layer_planes *= valid
        kinds = self.kinds | {COVERAGE: matrices.VALUES}
        layers = {name: Layer(kind, planes[name], valid) for name, kind in kinds.items()}
        place = self.georeference and self.georeference.moved(window.top, window.left)
        return Scene(layers, place, self.metadata._replace(warnings=tuple(warnings)))

    def _assembled(self, series: str, window: Window) -> Composite:
        """The composite of any window, with all planes of the matrices."""
        timeline = self._groups[series][0].timeline
        kind = self.kinds[timeline.layers[0]]
        order = matrices.ORDER[kind]
        means = np.zeros((timeline.steps, order**2 * len(self._groups[series]), *window.shape), np.float32)
        whole = Composite(means, *(np.empty(window.shape, dtype) for dtype in ("f4", "u8", "f4", "f4")))

        def fill(chunk: Window) -> None:
            part, shared = self._chunk(series, chunk), window.overlap(chunk)
            assert shared
            source, target = shared.within(chunk).slices, shared.within(window).slices
            for stored, plane in enumerate(matrices.diagonal(order) if timeline.geometric else range(means.shape[1])):
                means[:, plane, *target] = part.means[:, stored, *source]
            for image, of_chunk in zip(whole[1:], part[1:], strict=True):
                image[target] = of_chunk[source]

        pool_map(fill, self._chunks_of(window))
        for step in means if timeline.geometric and kind == "T3" else ():
            step[:] = matrices.mix(step, matrices.conversion("C3", "T3"))
        return whole

    def _chunks_of(self, window: Window) -> Iterator[Window]:
        (rows, columns), bounds = CHUNK, Window.whole(self.shape) if self._keep else window
        if self.shape[1] > columns:  # a chunk would be dropped before the next row of windows could use its other rows
            bounds = bounds._replace(top=window.top, bottom=window.bottom)
        tops = range(window.top - window.top % rows, window.bottom, rows)
        for top, left in product(tops, range(window.left - window.left % columns, window.right, columns)):
            if chunk := Window(top, left, top + rows, left + columns).overlap(bounds):
                yield chunk

    def _chunk(self, series: str, chunk: Window) -> Composite:
        """Threads that want the same chunk wait for the first and share its error, which is not kept."""
        if not self._keep:
            return composite(self._groups[series], chunk)
        with self._lock:
            is_first = (series, chunk) not in self._chunks
            result = self._chunks.setdefault((series, chunk), Future())
            self._chunks.move_to_end((series, chunk))
            done = [key for key, kept in self._chunks.items() if kept.done() and key[0] == series]
            while sum(self._chunks[key].result().means.nbytes for key in done) > _KEPT_BYTES:
                del self._chunks[done.pop(0)]
        if is_first:
            try:
                result.set_result(composite(self._groups[series], chunk))
            except BaseException as error:
                with self._lock:
                    del self._chunks[series, chunk]
                result.set_exception(error)
        try:
            return result.result()
        finally:
            del result  # an error's traceback holds this frame, which must not hold the error in turn


def _groups(matches: Iterable[Match]) -> dict[str, list[Match]]:
    """Under the name of the caller's layer, or else that of their first series."""

    def key(match: Match) -> object:
        layer = match.timeline.series.rpartition(".")[0]
        return (layer, match.timeline.describe(), *match.offsets) if match.is_plain and layer else match.timeline.series

    groups: dict[str, list[Match]] = {}
    for group in grouped(matches, key).values():
        layer = group[0].timeline.series.rpartition(".")[0]
        groups[layer if group[1:] and layer not in groups else group[0].timeline.series] = group
    return groups


def _is_diagonal(match: Match) -> bool:
    return match.timeline.geometric or match.layers[0].intensities_only


def before_multilook(scene: Readable, change: Callable[[Readable], Readable]) -> Readable:
    """Change a scene before it is multilooked, if it is."""
    return replace(scene, source=change(scene.source)) if isinstance(scene, Multilooked) else change(scene)


def on_timelines(
    scene: Readable,
    timelines: Sequence[Timeline],
    others: Sequence[str],
    what: str = "the scene",
    keep: bool = True,
    orbit: str = "",
    harm: Harm | None = None,
    sizes: Mapping[str, float] | None = None,
) -> Readable:
    """The scene with notes and warnings on how its dates were matched. `others` are the model's layers outside series.

    A scene that is read just once need not `keep` its chunks. One that holds the steps already stays as it is.
    Of both orbit directions, a model of one series takes its own `orbit`. `harm` is what missing dates cost it,
    and `sizes` say how large the values of each series were in training.
    """

    def matched(source: Readable) -> Readable:
        if not isinstance(source, SceneSource):
            raise InputError(f"{what} has lost its dates; give it as it was opened")
        if not any(timeline.series.endswith(("asc", "desc")) for timeline in timelines):
            source = _in_direction(source, orbit)
        series = find_series(source.layers, [timeline.series for timeline in timelines], others)
        dates = {name: [source.layers[layer] for layer in layers] for name, layers in series.items()}
        matches, notes, warnings, season = {}, [], list[MapWarning](), None
        for timeline in sorted(timelines, key=lambda line: dates[line.series][0].kind == matrices.VALUES):
            name, is_plain = timeline.series, dates[timeline.series][0].kind == matrices.VALUES
            # The bands of one layer have one note, as far as they are alike.
            layer = (is_plain and name.rpartition(".")[0]) or name
            named = what if len(series) == 1 else f"the series {layer} of {what}"
            match, note = match_dates(timeline, dates[name], named, *((None, season) if is_plain else (harm, None)))
            matches[name] = match._replace(size=(sizes or {}).get(name, 0.0))
            notes += [note] * (note not in notes)
            if not is_plain:
                season = season or match.middle
                warnings += missing_dates_warning(match, named)
        rest = [name for name in source.layers if not any(name in layers for layers in series.values())]
        result = OnTimelines(source, matches, rest, keep)
        result.metadata = result.metadata._replace(notes=(*source.notes, *notes), warnings=tuple(warnings))
        return result

    if all(timeline.layers[0] in scene.kinds for timeline in timelines):
        return scene
    return before_multilook(scene, matched)


def _in_direction(source: SceneSource, orbit: str) -> SceneSource:
    """The scene without the series of the other orbit direction, if it has both."""
    if not {layer.orbit for layer in source.layers.values() if layer.series} >= {"ascending", "descending"}:
        return source
    if not orbit:
        raise MismatchError(
            "the scene has ascending and descending passes, but the model was trained on one series whose direction "
            "was not named; give only the files or dates of the direction that it was trained on"
        )
    layers = {name: layer for name, layer in source.layers.items() if not layer.series or layer.orbit in ("", orbit)}
    layers = {name: layer._replace(series=re.sub(r"\.(asc|desc)$", "", layer.series)) for name, layer in layers.items()}
    notes = [note for note in source.notes if note != BOTH_DIRECTIONS]
    return replace(source, layers=layers, notes=(*notes, f"Only the {orbit} passes are used, as in training."))


def has_series(scene: Readable) -> bool:
    return any(acquired.series for acquired in scene.metadata.dates.values())


def has_radar_series(scene: Readable) -> bool:
    kinds = scene.kinds
    return any(acquired.series and kinds[name] != matrices.VALUES for name, acquired in scene.metadata.dates.items())


def layers_beside_series(scene: Readable) -> list[str]:
    dates = scene.metadata.dates
    return [name for name in scene.kinds if name not in dates or not dates[name].series]


def fit_timelines(scenes: Sequence[Readable], most_steps: int) -> tuple[Timeline, ...]:
    """A timeline for each series, of scenes of which at least one has a series."""
    sources = [scene.source if isinstance(scene, Multilooked) else scene for scene in scenes]
    layers = [source.layers for source in sources if isinstance(source, SceneSource)]
    held = [{name: [part[layer] for layer in names] for name, names in series_in(part).items()} for part in layers]
    held = [series for series in held if series]
    if any(len({layer.day for layer in dates}) < 2 for series in held for dates in series.values()):
        raise InputError("a series needs two or more days, but the passes of one are all of the same day")
    if all(len(series) == 1 for series in held):
        held = [{SOLE_LAYER: dates} for series in held for dates in series.values()]
    timelines = []
    for name in held[0]:
        dated = [series[name] for series in held if name in series]
        days = [sorted({layer.day for layer in dates if layer.day}) for dates in dated]
        geometric = all(dates[0].intensities_only or dates[0].kind == "I" for dates in dated)
        steps = min(most_steps, MOST_PLAIN_STEPS) if dated[0][0].kind == matrices.VALUES else most_steps
        timelines.append(Timeline.fit(days, steps, geometric, name))
    return tuple(timelines)


def varied(scene: Readable, season: OtherSeason, rng: np.random.Generator) -> Readable:
    """The scene as if it were of that season."""

    def vary(group: Sequence[Match]) -> list[Match]:
        if not group[0].is_plain:
            return [group[0].varied(season, rng)]
        # The bands of a date go together, and leave the radar the dates that it would have without them.
        own = rng.spawn(1)[0]
        return [match.varied(season, deepcopy(own)) for match in group]

    return with_other_dates(scene, vary)


def with_other_dates(scene: Readable, change: Callable[[Sequence[Match]], Sequence[Match]]) -> Readable:
    """`change` gets each radar series alone, and the bands of plain values that have the same dates together."""
    return before_multilook(scene, lambda inner: inner.changed(change) if isinstance(inner, OnTimelines) else inner)


def on_own_timelines(scene: Readable, most_steps: int) -> tuple[Readable, tuple[Timeline, ...]]:
    """For work without a model: the scene on timelines of its own, if it has a series."""
    if not has_series(scene):
        return scene, ()
    timelines = fit_timelines([scene], most_steps)
    return on_timelines(scene, timelines, layers_beside_series(scene)), timelines
