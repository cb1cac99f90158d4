"""Timelines, and dates composited onto them."""

import gc
import threading
import weakref
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date

import numpy as np
import pytest

import polcover
from polcover.errors import RemoteError
from polcover.features import FAMILIES
from polcover.features.plan import FeaturePlan
from polcover.geo.windows import Window
from polcover.scene import COVERAGE
from polcover.timeline import Timeline, scenes
from polcover.timeline.scenes import on_own_timelines, on_timelines
from tests.timeline.seasons import SHAPE, days, powers, write_stack


def timeline_of(*seasons, steps=20):
    return Timeline.fit(seasons, steps, True, "main")


def test_even_dates_are_the_steps_and_many_dates_get_no_more_than_asked():
    assert timeline_of(days("2023-04-03", 6)).describe() == "6 steps of 12 days from 2023-04-03 to 2023-06-02"
    assert timeline_of(days("2023-01-01", 120, 3)).steps == 20


def test_scenes_of_other_years_share_one_season_also_across_new_year():
    timeline = timeline_of(days("2021-10-05", 20), days("2018-09-29", 19), days("2023-10-11", 20))
    assert (timeline.first, timeline.last) == (date(2021, 10, 5), date(2022, 5, 21))
    assert timeline.best_years(days("2026-01-10", 8)) == [4]


def test_of_several_years_that_of_training_is_preferred_and_else_the_latest():
    timeline = timeline_of(days("2020-04-01", 10))
    assert timeline.best_years(days("2019-01-01", 90)) == [0, 1, -1]
    assert timeline.best_years(days("2022-01-01", 60)) == [3, 2]


def test_a_season_may_start_on_the_29th_of_february():
    assert timeline_of(days("2024-02-29", 5)).day_at(0, years=1) == date(2025, 3, 1)


@pytest.fixture
def gappy(tmp_path):
    """Twenty dates, with gaps of every kind, and one pixel that has no date."""
    dates, rng = days("2023-03-01", 20, 9), np.random.default_rng(1)
    values = powers(dates)
    values[rng.random(values.shape) < 0.1] = np.nan
    values[3, 1, :5] = 0
    values[:, :, 7, 9] = np.nan
    return dates, values, polcover.open_scene(write_stack(tmp_path / "s.tif", dates, values))


def test_each_step_is_a_weighted_mean_in_decibels_of_the_dates_that_a_pixel_has(gappy):
    dates, values, scene = gappy
    composited = on_timelines(scene, [timeline := timeline_of(dates, steps=7)], []).read()
    decibels = np.ma.masked_invalid(np.log10(np.where((values > 0).all(axis=1, keepdims=True), values, np.nan)))
    for step, name in enumerate(timeline.layers):
        apart = (np.arange(20) * 9 - step * 171 / 6) / (0.35 * 171 / 6)
        expected = 10 ** np.ma.average(decibels, axis=0, weights=(1 + apart**2 / 2) ** -1.5)
        np.testing.assert_allclose(composited.layers[name].planes[[0, 3]], expected.filled(0), rtol=1e-4)
    assert np.argwhere(~composited.valid).tolist() == [[7, 9]]


@pytest.mark.parametrize("window", [Window(0, 0, 1, 1), Window(5, 7, 30, 41), Window(40, 60, 48, 64)])
def test_a_pixels_features_do_not_depend_on_its_tile(gappy, monkeypatch, window):
    scene, timelines = on_own_timelines(gappy[2], 9)
    plan = FeaturePlan.for_layers(scene.kinds, {"season": FAMILIES["season"](cutoffs=(9, 4))}, timelines)
    plan = FeaturePlan.model_validate_json(plan.fit([scene.read()], 64).model_dump_json())
    whole = np.array(plan.compute(scene.read()).planes)
    monkeypatch.setattr(scenes, "CHUNK", (16, 24))
    monkeypatch.setattr(scenes, "_KEPT_BYTES", 50_000)
    outer = window.grown(plan.halo, SHAPE)
    tiled = np.array(plan.compute(on_own_timelines(gappy[2], 9)[0].read(outer)).planes)
    assert np.isfinite(whole).all()
    np.testing.assert_array_equal(tiled[:, *window.within(outer).slices], whole[:, *window.slices])


def test_a_read_error_reaches_the_threads_that_waited_and_is_then_forgotten(gappy, monkeypatch):
    scene, expected = on_own_timelines(gappy[2], 9)[0], on_own_timelines(gappy[2], 9)[0].read()
    composite, waiting, buffers = scenes.composite, threading.Semaphore(0), []

    class Announced(Future):
        def result(self, timeout=None):
            waiting.release()
            try:
                return super().result(timeout)
            finally:
                del self  # as the base class does, so that the traceback does not hold the future

    def failing_once(match, chunk):
        buffer = np.zeros(1)
        buffers.append(weakref.ref(buffer))
        if len(buffers) > 1:
            return composite(match, chunk)
        assert all(waiting.acquire(timeout=30) for _ in range(2))
        raise RemoteError("the connection broke")

    def message(_):
        try:
            scene.read()
        except RemoteError as error:
            return str(error)

    monkeypatch.setattr(scenes, "Future", Announced)
    monkeypatch.setattr(scenes, "composite", failing_once)
    gc.disable()
    try:
        with ThreadPoolExecutor(3) as threads:
            assert list(threads.map(message, range(3))) == ["the connection broke"] * 3
        assert [buffer() for buffer in buffers] == [None]
    finally:
        gc.enable()
    for again in (scene.read(), scene.read()):
        for name, layer in expected.layers.items():
            np.testing.assert_array_equal(again.layers[name].planes, layer.planes)
    assert len(buffers) == 2


def test_the_features_of_flat_ground_are_those_of_its_course(tmp_path):
    dates = days("2023-03-01", 9)
    values = np.tile(powers(dates)[..., :1, :1], (1, 1, 6, 6))
    scene, timelines = on_own_timelines(polcover.open_scene(write_stack(tmp_path / "s.tif", dates, values)), 9)
    plan, tile = FeaturePlan.for_layers(scene.kinds, {"season": FAMILIES["season"]()}, timelines), scene.read()
    features = {name: plane[2, 3] for name, plane in zip(plan.selected, plan.compute(tile).planes, strict=True)}
    vv, vh = 10 * np.log10([tile.layers[name].planes[[0, 3], 0, 0] for name in timelines[0].layers]).T
    expected = {
        "C22_4": vh[3],
        "C22_departure4": vh[3] - vh.mean(),
        "C11_change9": vv[8] - vv[7],
        "C11_over_C22_mean": np.mean(vv - vh),
        "C22_low": np.percentile(vh, 5),
        "C22_median": np.median(vh),
        "C11_high": np.percentile(vv, 95),
    }
    assert {name: features[f"season/{name}"] for name in expected} == pytest.approx(expected, abs=1e-3)
    assert tile.layers[COVERAGE].planes == pytest.approx(1)
