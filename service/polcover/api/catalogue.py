"""The models that a worker has loaded, kept in step with the registry."""

import logging
import threading
import time
from collections import OrderedDict
from contextlib import suppress

from polcover.api import metrics
from polcover.api.settings import MEGABYTE, Settings
from polcover.errors import NotFoundError, PolcoverError, RegistryError
from polcover.inference.model import Model
from polcover.inference.warming import warm
from polcover.registry.references import Reference
from polcover.registry.store import Registry

_log = logging.getLogger("polcover")

Key = tuple[str, int]


class Catalogue:
    """A reference that has been asked for is answered from memory, and `refresh` moves it to a new version only once
    that is loaded and warm. So an unreachable registry or a damaged version leaves the old one serving.
    """

    def __init__(self, settings: Settings) -> None:
        self.registry = Registry(settings.registry)
        self._settings = settings
        self._models: OrderedDict[Key, Model] = OrderedDict()
        self._references: dict[Reference, Key] = {}
        self._failures: dict[Key, tuple[float, str]] = {}
        self._state, self._loading = threading.Lock(), threading.Lock()
        self._known: set[str] = set()
        self._has_read_registry = False
        self.first_refresh = threading.Event()

    @property
    def ready(self) -> bool:
        """Whether there is a model to serve, or the registry is known to be empty."""
        return bool(self._models) or (self._has_read_registry and not self._known)

    def loaded(self) -> list[str]:
        with self._state:
            return sorted(model.manifest.reference for model in self._models.values())

    def get(self, reference: Reference) -> Model:
        if reference.selector.isdecimal():
            key: Key | None = reference.name, int(reference.selector)
        else:
            key = self._references.get(reference)
        return self._in_memory(key) or self._follow(reference)

    def refresh(self) -> None:
        """Follow each reference in use to its current version, and load new models while there is room."""
        try:
            names = self.registry.names()
        except RegistryError as error:
            metrics.REGISTRY_UP.set(0)
            _log.warning("%s", error)
            return
        metrics.REGISTRY_UP.set(1)
        self._known, self._has_read_registry = set(names), True
        with self._state:
            in_use = list(self._references)
            room = self._settings.max_models - len(self._models) if self._size() < self._budget() / 2 else 0
        for reference in in_use + [Reference(name) for name in names if Reference(name) not in in_use][:room]:
            try:
                self._follow(reference)
            except NotFoundError:
                if reference.name in names:  # an alias was removed; a model that vanished may be a lost mount
                    with self._state:
                        self._references.pop(reference, None)
            except PolcoverError as error:
                _log.warning("%s", error)

    def watch(self) -> None:
        """Refresh now and then for as long as the process lives."""

        def loop() -> None:
            while True:
                try:
                    self.refresh()
                except Exception:
                    _log.exception("refreshing the models failed")
                self.first_refresh.set()
                time.sleep(self._settings.refresh_seconds)

        threading.Thread(target=loop, name="polcover-refresh", daemon=True).start()

    def _follow(self, reference: Reference) -> Model:
        try:
            model = self._load((reference.name, self.registry.resolve(reference)))
        except RegistryError:
            if reference.selector.isdecimal() or reference in self._references:
                raise
            model = self._load_earlier(reference)
        key = reference.name, model.manifest.version
        with self._state:
            self._models.setdefault(key, model)
            if not reference.selector.isdecimal():
                self._references[reference] = key
            self._evict(key)
        return model

    def _load_earlier(self, reference: Reference) -> Model:
        """What a worker that started sooner would still be serving: the latest sound version that was meant before."""
        current, *earlier = self.registry.lineage(reference)
        for version in earlier:
            with suppress(RegistryError):
                return self._load((reference.name, version))
        return self._load((reference.name, current))

    def _in_memory(self, key: Key | None) -> Model | None:
        with self._state:
            if key is None or key not in self._models:
                return None
            self._models.move_to_end(key)
            return self._models[key]

    def _load(self, key: Key) -> Model:
        if model := self._models.get(key):
            return model
        with self._loading:
            if model := self._models.get(key):
                return model
            retry_at, message = self._failures.get(key, (0.0, ""))
            if time.monotonic() < retry_at:
                raise RegistryError(message)
            try:
                model = Model.load(self.registry, *key)
                warm(model)
            except RegistryError as error:
                metrics.LOAD_FAILURES.labels(key[0]).inc()
                self._failures[key] = time.monotonic() + self._settings.refresh_seconds, str(error)
                raise
            self._failures.pop(key, None)
            metrics.MODEL_LOADED.labels(*key).set(1)
            metrics.LOAD_FAILURES.labels(key[0])  # so that the first failure shows as an increase
            _log.info("loaded %s", model.manifest.reference)
            with self._state:
                self._models[key] = model
            return model

    def _size(self) -> int:
        return sum(model.size for model in self._models.values())

    def _budget(self) -> int:
        return self._settings.max_model_mb * MEGABYTE

    def _evict(self, keep: Key) -> None:
        """Drop versions that no name or alias points to first, and of those the least recently used."""
        while len(self._models) > 1 and (
            len(self._models) > self._settings.max_models or self._size() > self._budget()
        ):
            key = min((key for key in self._models if key != keep), key=lambda key: key in self._references.values())
            del self._models[key]
            metrics.MODEL_LOADED.labels(*key).set(0)
            self._references = {reference: target for reference, target in self._references.items() if target != key}
