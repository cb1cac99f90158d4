import json
import shutil
import subprocess
import sys
import tomllib
import urllib.parse
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from polcover import Client, __version__
from polcover.api.local import direct, free_port, local_server
from polcover.api.settings import Settings
from tests.support import eventually, npy, post, speckle, tool

ROOT = Path(__file__).parents[1]
DEPLOY = ROOT / "deploy"


def call(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("folder", ["base", "overlays/volume", "overlays/s3", "dask", "jobs"])
def test_manifests_render_validate_and_fit_together(folder, tmp_path):
    everything = list(yaml.safe_load_all(call(tool("kubectl"), "kustomize", DEPLOY / "kubernetes" / folder)))
    # kubernetes-validate has no schemas for the Prometheus Operator's kinds.
    (tmp_path / "all.yaml").write_text(yaml.safe_dump_all(d for d in everything if "coreos" not in d["apiVersion"]))
    call(tool("kubernetes-validate"), "--strict", tmp_path / "all.yaml")

    [configuration] = [document for document in everything if document["kind"] == "ConfigMap"]
    settings = Settings(
        **{name.removeprefix("POLCOVER_").lower(): value for name, value in configuration["data"].items()}
    )
    for pod in (
        document["spec"]["template"]["spec"] for document in everything if document["kind"] in ("Deployment", "Job")
    ):
        [container] = pod["containers"]
        assert container["image"].endswith(__version__)
        assert container["envFrom"][0]["configMapRef"]["name"] == configuration["metadata"]["name"]
        assert (pod["securityContext"]["runAsNonRoot"], container["securityContext"]["readOnlyRootFilesystem"]) == (
            True,
            True,
        )
        assert {mount["name"] for mount in container["volumeMounts"]} == {volume["name"] for volume in pod["volumes"]}
        if container["name"] == "polcover" and "readinessProbe" in container:
            assert pod["terminationGracePeriodSeconds"] > settings.drain_seconds + settings.request_seconds


def test_alert_rules():
    rules = DEPLOY / "prometheus" / "rules.yaml"
    call(tool("promtool"), "check", "config", rules.with_name("prometheus.yaml"))
    call(tool("promtool"), "test", "rules", rules.with_name("rules.test.yaml"))
    for_operator = (DEPLOY / "kubernetes" / "monitoring" / "rules.yaml").read_text()
    assert for_operator == call(sys.executable, rules.with_name("for_operator.py")), "run `make rules`"
    assert yaml.safe_load(for_operator)["spec"] == yaml.safe_load(rules.read_text())


def test_the_jobs_need_no_shared_volume_and_the_hpa_can_follow_the_queue(tmp_path, client):
    shutil.copytree(DEPLOY / "kubernetes", tmp_path, dirs_exist_ok=True)
    with (tmp_path / "dask" / "kustomization.yaml").open("a") as overlay:
        overlay.write("components: [../queue-scaling]\n")
    rendered = call(tool("kubectl"), "kustomize", tmp_path / "dask")
    by_kind = {document["kind"]: document for document in yaml.safe_load_all(rendered)}
    assert "persistentvolumeclaim" not in rendered.lower()
    assert all("release" in by_kind[kind]["metadata"]["labels"] for kind in ("ServiceMonitor", "PrometheusRule"))
    scaler = by_kind["HorizontalPodAutoscaler"]
    (tmp_path / "scaler.yaml").write_text(yaml.safe_dump(scaler))
    call(tool("kubernetes-validate"), "--strict", tmp_path / "scaler.yaml")
    assert f"\n{scaler['spec']['metrics'][1]['pods']['metric']['name']} " in client.get("/metrics").text


def test_the_kserve_example_sets_real_options_and_probes_a_real_route(client):
    example = yaml.safe_load((DEPLOY / "kubernetes" / "kserve" / "inference-service.yaml").read_text())
    [container] = example["spec"]["predictor"]["containers"]
    settings = Settings(**{own["name"].removeprefix("POLCOVER_").lower(): own["value"] for own in container["env"]})
    assert (container["ports"][0]["containerPort"], container["image"].endswith(__version__)) == (settings.port, True)
    assert client.get(container["readinessProbe"]["httpGet"]["path"]).status_code == 200


@pytest.fixture
def job_server(registry, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with local_server(registry, f"--store={tmp_path}/jobs", f"--allow={tmp_path}", role="jobs") as running:
        yield running


def test_prometheus_scrapes_both_servers_and_every_panel_has_data(server, job_server, tmp_path):
    addresses = [own.url.removeprefix("http://") for own in (server, job_server)]
    target = {"job_name": "polcover", "static_configs": [{"targets": addresses}]}
    (tmp_path / "prometheus.yaml").write_text(
        yaml.safe_dump({"global": {"scrape_interval": "1s"}, "scrape_configs": [target]})
    )
    address = f"127.0.0.1:{free_port()}"
    panels = json.loads((DEPLOY / "grafana" / "polcover.json").read_text())["panels"]
    queries = {target["expr"].replace("$__rate_interval", "1m") for panel in panels for target in panel["targets"]}
    alerts = yaml.safe_load((DEPLOY / "prometheus" / "rules.yaml").read_text())["groups"][0]["rules"]
    queries |= {rule["expr"].rpartition(" > ")[0].replace('"500"', '"200"') for rule in alerts if " > " in rule["expr"]}

    def has_data(query):
        with (
            suppress(OSError),
            direct.open(f"http://{address}/api/v1/query?query={urllib.parse.quote(query)}") as answer,
        ):
            return any(series["value"][1] != "NaN" for series in json.load(answer)["data"]["result"])
        return False

    (tmp_path / "tile.npy").write_bytes(npy(speckle((16, 16))))

    def all_answered():
        post(f"{server.url}/v1/models/fields/classify?matrix=T3", npy(speckle((16, 16))))
        if len(queries) < 5:
            (jobs := Client(job_server.url)).wait(jobs.submit(tmp_path / "tile.npy", "fields", matrix="T3"))
        queries.difference_update(list(filter(has_data, queries)))
        return not queries

    options = [
        f"--config.file={tmp_path}/prometheus.yaml",
        f"--storage.tsdb.path={tmp_path}",
        f"--web.listen-address={address}",
    ]
    with subprocess.Popen([tool("prometheus"), *options], stderr=subprocess.DEVNULL) as prometheus:
        try:
            assert eventually(all_answered)
        finally:
            prometheus.terminate()


def test_compose_mounts_files_that_exist():
    compose = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
    services = compose["services"].values()
    sources = {volume.split(":")[0] for service in services for volume in service["volumes"]}
    assert all((DEPLOY / source).exists() for source in sources - compose["volumes"].keys())
    assert int(next(iter(services))["stop_grace_period"].removesuffix("s")) > Settings().request_seconds
    assert all(port.startswith("127.0.0.1:") for service in services for port in service.get("ports", ()))


def test_the_images_pin_every_dependency_and_serve_has_no_training_library():
    serve, train = (
        dict(line.split("==") for line in (ROOT / "deploy" / "docker" / f"{name}.txt").read_text().splitlines()[1:])
        for name in ("serve", "train")
    )
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [text for extra in ("s3", "dask", "parquet", "zarr") for text in project["optional-dependencies"][extra]]
    for need in map(Requirement, project["dependencies"] + extras):
        assert (serve | train)[need.name] in need.specifier
    assert not {"scikit-learn", "skl2onnx", "onnx", "scipy", "zarr", "pyarrow"} & serve.keys()


def test_the_training_images_pins_are_enough_for_zarr_and_geoparquet():
    """Every installed module that the image lacks is hidden."""
    files = [DEPLOY / "docker" / f"{name}.txt" for name in ("serve", "train")]
    pinned = {line.partition("==")[0] for file in files for line in file.read_text().splitlines()} | {"polcover"}
    owners = metadata.packages_distributions()
    hidden = [module for module, names in owners.items() if not pinned & set(map(canonicalize_name, names))]
    assert {"geopandas", "pytest"} <= set(hidden)
    script = (DEPLOY / "docker" / "check_formats.py").read_text()
    printed = call(sys.executable, "-c", f"import sys; sys.modules.update(dict.fromkeys({hidden}))\n{script}")
    assert printed.endswith("Zarr and GeoParquet are read.\n")
