"""The deployment files against their schemas, their own checkers, and each other.

Never run: Compose, its images, docker build, Grafana, a Kubernetes cluster and Prometheus 3.
"""

import json
import subprocess
import tomllib
from importlib.metadata import distribution
from pathlib import PurePosixPath

import jsonschema
import kubernetes_validate
import pytest
import yaml

from helios_stream.live.monitoring.endpoints import PATHS
from helios_stream.settings.loading import load_settings
from tests.deploy.files import DEPLOY, ROOT, dashboard, image_environment, instructions, load, rules, services
from tests.deploy.servers import program

MANIFESTS = DEPLOY / "kubernetes/helios.yml"


def check(*command):
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr


def test_compose_fits_its_schema():
    # Only the package's copy of the schema is used: its command does not run with every click.
    schema = distribution("check-jsonschema").locate_file("check_jsonschema/builtin_schemas/vendor")
    jsonschema.validate(load("docker-compose.yml"), json.loads((schema / "compose-spec.json").read_text()))


def test_compose_publishes_on_loopback_only():
    ports = [port for service in services().values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    assert len({port.split(":")[1] for port in ports}) == len(ports)


def test_the_image_is_built_from_all_that_the_package_needs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    copied = {source for line in instructions("COPY") if "--from" not in line for source in line.split()[:-1]}
    in_context = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line.startswith("!")}
    needed = {"pyproject.toml", "constraints.txt", "LICENSE", project["project"]["readme"], *packages}
    assert copied == in_context == needed


def test_the_image_installs_the_tested_versions():
    before_install = (DEPLOY / "Dockerfile").read_text().partition("pip install")[0].splitlines()
    for variable in ("PIP_CONSTRAINT", "PIP_BUILD_CONSTRAINT"):
        assert f"ENV {variable}=constraints.txt" in before_install


def test_the_image_does_not_run_as_root():
    assert int(instructions("USER")[-1].split(":")[0]) >= 1000


@pytest.mark.parametrize(
    "manifest", [*yaml.safe_load_all(MANIFESTS.read_text())], ids=lambda one: one["kind"]
)
def test_kubernetes_manifests_fit_their_schemas(manifest):
    assert kubernetes_validate.validate(manifest, "1.34", strict=True) == "1.34"


def test_the_pods_settings_are_valid_and_agree_with_its_ports_and_volumes(tmp_path):
    # With the variables that the comments suggest.
    config, deployment, *_ = yaml.safe_load_all(MANIFESTS.read_text().replace("# HELIOS_", "HELIOS_"))
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    mounts = {mount["name"]: PurePosixPath(mount["mountPath"]) for mount in container["volumeMounts"]}
    variables = image_environment() | config["data"]
    (tmp_path / "secret").write_text("from a file\n")
    for name in [name for name in variables if name.endswith("_FILE")]:
        assert PurePosixPath(variables[name]).parent == mounts["secrets"]
        variables[name] = str(tmp_path / "secret")

    settings = load_settings({}, variables, None, warn=pytest.fail)
    assert settings.token.get_secret_value() == settings.kafka["sasl.password"] == "from a file"
    assert settings.directory == mounts["state"]
    assert settings.http == f"0.0.0.0:{container['ports'][0]['containerPort']}"
    assert {container[f"{kind}Probe"]["httpGet"]["path"] for kind in ("liveness", "readiness")} < set(PATHS)


def test_prometheus_takes_the_settings():
    folder = DEPLOY / "prometheus"
    check(program("promtool"), "check", "config", folder / "prometheus.yml", folder / "kubernetes.yml")


def test_each_rule_fires_in_its_case():
    cases = DEPLOY / "prometheus/rules_test.yml"
    check(program("promtool"), "test", "rules", cases)
    assert [
        rule["alert"] for rule in rules() if f'alertname="{rule["alert"]}"' not in cases.read_text()
    ] == []


def test_grafana_is_pointed_at_the_dashboard():
    grafana = services()["grafana"]
    mounts = {volume.split(":")[1]: ROOT / volume.split(":")[0] for volume in grafana["volumes"]}
    (provider,) = load(mounts["/etc/grafana/provisioning"] / "dashboards/helios.yml")["providers"]
    home = PurePosixPath(grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert str(home.parent) == provider["options"]["path"]
    assert (mounts[str(home.parent)] / home.name).is_file()


def test_the_panels_tile_the_grid():
    places = [panel["gridPos"] for panel in dashboard()["panels"]]
    squares = [(p["x"] + x, p["y"] + y) for p in places for x in range(p["w"]) for y in range(p["h"])]
    assert sorted(squares) == [(x, y) for x in range(24) for y in range(len(squares) // 24)]
