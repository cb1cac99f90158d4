"""A client for the service."""

import http.client
import io
import json
import os
import secrets
import ssl
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from polcover.errors import InputError, ServiceError, TooLargeError
from polcover.features import envelope
from polcover.files import replacing
from polcover.geo.windows import DEFAULT_TILE
from polcover.inference.prediction import Prediction
from polcover.inference.tiling import SceneLike, SplittingClassifier, WindowClassifier, as_scene
from polcover.registry.manifest import ModelCard
from polcover.registry.references import Reference
from polcover.remote.logins import basic
from polcover.remote.retries import RETRY_SECONDS, come_back, pause, retry_after
from polcover.scene import Scene
from polcover.scenes.options import SceneOptions
from polcover.scenes.source import Readable
from polcover.warning import Code

_PASSING = (429, 502, 503, 504)
_HUNG_UP = (BrokenPipeError, ConnectionResetError, ConnectionAbortedError, ssl.SSLEOFError)
# A tile counts as too large once a service that answers other requests has hung up on it this often.
_MOST_HANG_UPS = 3
# A result is fetched in pieces, so that a broken connection loses only one.
_PIECE = 32 * 2**20


class Client:
    """A polcover service or job server, called over HTTP.

    Args:
        url: The service's address, such as "http://polcover:8000". A name and password or a query in it, for a
            gateway, go with every request and are left out of messages.
        token: Its bearer token, if it needs one.
        concurrency: How many tiles are sent at once.
        retries: How often a request is tried again after a broken connection, 429, 502, 503 or 504. The pauses double,
            and are never shorter than the server's Retry-After. If that is longer than both a minute and `timeout`, the
            call fails at once.
        timeout: The seconds to wait for each answer.

    Example:
        >>> client = polcover.Client("http://127.0.0.1:8000")
        >>> prediction = client.classify(polcover.open_scene("scene.tif"), "crops")
    """

    def __init__(
        self, url: str, *, token: str | None = None, concurrency: int = 4, retries: int = 8, timeout: float = 300
    ) -> None:
        if not url.lower().startswith(("http://", "https://")):
            host = url.rpartition("://")[2] or "host:8000"
            raise InputError(f"the service's URL must start with http:// or https://, as in http://{host}")
        if concurrency < 1 or retries < 0:
            raise InputError("concurrency must be at least 1, and retries at least 0")
        try:
            parts = urllib.parse.urlsplit(url)
            _ = parts.port
        except ValueError:
            raise InputError(f"{url} is not a usable URL: check its port, and percent-encode any password") from None
        login, _, host = parts.netloc.rpartition("@")
        token = (token or "").strip()
        if token and login:
            raise InputError("give either a token or a name and password in the URL: one header carries both")
        if not (token.isascii() and token.isprintable()):
            raise InputError("the token must be one line of ASCII characters")
        self._url, self._query = f"{parts.scheme}://{host}{parts.path}".rstrip("/"), parts.query
        self._authorization = basic(login) if login else token and f"Bearer {token}"
        self._concurrency, self._retries, self._timeout = concurrency, retries, timeout

    def models(self) -> list[dict[str, Any]]:
        """A dict for each model, with its `name`, its `versions`, and the version of each of its `aliases`."""
        return self._json("/v1/models")["models"]

    def describe(self, model: str) -> dict[str, Any]:
        """The manifest of NAME[:VERSION_OR_ALIAS], with its `version`, `classes`, `scores` and more."""
        return self._json(f"/v1/models/{Reference.parse(model)}")

    def classify(
        self,
        scene: SceneLike,
        model: str,
        *,
        matrix: str | None = None,
        smoothing: float | None = None,
        detections: bool = False,
        tile: int = DEFAULT_TILE,
        units: str | None = None,
        gain_db: float | None = None,
        channels: str | Sequence[str] | None = None,
        dates: str | None = None,
        scale: float | None = None,
    ) -> Prediction:
        """Cut a scene into tiles, have the service classify them, and put the answers together.

        One model version answers all the tiles, even if another is promoted meanwhile. A tile that the service
        refuses as too large (413), or hangs up on three times, is halved until its parts pass, and later tiles are cut
        as small. The probabilities stay the same. The call fails if a part would be under a quarter of its margin wide.

        Args:
            scene: A path, an opened scene, an xarray object, an array or a dict of arrays, as for `Model.classify`.
            model: NAME, NAME:VERSION or NAME:ALIAS.
            matrix, smoothing, detections, tile, units, gain_db, channels, dates, scale: As for `Model.classify`.

        Returns:
            A `Prediction`.

        Raises:
            PolcoverError: The scene cannot be read, or the service refused it or cannot be reached. `status` is the
                HTTP status.

        Example:
            >>> prediction = client.classify({"VV": vv, "VH": vh}, "crops", units="db")
        """
        reading = SceneOptions(matrix, units=units, gain_db=gain_db, channels=channels, dates=dates, scale=scale)
        source = as_scene(scene, reading)
        return self.window_classifier(source, model, smoothing, detections).stitch(source.shape, tile)

    def submit(self, scene: str, model: str, *, outputs: Sequence[str] = (), **inputs: Any) -> str:
        """Have a job server map a scene that it can read itself.

        Args:
            scene: A path or URL, as the server sees it.
            model: NAME, NAME:VERSION or NAME:ALIAS.
            outputs: The maps beside the labels: "probabilities", "confidence", "novelty" or "detections".
            **inputs: `within`, `parcels`, `dates`, `smoothing` and the process's other inputs.

        Returns:
            The job's id. A request that has to be repeated makes no second job.

        Example:
            >>> jobs = polcover.Client("http://127.0.0.1:8001")
            >>> files = jobs.download(jobs.submit("s3://bucket/scene.tif", "crops"), "results")
        """
        asked = {"inputs": {"scene": scene, "model": model, **inputs}, "outputs": {name: {} for name in outputs}}
        headers = {"Content-Type": "application/json", "Idempotency-Key": secrets.token_hex(16)}
        body = json.dumps(asked, default=os.fspath).encode()
        return self._json("/processes/classify/execution", body, headers)["jobID"]

    def wait(self, job: str, *, progress: bool | Callable[[dict[str, Any]], object] = True) -> dict[str, Any]:
        """The status of a job once it has ended, with its `notes` and `warnings`. If it failed, its error is raised.

        `progress` shows each change on standard error. It may also be a function, which gets each status.
        """
        started, shown = time.monotonic(), ""
        while True:
            status = self._json(f"/jobs/{urllib.parse.quote(job, '')}")
            if callable(progress):
                progress(status)
            elif progress and shown != (shown := f"{status['progress']:3}% {status['message']}"):
                print(shown, file=sys.stderr)
            if status["status"] == "failed":
                raise ServiceError(status["message"], status["errorStatus"])
            if status["status"] == "successful":
                return status
            time.sleep(min(0.05 + (time.monotonic() - started) / 50, 5))

    def download(self, job: str, folder: str | os.PathLike[str], *, progress: bool = True) -> dict[str, Path]:
        """Wait for a job, save its results in a folder, and return their paths by name, such as "labels"."""
        self.wait(job, progress=progress)
        results, paths = f"/jobs/{urllib.parse.quote(job, '')}/results", {}
        for name, link in self._json(results).items():
            paths[name] = path = Path(folder, link["href"].rpartition("/")[2])
            with replacing(path) as temporary, temporary.open("wb") as file:
                for start in range(0, link["length"], _PIECE):
                    file.write(
                        self._request(f"{results}/{path.name}", None, {"Range": f"bytes={start}-{start + _PIECE - 1}"})
                    )
        return paths

    def window_classifier(
        self, scene: Readable, model: str, smoothing: float | None, detections: bool, probabilities: bool = True
    ) -> WindowClassifier:
        manifest = self.describe(model)
        card = ModelCard.model_validate(manifest)
        scene = card.prepare_input(scene)
        beta = manifest["smoothing"]["beta"] if smoothing is None else smoothing
        outputs = ["labels"] + ["probabilities"] * probabilities + ["detections"] * detections
        outputs += ["novelty"] if card.novelty else []
        query = {"outputs": ",".join(outputs)} | ({} if smoothing is None else {"smoothing": str(smoothing)})
        post = partial(self._post, card, f"/v1/models/{card.reference}/classify?{urllib.parse.urlencode(query)}")
        return WindowClassifier(
            card, SplittingClassifier(card, beta, scene, post), self._concurrency, card.compare(scene)
        )

    def _post(self, card: ModelCard, path: str, tile: Scene) -> Prediction:
        body = io.BytesIO()
        np.savez(
            body, allow_pickle=False, **{f"{name}/{layer.kind}": layer.planes for name, layer in tile.layers.items()}
        )
        with np.load(io.BytesIO(self._request(path, body.getvalue()))) as answer:
            return Prediction(
                answer["labels"],
                answer.get("probabilities", np.empty((0, *tile.shape), np.float32)),
                card.classes,
                card.unlabelled,
                card.reference,
                answer.get("detections"),
                tile.georeference,
                # Every other warning is worked out for the whole scene.
                tile.metadata.warnings
                + (envelope.WARNING,) * (Code.OUT_OF_RANGE in list(answer.get("warning_codes", ()))),
                novelty=answer.get("novelty"),
            )

    def _json(self, path: str, body: bytes | None = None, headers: dict[str, str] | None = None) -> Any:
        try:
            return json.loads(self._request(path, body, headers))
        except ValueError:
            raise ServiceError(f"{self._url} does not answer as a polcover service; check the URL") from None

    def _request(self, path: str, body: bytes | None = None, headers: dict[str, str] | None = None) -> bytes:
        """A body without headers is a tile."""
        url = self._url + path + (f"{'&' if '?' in path else '?'}{self._query}" if self._query else "")
        request = urllib.request.Request(url, body, headers or ({"Content-Type": "application/x-npz"} if body else {}))
        if self._authorization:
            request.add_unredirected_header("Authorization", self._authorization)
        hang_ups = 0
        for attempt in range(self._retries + 1):
            try:
                with _opener().open(request, timeout=self._timeout) as answer:
                    return answer.read()
            except urllib.error.HTTPError as error:
                failure, asked = ServiceError(_detail(error), error.code), retry_after(error.headers["Retry-After"])
            except (http.client.InvalidURL, UnicodeError):
                raise InputError(f"{self._url} is not a usable URL: percent-encode its special characters") from None
            except (OSError, http.client.HTTPException) as error:
                failure, asked = ServiceError(f"cannot reach {self._url}: {getattr(error, 'reason', error)}"), 0.0
                if body and not headers and isinstance(error, _HUNG_UP):
                    self.models()  # waits for a service that is down
                    if (hang_ups := hang_ups + 1) >= min(_MOST_HANG_UPS, self._retries + 1):
                        text = f"{self._url} hangs up on a tile of {len(body):,} bytes, which may be over a limit"
                        failure = ServiceError(text, TooLargeError.status)
            if failure.status not in _PASSING or attempt == self._retries:
                break
            if asked > max(self._timeout, RETRY_SECONDS):
                raise ServiceError(f"{failure}{come_back(asked)}", failure.status)
            pause(str(failure), attempt, asked)
        raise failure


class _Connection(http.client.HTTPConnection):
    def send(self, data: Any) -> None:
        """A server may refuse a body and hang up before all of it is sent. Its answer can still be read."""
        if self.sock is None:
            self.connect()
        with suppress(*_HUNG_UP):
            super().send(data)


class _SecureConnection(_Connection, http.client.HTTPSConnection):
    pass


class _Handler(urllib.request.HTTPHandler, urllib.request.HTTPSHandler):
    def http_open(self, request: urllib.request.Request) -> http.client.HTTPResponse:
        return self.do_open(_Connection, request)

    def https_open(self, request: urllib.request.Request) -> http.client.HTTPResponse:
        return self.do_open(_SecureConnection, request)


@cache
def _opener() -> urllib.request.OpenerDirector:
    return urllib.request.build_opener(_Handler)


def _detail(error: urllib.error.HTTPError) -> str:
    with error, suppress(ValueError, KeyError, TypeError, OSError, http.client.HTTPException):
        return str(json.load(error)["detail"])
    return f"{error.url} answered {error.code} {error.reason}"
