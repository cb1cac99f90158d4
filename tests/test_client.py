import io
import threading
import time
from contextlib import contextmanager

import flask
import numpy as np
import pytest
import rasterio
from werkzeug.serving import make_server

import polcover
from polcover.api.local import free_port, local_server
from polcover.api.memory import IDLE_BYTES
from polcover.matrices import to_planes
from polcover.registry.store import Registry
from polcover.remote import retries
from polcover.training.publishing import publish
from tests.servers import Gate
from tests.support import recipe, refusal, run, scene_of, to_c3, train_on, write_raster
from tests.timeline.seasons import SEASON, TRUTH, days, powers, write_stack


@contextmanager
def serving(app):
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever).start()
    try:
        yield f"http://127.0.0.1:{server.port}"
    finally:
        server.shutdown()


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(retries, "time", type("Clock", (), {"sleep": taken.append, "monotonic": time.monotonic}))
    return taken


def test_the_public_names():
    assert [getattr(polcover, name).__name__ for name in polcover.__all__] == polcover.__all__


def test_tiles_over_http_and_in_process_equal_the_whole(server, registry, landscape):
    tile, model = to_c3(landscape[0]), polcover.load_model("fields", registry)
    whole = model.classify(tile, matrix="C3")
    for tiled in (
        polcover.Client(server.url).classify(tile, "fields", matrix="C3", tile=41),
        model.classify({"C3": tile}, tile=41),
    ):
        np.testing.assert_allclose(tiled.probabilities, whole.probabilities, atol=1e-5)
        assert np.mean(tiled.labels != whole.labels) < 0.001
        assert (tiled.model, tiled.classes.tolist(), tiled.class_names[0]) == (
            "fields:1",
            [10, 20, 30, 40, 50],
            "water",
        )


def test_one_version_answers_the_whole_scene(make_client, own_registry, trained, landscape):
    app, versions = make_client(registry=str(own_registry)).application, []

    @app.after_request
    def publish_midway(response):
        versions.append(flask.request.path)
        if len(versions) == 2:
            publish(trained, "fields", Registry(own_registry))
            app.extensions["polcover"].catalogue.refresh()
        return response

    with serving(app) as url:
        client = polcover.Client(url, concurrency=1)
        assert client.classify(landscape[0], "fields", matrix="T3", tile=48).model == "fields:1"
        assert versions[1:] == ["/v1/models/fields:1/classify"] * 6
        assert client.describe("fields")["version"] == 2


def test_a_busy_server_is_tried_again_with_growing_pauses(client, pauses):
    refusals = [("503 Busy", [("Retry-After", "7")]), ("429 Busy", []), ("502 Bad Gateway", []), ("504 Slow", [])]

    def flaky(environ, start_response):
        if not refusals:
            return client.application(environ, start_response)
        start_response(*refusals.pop(0))
        return []

    with serving(flaky) as url:
        assert polcover.Client(url).models()[0]["name"] == "fields"
    assert pauses[0] > 7
    assert 0 < pauses[1] <= pauses[2] <= pauses[3] < 7


def test_errors_keep_the_servers_words_and_are_not_retried(make_client, landscape, pauses, tmp_path):
    (tmp_path / "tokens").write_text("secret")
    with serving(make_client(token_file=str(tmp_path / "tokens")).application) as url:
        for token, status, message in ((None, 401, "valid token"), ("secret", 404, "did you mean 'fields'")):
            with pytest.raises(polcover.PolcoverError, match=message) as error:
                polcover.Client(url, token=token).classify(landscape[0], "feilds", matrix="T3")
            assert (error.value.status, pauses) == (status, [])
    with pytest.raises(polcover.PolcoverError, match="cannot reach"):
        polcover.Client(f"http://127.0.0.1:{free_port()}", retries=2).models()
    assert len(pauses) == 2


@pytest.fixture(scope="module")
def large(landscape, tmp_path_factory):
    """A registry, and for its models `cells` and `season` a scene's path and its untiled prediction."""
    folder, dates = tmp_path_factory.mktemp("large"), days("2023-03-20", 15)
    on_cells = recipe(grid={"step": 3})
    publish(train_on(scene_of(landscape[0]), landscape[1], on_cells), "cells", Registry(folder / "models"))
    season = polcover.open_scene(write_stack(folder / "small.tif", dates))
    publish(train_on(season, TRUTH, SEASON), "season", Registry(folder / "models"))
    write_raster(folder / "cells.tif", np.tile(to_planes(landscape[0]), (1, 5, 5))[:, :451, :577])
    with rasterio.open(folder / "cells.tif", "r+") as raster:
        raster.update_tags(matrix="T3")
    write_stack(folder / "season.tif", dates, np.tile(powers(dates, 1), (1, 1, 7, 7))[..., :333, :401])
    paths = {name: folder / f"{name}.tif" for name in ("cells", "season")}
    return folder / "models", {
        name: (path, polcover.load_model(name, folder / "models").classify(path)) for name, path in paths.items()
    }


@contextmanager
def watched(url):
    """A gate before a service, whose `answers` are the status and the body of each answer to a tile."""

    def rule(request):
        status, _, body = answer = request.passed_on()
        gate.answers += [(status, body)] * (request.command == "POST")
        return answer

    with Gate(int(url.rpartition(":")[2]), rule) as gate:
        gate.answers = []
        yield gate


def assert_same(labels, probabilities, whole):
    np.testing.assert_allclose(probabilities, whole.probabilities, atol=1e-5)
    assert np.mean(labels != whole.labels) < 0.001


@pytest.mark.parametrize("limit", ["max-pixels=60000", "max-body-mb=4", f"max-memory-mb={IDLE_BYTES // 2**20 + 32}"])
def test_tiles_over_a_limit_are_sent_in_parts(large, tmp_path, limit):
    with local_server(large[0], "--workers=1", f"--{limit}") as server:
        for name, (path, whole) in large[1].items():
            with watched(server.url) as gate:
                found = polcover.Client(gate.url).classify(path, name)
            assert limit.partition("=")[0].encode() in gate.answers[0][1]
            assert_same(found.labels, found.probabilities, whole)
            assert (found.georeference, found.warnings, found.notes) == (
                whole.georeference,
                whole.warnings,
                whole.notes,
            )
            outputs = f"--out={tmp_path}/map.tif", f"--probabilities={tmp_path}/p.tif"
            run("classify", path, f"--model={name}", f"--url={server.url}", "--tile=384", *outputs)
            with rasterio.open(tmp_path / "map.tif") as labels, rasterio.open(tmp_path / "p.tif") as probabilities:
                assert_same(labels.read(1), probabilities.read(), whole)


def test_a_size_that_was_refused_is_not_sent_again(make_client, large):
    path, whole = large[1]["cells"]
    with serving(make_client(registry=str(large[0]), max_pixels=40_000).application) as url, watched(url) as gate:
        found = polcover.Client(gate.url, concurrency=1).classify(path, "cells", tile=192)
    assert_same(found.labels, found.probabilities, whole)
    pixels = [np.load(io.BytesIO(request.body))["main/T3"][0].size for request in gate.requests[1:]]
    refused = [count for count, (status, _) in zip(pixels, gate.answers, strict=True) if status == 413]
    # With margins of 48: the corner's window, and a half of the next one. The other ten windows pass at once.
    assert (refused, len(pixels)) == ([240 * 240, 144 * 288], 30)


def test_a_limit_that_no_part_can_meet_gives_the_servers_words(make_client, large, tmp_path):
    path = large[1]["cells"][0]
    with serving(make_client(registry=str(large[0]), max_pixels=1000).application) as url, watched(url) as gate:
        with pytest.raises(polcover.PolcoverError, match=r"over the limit of 1,000 \(max-pixels\)") as error:
            polcover.Client(gate.url).classify(path, "cells")
        assert (error.value.status, len(gate.answers) < 12) == (413, True)
        assert "(max-pixels)" in refusal("classify", path, "--model=cells", f"--url={url}", f"--out={tmp_path}/m.tif")


@contextmanager
def impatient_proxy(url, answer):
    """It sends `answer(request)`, if that is not None, and hangs up without reading the body."""
    with Gate(int(url.rpartition(":")[2])) as gate:

        class Handler(gate.RequestHandlerClass):
            def do_POST(self):
                if (early := answer(self)) is None:
                    return self.answer()
                self.close_connection = True
                return self.wfile.write(early)

            do_GET = do_POST

        gate.RequestHandlerClass = Handler
        yield gate.url


@pytest.mark.parametrize(("early", "tries"), [(b"HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n", 1), (b"", 3)])
def test_a_proxy_may_hang_up_before_the_body_is_sent(make_client, large, pauses, early, tries):
    (path, whole), refused = large[1]["cells"], []

    def answer(request):
        if (size := int(request.headers["Content-Length"] or 0)) > 7e6:
            refused.append(size)
            return early
        return None

    with serving(make_client(registry=str(large[0])).application) as url, impatient_proxy(url, answer) as proxy:
        found = polcover.Client(proxy).classify(path, "cells")
    assert_same(found.labels, found.probabilities, whole)
    assert (len(refused), len(pauses)) == (tries, tries - 1)


def test_a_service_that_is_down_for_a_while_gets_no_smaller_tiles(make_client, large, pauses):
    (path, whole), sizes = large[1]["cells"], []

    def answer(request):
        sizes.append(int(request.headers["Content-Length"] or 0))
        return b"" if 2 <= len(sizes) <= 7 else None

    with serving(make_client(registry=str(large[0])).application) as url, impatient_proxy(url, answer) as proxy:
        found = polcover.Client(proxy).classify(path, "cells")
    assert_same(found.labels, found.probabilities, whole)
    assert list(filter(None, sizes)) == [sizes[1]] * 2
