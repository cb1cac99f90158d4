"""The chart renders valid objects, and the same ones as the kustomize folders."""

import json
import re

import helm_python as helm
import pytest
import yaml

from polcover import __version__
from polcover.api.settings import Settings
from polcover.cli import jobs
from polcover.jobs.settings import JobSettings
from tests.support import tool
from tests.test_deploy import DEPLOY, call

CHART = DEPLOY / "helm" / "polcover"
ON = {"enabled": True}
VOLUME = {"training": ON, "monitoring": ON}
S3 = VOLUME | {
    "registry": "s3://your-bucket/models",
    "volumes": {"scenes": {"enabled": False}},
    "training": ON
    | {
        "args": [
            "train",
            "s3://your-bucket/scene.tif",
            "--labels",
            "s3://your-bucket/fields.gpkg",
            "--name",
            "landcover",
        ]
    },
}
JOBS = S3 | {"dask": ON, "jobs": ON | {"store": "s3://your-bucket/jobs", "allow": ["s3://your-bucket/scenes"]}}
EVERYTHING = VOLUME | {
    "images": {"tag": "mine", "pullSecrets": ["pull"]},
    "serviceAccountName": "reader",
    "tokens": ON,
    "dask": ON,
    "volumes": {"scenes": {"claim": "archive"}, "jobs": {"storageClass": "fast"}},
    "service": {"options": {"max_pixels": 9_000_000, "cors_origins": "*"}, "autoscaling": {"onQueue": True}},
    "jobs": ON | {"allow": ["/scenes", "https://example.org/a b"], "options": {"keep_hours": 0.5}},
    "ingress": ON | {"host": "maps.example.org", "jobsHost": "jobs.example.org", "className": "nginx"},
}


def rendered(values, name="polcover"):
    with helm.Chart.load(CHART) as chart:
        chart.validate_schema(chart.merge_values(values))
        return [own for text in chart.render(values, name=name).values() for own in yaml.safe_load_all(text) if own]


def comparable(objects):
    """By kind and name, without the hashes in names, Helm's own annotation and the order of volumes."""
    found = {}
    for own in json.loads(re.sub(r'("polcover(-train)?)-[a-z0-9]{10}"', r'\1"', json.dumps(objects))):
        own["metadata"].pop("annotations", None)
        if pod := own.get("spec", {}).get("template", {}).get("spec"):
            for entries in pod["volumes"], pod["containers"][0]["volumeMounts"]:
                entries.sort(key=lambda entry: entry["name"])
        found[own["kind"], own["metadata"]["name"]] = own
    return found


@pytest.mark.parametrize(("folder", "values"), [("overlays/volume", VOLUME), ("overlays/s3", S3), ("jobs", JOBS)])
def test_the_chart_and_kustomize_give_the_same_objects(folder, values):
    expected = comparable(list(yaml.safe_load_all(call(tool("kubectl"), "kustomize", DEPLOY / "kubernetes" / folder))))
    expected.pop(("Job", "polcover-classify"), None)  # an example of one run of the command
    assert comparable(rendered(values)) == expected


@pytest.mark.parametrize("values", [{}, EVERYTHING], ids=["defaults", "everything"])
def test_what_the_chart_renders_is_valid_and_fits_together(values, tmp_path):
    objects = rendered(values, "maps")
    (tmp_path / "all.yaml").write_text(yaml.safe_dump_all(own for own in objects if "coreos" not in own["apiVersion"]))
    call(tool("kubernetes-validate"), "--strict", tmp_path / "all.yaml")
    names = {(own["kind"], own["metadata"]["name"]) for own in objects} | {("PersistentVolumeClaim", "archive")}
    for kind, pattern in (
        ("PersistentVolumeClaim", "claimName"),
        ("ConfigMap", 'configMapRef": {"name'),
        ("Service", 'service": {"name'),
    ):
        assert {(kind, name) for name in re.findall(rf'"{pattern}": "(.*?)"', json.dumps(objects))} <= names
    assert all(name.startswith(("maps", "archive")) for _, name in names)


def test_values_reach_the_servers_and_the_ingress():
    objects = {(own["kind"], own["metadata"]["name"][:9]): own for own in rendered(EVERYTHING, "maps")}
    [variables] = [own["data"] for (kind, _), own in objects.items() if kind == "ConfigMap"]
    settings = Settings(**{name.removeprefix("POLCOVER_").lower(): value for name, value in variables.items()})
    assert (settings.max_pixels, settings.token_file) == (9_000_000, "/etc/polcover/tokens")
    [container] = objects["Deployment", "maps-jobs"]["spec"]["template"]["spec"]["containers"]
    given = JobSettings(**jobs.command.make_context("jobs", container["args"][1:]).params)
    assert (given.allow, given.keep_hours) == (("/scenes", "https://example.org/a%20b"), 0.5)
    assert (given.scheduler, container["image"]) == ("maps-scheduler:8786", "polcover-train:mine")
    assert {given.store, "/scenes", "/models"} <= {mount["mountPath"] for mount in container["volumeMounts"]}
    ingress = objects["Ingress", "maps"]["spec"]
    routes = {rule["host"]: rule["http"]["paths"][0]["backend"]["service"]["name"] for rule in ingress["rules"]}
    assert routes == {"maps.example.org": "maps", "jobs.example.org": "maps-jobs"}
    assert ingress["tls"] == [{"hosts": list(routes), "secretName": "polcover-tls"}]
    assert all("ingress-nginx" in str(objects["NetworkPolicy", name]) for name in ("maps", "maps-jobs"))
    assert 'up{job="maps"}' in str(objects["PrometheusRule", "maps"])


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"regsitry": "s3://bucket"}, "regsitry"),
        ({"registry": "bucket/models"}, "registry"),
        ({"service": {"options": {"wokers": 2}}}, "wokers"),
        ({"jobs": {"allow": "/scenes"}}, "allow"),
        ({"ingress": ON | {"host": "maps.example.org"}}, "without tokens"),
        ({"ingress": ON, "tokens": ON}, "ingress.host"),
    ],
)
def test_mistaken_values_are_refused(values, words):
    with pytest.raises(helm.HelmError, match=words):
        rendered(values)


def test_the_chart_passes_the_linter_and_knows_this_versions_options():
    assert not helm.lint(CHART)["errors"]
    chart, schema = (
        yaml.safe_load((CHART / "Chart.yaml").read_text()),
        json.loads((CHART / "values.schema.json").read_text()),
    )
    assert chart["version"] == chart["appVersion"] == __version__
    for part, settings in {"service": Settings, "jobs": JobSettings}.items():
        listed = schema["properties"][part]["properties"]["options"]["propertyNames"]["enum"]
        assert set(listed) == settings.model_fields.keys() - {
            "registry",
            "host",
            "port",
            "token_file",
            "store",
            "allow",
        }
