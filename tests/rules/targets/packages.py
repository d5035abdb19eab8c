"""The test-only packages, which not every platform has."""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from tests.support.needs import need


def package(name: str) -> ModuleType:
    top = name.partition(".")[0]
    need(find_spec(top) is not None, f"the Python module {top}, from the dev extra")
    return import_module(name)
