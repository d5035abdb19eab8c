"""Another project's release must not break Helios: its packages are bounded, and the lock fits them."""

import re
import tomllib
from importlib.metadata import packages_distributions, requires
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.agents_alone import run_agents_alone

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PRODUCT = [Requirement(text) for text in PYPROJECT["project"]["dependencies"]]
DECLARED = [
    *PRODUCT,
    *map(Requirement, PYPROJECT["project"]["optional-dependencies"]["dev"]),
    *map(Requirement, PYPROJECT["build-system"]["requires"]),
]
LOCK_LINES = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#"]
TIME_ZONES = {"pytz", "tzdata"}  # These are numbered by date, and a bound would keep old zones.


def name_of(requirement):
    return canonicalize_name(requirement.name)


def has_upper_bound(requirement):
    return any(one.operator in ("<", "<=", "==", "~=") for one in requirement.specifier)


def applies_here(requirement):
    return requirement.marker is None or requirement.marker.evaluate({"extra": ""})


def with_all_they_need(requirements, but_not_below=()):
    """The requirements, and those of each installed package that they lead to."""
    found, waiting, visited = [], list(requirements), set(but_not_below)
    while waiting:
        found.append(requirement := waiting.pop())
        if name_of(requirement) not in visited:
            visited.add(name_of(requirement))
            waiting += filter(applies_here, map(Requirement, requires(requirement.name) or ()))
    return found


def test_every_declared_package_has_both_bounds():
    peers = (ROOT / "benchmarks/speed/peers/requirements.txt").read_text().splitlines()
    for one in [*DECLARED, *(Requirement(line) for line in peers if line[0] != "#")]:
        assert ">=" in str(one.specifier), one
        assert has_upper_bound(one) or name_of(one) in TIME_ZONES, one


def test_every_package_that_faust_loads_has_an_upper_bound(tmp_path):
    """What aiohttp and its yarl need is left to their makers, who keep those packages in step."""
    owners = packages_distributions()
    modules = run_agents_alone(tmp_path)["modules"]
    loaded = {canonicalize_name(owner) for module in modules for owner in owners.get(module, ())}
    below_faust = with_all_they_need([Requirement("faust-streaming")], but_not_below={"aiohttp", "yarl"})
    used_by_faust = loaded & set(map(name_of, below_faust))
    bounded = {name_of(one) for one in [*PRODUCT, *below_faust] if has_upper_bound(one)}
    assert "mode-streaming" in used_by_faust
    assert used_by_faust - bounded - TIME_ZONES == set()


def test_the_lock_has_only_names_and_versions():
    """An index address or a path would hold on one machine alone."""
    for line in LOCK_LINES:
        assert re.fullmatch(r"[a-z0-9-]+==[\w.]+( ; [\w '.<>=!]+)?", line), line
    assert "/" not in (ROOT / "constraints.txt").read_text()


def test_the_lock_fits_pyproject():
    pins = filter(applies_here, map(Requirement, LOCK_LINES))
    locked = {name_of(one): str(one.specifier).removeprefix("==") for one in pins}
    for one in filter(applies_here, DECLARED):
        assert name_of(one) in locked and locked[name_of(one)] in one.specifier, f"Run make lock for {one}."
