"""A scene whose series are on timelines, so that each has a layer for each step in place of each date."""

import re
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from itertools import product

import numpy as np

from polcover import matrices
from polcover.arrays import Array, Mask
from polcover.errors import InputError, MismatchError
from polcover.geo.windows import Shape, Window
from polcover.runtime.parallel import pool_map
from polcover.scene import COVERAGE, SOLE_LAYER, Layer, Scene
from polcover.scenes.assembler import BOTH_DIRECTIONS
from polcover.scenes.multilook import Multilooked
from polcover.scenes.source import Readable, SceneSource
from polcover.timeline import Timeline
from polcover.timeline.compositing import Composite, composite
from polcover.timeline.matching import ENOUGH, Match, find_series, match_dates, missing_dates_warning, series_in
from polcover.warning import Code, MapWarning

# Windows overlap, and a file is decoded in blocks. So series are composited in fixed chunks, of which some are kept.
CHUNK: Shape = (256, 1024)
_KEPT_BYTES = 256 * 2**20
# A window gets a warning if this share of its pixels has too little of the season.
_MANY = 0.05


class OnTimelines:
    """`matches` are the scene's series by name, and `others` its layers that are in none."""

    def __init__(self, source: SceneSource, matches: Mapping[str, Match], others: Sequence[str], keep: bool) -> None:
        self._source, self.matches, self._others, self._keep = source, matches, others, keep
        self.shape, self.georeference = source.shape, source.georeference
        steps = {
            name: match.layers[0]._replace(day=None, series="", intensities_only=_is_diagonal(match))
            for match in matches.values()
            for name in match.timeline.layers
        }
        described = replace(source, layers=steps | {name: source.layers[name] for name in others})
        self.kinds, self.metadata = described.kinds, described.metadata
        self._chunks: OrderedDict[tuple[str, Window], Future[Composite]] = OrderedDict()
        self._lock = threading.Lock()

    def varied(self, days: float, dropped: float, rng: np.random.Generator) -> "OnTimelines":
        matches = {name: match.varied(days, dropped, rng) for name, match in self.matches.items()}
        return OnTimelines(self._source, matches, self._others, keep=False)

    def read(self, window: Window | None = None) -> Scene:
        """A pixel is no-data only if it has no date at all of some series. The last layer is `COVERAGE`."""
        window = window or Window.whole(self.shape)
        composites = {name: self._assembled(name, window) for name in self.matches}
        coverage = np.minimum.reduce([part.coverage for part in composites.values()])
        valid, others = coverage > 0, dict[str, Layer]()
        if self._others:
            rest = replace(self._source, layers={name: self._source.layers[name] for name in self._others}).read(window)
            valid, others = valid & rest.valid, dict(rest.layers)
        planes, warnings = dict[str, Array](), list[MapWarning]()
        for name, part in composites.items():
            planes |= zip(self.matches[name].timeline.layers, part.means, strict=True)
            warnings += _gap_warning(self.matches[name], part, valid)
        planes |= {name: layer.planes for name, layer in others.items()} | {COVERAGE: coverage[None]}
        for layer_planes in () if valid.all() else planes.values():
            layer_planes *= valid
        layers = {name: Layer(self.kinds.get(name, matrices.VALUES), planes[name], valid) for name in planes}
        place = self.georeference and self.georeference.moved(window.top, window.left)
        return Scene(layers, place, self.metadata._replace(warnings=tuple(warnings)))

    def _assembled(self, series: str, window: Window) -> Composite:
        """The composite of any window, with all planes of the matrices."""
        timeline = self.matches[series].timeline
        kind = self.kinds[timeline.layers[0]]
        order = matrices.ORDER[kind]
        means = np.zeros((timeline.steps, order**2, *window.shape), np.float32)
        whole = Composite(means, np.empty(window.shape, np.float32), np.empty(window.shape, np.uint64))

        def fill(chunk: Window) -> None:
            part, shared = self._chunk(series, chunk), window.overlap(chunk)
            assert shared
            source, target = shared.within(chunk).slices, shared.within(window).slices
            for stored, plane in enumerate(matrices.diagonal(order) if timeline.geometric else range(order**2)):
                means[:, plane, *target] = part.means[:, stored, *source]
            whole.coverage[target], whole.missing[target] = part.coverage[source], part.missing[source]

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
            return composite(self.matches[series], chunk)
        with self._lock:
            is_first = (series, chunk) not in self._chunks
            result = self._chunks.setdefault((series, chunk), Future())
            self._chunks.move_to_end((series, chunk))
            done = [key for key, kept in self._chunks.items() if kept.done()]
            while sum(self._chunks[key].result().means.nbytes for key in done) > _KEPT_BYTES:
                del self._chunks[done.pop(0)]
        if is_first:
            try:
                result.set_result(composite(self.matches[series], chunk))
            except BaseException as error:
                with self._lock:
                    del self._chunks[series, chunk]
                result.set_exception(error)
        try:
            return result.result()
        finally:
            del result  # an error's traceback holds this frame, which must not hold the error in turn


def _is_diagonal(match: Match) -> bool:
    return match.timeline.geometric or match.layers[0].intensities_only


def _gap_warning(match: Match, part: Composite, valid: Mask) -> list[MapWarning]:
    """A warning if many pixels lack a period for which the scene has dates elsewhere."""
    missing = part.missing[valid & (part.coverage < ENOUGH) & (part.missing > 0)]
    if missing.size <= _MANY * np.count_nonzero(valid):
        return []
    counts = np.array([np.count_nonzero(missing & np.uint64(1 << step)) for step in range(match.timeline.steps)])
    text = (
        f"part of the scene has no data from {match.periods(2 * counts >= counts.max())}; "
        "that time is filled in from the nearest dates, and the confidence is lowered there"
    )
    return [MapWarning(Code.MISSING_DATES, text)]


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
) -> Readable:
    """The scene with notes and warnings on how its dates were matched. `others` are the model's layers outside series.

    A scene that is read just once need not `keep` its chunks. One that holds the steps already stays as it is.
    Of both orbit directions, a model of one series takes its own `orbit`.
    """

    def matched(source: Readable) -> Readable:
        if not isinstance(source, SceneSource):
            raise InputError(f"{what} has lost its dates; give it as it was opened")
        if not any(timeline.series.endswith(("asc", "desc")) for timeline in timelines):
            source = _in_direction(source, orbit)
        series = find_series(source.layers, [timeline.series for timeline in timelines], others)
        matches, notes, warnings = {}, [], list[MapWarning]()
        for timeline in timelines:
            name, layers = timeline.series, series[timeline.series]
            named = what if len(series) == 1 else f"the series {name} of {what}"
            matches[name], note = match_dates(timeline, [source.layers[layer] for layer in layers], named)
            notes.append(note)
            warnings += missing_dates_warning(matches[name], named)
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
        timelines.append(Timeline.fit(days, most_steps, geometric, name))
    return tuple(timelines)


def varied(scene: Readable, days: float, dropped: float, rng: np.random.Generator) -> Readable:
    """The scene as if its season had come `days` later, and the share `dropped` of its dates were missing."""
    return before_multilook(
        scene, lambda inner: inner.varied(days, dropped, rng) if isinstance(inner, OnTimelines) else inner
    )


def on_own_timelines(scene: Readable, most_steps: int) -> tuple[Readable, tuple[Timeline, ...]]:
    """For work without a model: the scene on timelines of its own, if it has a series."""
    if not has_series(scene):
        return scene, ()
    timelines = fit_timelines([scene], most_steps)
    return on_timelines(scene, timelines, layers_beside_series(scene)), timelines
