"""The job server's routes, which follow OGC API - Processes, Part 1."""

import json
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from flask import Blueprint, Response, current_app, g, request, url_for
from werkzeug.wsgi import FileWrapper

from polcover import __version__
from polcover.api import cors
from polcover.errors import InputError, MediaTypeError, NotFoundError, ServiceError, input_errors
from polcover.jobs import metrics, process
from polcover.jobs.runner import Runner
from polcover.jobs.store import Job
from polcover.options import validated
from polcover.remote import archives, located
from polcover.remote.confinement import confined
from polcover.scenes.scene_files import layer_paths

_CLASSES = ("core", "ogc-process-description", "json", "job-list", "dismiss")
_RELATION = "http://www.opengis.net/def/rel/ogc/1.0/"
_EXCEPTION = "http://www.opengis.net/def/exceptions/ogcapi-processes-1/1.0/"

# All but the first need a token. Any page may read a file whose address it knows.
about, jobs, downloads = (Blueprint(name, __name__) for name in ("about", "jobs", "downloads"))
cors.allow_origins(downloads, ["*"], "GET")


class _Missing(NotFoundError):
    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = _EXCEPTION + kind


def _runner() -> Runner:
    return current_app.extensions["runner"]


def _link(relation: str, endpoint: str, kind: str = "application/json", **values: Any) -> dict[str, str]:
    return {"rel": relation, "type": kind, "href": url_for(endpoint, _external=True, **values)}


@about.get("/")
def landing_page() -> Any:
    """Links to the rest. A browser gets the page of jobs."""
    wanted = request.args.get("f") or request.accept_mimetypes.best_match(["application/json", "text/html"])
    if wanted in ("html", "text/html"):
        return current_app.send_static_file("index.html"), {"Vary": "Accept"}
    parts = {"conformance": ".conformance", "processes": ".processes", "job-list": "jobs.job_list"}
    links = [_link("self", ".landing_page"), *(_link(_RELATION + name, to) for name, to in parts.items())]
    links.append(_link("service-desc", ".openapi", "application/vnd.oai.openapi+json;version=3.0"))
    return {"title": "polcover", "links": links}, {"Vary": "Accept"}


@about.get("/conformance")
def conformance() -> Any:
    """The parts of the standard that are implemented."""
    return {"conformsTo": [f"http://www.opengis.net/spec/ogcapi-processes-1/1.0/conf/{name}" for name in _CLASSES]}


@about.get("/openapi.json")
def openapi() -> Any:
    """The routes. The process's own description has the inputs."""
    paths: dict[str, Any] = {}
    for rule in (rule for rule in current_app.url_map.iter_rules() if "." in rule.endpoint):
        [method] = {*(rule.methods or ())} - {"HEAD", "OPTIONS"}
        names = [{"name": n, "in": "path", "required": True, "schema": {"type": "string"}} for n in rule.arguments]
        text = current_app.view_functions[rule.endpoint].__doc__
        operation = {"summary": text, "parameters": names, "responses": {"2XX": {"description": text}}}
        body = {"requestBody": {"content": {"application/json": {"schema": {"type": "object"}}}}}
        path = paths.setdefault(rule.rule.replace("<", "{").replace(">", "}"), {})
        path[method.lower()] = operation | body if method == "POST" else operation
    info, servers = {"title": "polcover jobs", "version": __version__}, [{"url": request.root_url.rstrip("/")}]
    return {"openapi": "3.0.3", "info": info, "servers": servers, "paths": paths}


@about.get("/processes")
def processes() -> Any:
    """The one process, `classify`."""
    summary = {key: value for key, value in description("classify").items() if key not in ("inputs", "outputs")}
    return {"processes": [summary], "links": [_link("self", ".processes")]}


@about.get("/processes/<name>")
def description(name: str) -> Any:
    """A process's inputs and outputs."""
    if name != "classify":
        raise _Missing("no-such-process", "the only process is classify")
    links = [_link("self", "about.description", name=name), _link(_RELATION + "execute", "jobs.execute", name=name)]
    return process.description() | {"links": links}


@jobs.post("/processes/<name>/execution")
def execute(name: str) -> Any:
    """Accept a job. A repeated `Idempotency-Key` gets the same job."""
    description(name)
    if "Origin" in request.headers and not request.is_json:  # or else any page could post a form
        raise MediaTypeError("send the request as application/json")
    with input_errors("the body is not JSON", (ValueError, RecursionError)):
        json.dumps(body := json.loads(request.get_data()), ensure_ascii=False, allow_nan=False).encode()
    asked = validated(process.Execution, body, "")
    inputs, reading, key = asked.inputs, asked.inputs.reading, request.headers.get("Idempotency-Key", "")
    _ = reading.checked_units(), reading.checked_gain_db(), reading.checked_scale(), reading.period, reading.kind_of()
    if len(key) > 255:
        raise InputError("an Idempotency-Key may have at most 255 characters")
    if not inputs.parcels and (inputs.declared or any(output.startswith("parcels") for output in asked.outputs)):
        raise InputError("a table of parcels needs the input parcels")
    with confined(allowed := _runner().settings.allowed):
        areas = [located(area) for area in (inputs.within, inputs.parcels) if isinstance(area, str)]
        for path in (path for path in (*layer_paths(inputs.scene).values(), *areas) if isinstance(path, Path)):
            allowed.require(str((archives.split(path) or [path])[0]))
    accepted = _status(_runner().submit(asked, g.holder, key))
    return accepted, 201, {"Location": accepted["links"][0]["href"], "Preference-Applied": "respond-async"}


def _own(job: str) -> Job:
    if not (found := _runner().jobs.get(job)) or found.owner != g.holder.identity:
        raise _Missing("no-such-job", "there is no such job; it may have expired or been dismissed")
    return found


def _status(job: Job) -> dict[str, Any]:
    shown = {"status", "message", "progress", "created", "started", "finished", "updated", "model", "scene"}
    facts = job.model_dump(mode="json", include=shown | {"notes", "warnings"}, exclude_none=True)
    facts |= {"errorStatus": job.error_status} if facts["status"] == "failed" else {}
    links = [_link("self", "jobs.status", job=job.id)]
    links += [_link(_RELATION + "results", "jobs.results", job=job.id)] * (facts["status"] == "successful")
    return {"type": "process", "processID": "classify", "jobID": job.id, **facts, "links": links}


@jobs.get("/jobs")
def job_list() -> Any:
    """The caller's jobs, the newest first. It takes the standard's filters, `limit` and `offset`."""
    query = request.args
    found = [job for job in reversed(list(_runner().jobs.values())) if job.owner == g.holder.identity]
    for name, same in {"status": None, "processID": "classify", "type": "process"}.items():
        if wanted := {value for values in query.getlist(name) for value in values.split(",")}:
            found = [job for job in found if (same or job.status) in wanted]
    with input_errors("a parameter is not understood", (ValueError, TypeError)):
        limit, offset = min(max(int(query.get("limit", 100)), 1), 10_000), max(int(query.get("offset", 0)), 0)
        least, most = float(query.get("minDuration", 0)), float(query.get("maxDuration", "inf"))
        found = [job for job in found if least <= job.seconds <= most]
        ends = query.get("datetime", "").split("/")
        times = [None if end in ("", "..") else datetime.fromisoformat(end) for end in ends]
        found = [job for job in found if (times[0] or job.created) <= job.created <= (times[-1] or job.created)]
    own, onward = _link("self", ".job_list"), urlencode(query.to_dict(flat=False) | {"offset": [offset + limit]}, True)
    later = [own | {"rel": "next", "href": f"{own['href']}?{onward}"}] if found[offset + limit :] else []
    return {"jobs": [_status(job) for job in found[offset : offset + limit]], "links": [own, *later]}


@jobs.get("/jobs/<job>")
def status(job: str) -> Any:
    """A job's status and progress, and at its end its notes and warnings."""
    return _status(_own(job))


@jobs.delete("/jobs/<job>")
def dismiss(job: str) -> Any:
    """Stop a job, and remove it with its results."""
    _runner().remove(found := _own(job))
    metrics.ENDED.labels("dismissed").inc(not found.finished)
    return _status(found.model_copy(update={"status": "dismissed", "message": "Dismissed"}))


@jobs.get("/jobs/<job>/results")
def results(job: str) -> Any:
    """The address of each result, or the error of a job that failed."""
    if (found := _own(job)).status == "failed":
        raise ServiceError(found.message, found.error_status)
    if not found.finished:
        raise _Missing("result-not-ready", f"the job is not finished; it is {found.status}")
    link = partial(_link, "enclosure", "downloads.download", job=job)
    files = {name: link(kind, file=file) for name, (file, kind) in process.RESULTS.items()}
    return {name: {**files[name], "length": size} for name, size in found.sizes.items()}


@downloads.get("/jobs/<job>/results/<file>")
def download(job: str, file: str) -> Any:
    """One result, or a range of its bytes."""
    sizes = _own(job).sizes
    if not (name := next((name for name in sizes if process.RESULTS[name][0] == file), None)):
        raise NotFoundError("the job has no such file")
    path, kind = _runner().store.folder(job) / file, process.RESULTS[name][1]
    if name == "stac":
        item = json.loads(path.read_bytes()) | {"links": [_link("self", ".download", kind, job=job, file=file)]}
        for asset in item["assets"].values():
            asset["href"] = url_for(".download", job=job, file=asset["href"].removeprefix("./"), _external=True)
        return Response(json.dumps(item), content_type=kind)
    response = Response(FileWrapper(path.open("rb"), 2**18), content_type=kind, direct_passthrough=True)
    response.content_length, response.accept_ranges = sizes[name], "bytes"
    response.set_etag(f"{job}-{name}")
    return response.make_conditional(request, accept_ranges=True, complete_length=sizes[name])
