"""One attempt at a job, in a process of its own. It gets a line of JSON, and answers with lines of JSON."""

import json
import logging.config
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from polcover.advice import on_route
from polcover.api import logs
from polcover.errors import ClusterError, PolcoverError, RemoteError, without_secrets
from polcover.inference.model import load_model
from polcover.inference.scene_run import Run
from polcover.jobs import results
from polcover.jobs.process import MAPS, RESULTS, Execution
from polcover.jobs.settings import JobSettings
from polcover.jobs.store import REQUEST
from polcover.remote import Location, located
from polcover.remote.confinement import COPIES, confined
from polcover.remote.gdal_limits import keep_to_plain_vector_drivers
from polcover.scenes import multilooked, open_stored
from polcover.scenes.source import grid_of

_Item = TypeVar("_Item")


def work(settings: JobSettings, job: str, reference: str, tell: Callable[..., None]) -> None:
    def progress(items: Sequence[_Item], description: str, /) -> Iterator[_Item]:
        for done, item in enumerate(items):
            tell(message=description, progress=100 * done // len(items) if description == "Classifying" else 99)
            yield item

    folder = located(settings.store) / job
    asked = Execution.model_validate_json((folder / REQUEST).read_bytes())
    inputs, model = asked.inputs, load_model(reference, settings.registry)
    paths = {name: folder / file for name, (file, _) in RESULTS.items()}
    outputs = {name: paths[name] for name in MAPS if name in ("labels", *asked.outputs)}
    area, register, notes = None, None, list[str]()
    if inputs.within or inputs.parcels:
        keep_to_plain_vector_drivers()
    with confined(settings.allowed):
        scene = multilooked(stored := open_stored(inputs.scene, inputs.reading), inputs.reading.looks)
        if inputs.within:
            from polcover.labels.within import read_area

            area, notes = read_area(_file(inputs.within, "within"), grid_of(scene))
        if inputs.parcels:
            from polcover.analysis.registers import parcel_table, read_register
            from polcover.outputs.tables import write_table

            register = read_register(_file(inputs.parcels, "parcels"), None)
        classifier = model.window_classifier(scene, inputs.smoothing, "detections" in outputs)
        how = settings.registry, settings.scheduler, inputs.smoothing, inputs.probability_bits
        outcome = Run(inputs.scene, inputs.reading, outputs, *how).write(stored, classifier, area, progress)
    notes, warnings = [*classifier.check.notes, *notes], list[str](classifier.check.warnings)
    warnings += [f"in {count} of {outcome.windows} tiles, {warning}" for warning, count in outcome.warnings.items()]
    warnings += outcome.counts.warnings(classifier.check.usual_novel_share)
    made = [*outputs, "categories", "overview", "notes"]
    if register:
        table = parcel_table(paths["labels"], register, outputs.get("probabilities"), None, inputs.declared)
        for name in "parcels", "parcels_csv":
            write_table(paths[name], table.geometries, table.columns, table.crs)
            made.append(name)
        notes += table.notes
    said = {"notes": [*map(_for_caller, notes)], "warnings": [*map(_for_caller, warnings)]}
    results.describe(job, paths, made, scene, model.card, said)
    written = located(settings.store) / job
    sizes = {name: (written / RESULTS[name][0]).stat().st_size for name in (*made, "stac")}
    tell(sizes=sizes, pixels=outcome.counts.total, **said)


def _file(given: str | dict[str, Any], name: str) -> Location:
    """GeoJSON in the request becomes a file."""
    if isinstance(given, str):
        return located(given)
    COPIES.add(str(folder := Path(tempfile.mkdtemp()).resolve()))
    (folder / f"{name}.geojson").write_text(json.dumps(given))
    return folder / f"{name}.geojson"


def _for_caller(text: str) -> str:
    """Without secrets, and without the server's temporary folders."""
    for folder in COPIES:
        text = text.replace(f"{folder}/", "")
    return without_secrets(text)


def main() -> None:
    def tell(**facts: Any) -> None:
        told.update(facts)
        print(json.dumps(facts), file=answers, flush=True)

    def end_with_server() -> None:
        os.read(0, 1)
        os._exit(1)

    told: set[str] = set()
    answers, given = os.fdopen(os.dup(1), "w"), json.loads(sys.stdin.readline())
    os.dup2(2, 1)  # what a library prints is no answer
    threading.Thread(target=end_with_server, daemon=True).start()
    logging.config.dictConfig(logs.configuration())
    try:
        with on_route("python"):
            work(JobSettings.model_validate(given["settings"]), given["job"], given["model"], tell)
    except (PolcoverError, OSError, MemoryError, ModuleNotFoundError) as error:
        text, status = _for_caller(str(error)) or "the job ran out of memory", getattr(error, "status", 500)
        broke_off = "progress" in told and isinstance(error, RemoteError | OSError)
        passing = broke_off or (isinstance(error, PolcoverError) and status >= 500)
        tell(error=text, status=status, passing=passing, waits=isinstance(error, ClusterError))
    except Exception:
        logging.getLogger("polcover").exception("unexpected error", extra={"fields": {"job": given["job"]}})
        tell(
            error="an unexpected error; the server's log has the details under this job's id", status=500, passing=False
        )
    os._exit(0)  # all is written, and the server removes the temporary files
