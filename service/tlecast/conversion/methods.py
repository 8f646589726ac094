"""The ways to convert a state: the default, and those of the source papers."""

from collections.abc import Callable

from tlecast.conversion import default_method, papers
from tlecast.conversion.problem import Problem
from tlecast.errors import InputError, quoted

METHODS: dict[str, Callable[[Problem], None]] = {
    "newton": default_method.solve,
    "lee": papers.lee,
    "der-danchick": papers.der_danchick,
    "walter": papers.walter,
}


def method_named(name: str) -> Callable[[Problem], None]:
    if name not in METHODS:
        raise InputError("unknown_method", f"method {quoted(name)} is not one of {', '.join(METHODS)}", "method")
    return METHODS[name]
