"""Public calls and commands whose results every later release must repeat.

A call returns plain data: numbers, labels, columns and fields. Wording is not promised, so prose is left out.
A recorded call keeps its name and its meaning: to cover something more, add a call.
"""

import warnings
from functools import cache

import clusterate as cl
from tests.compatibility.calls import analyses, command_line, files, models, planning, reports, saved_sets
from tests.compatibility.calls.values import plain


def _by_name(modules):
    """Return the modules' calls in one dict. Two calls may not share a name."""
    found = {}
    for module in modules:
        for written, call in module.calls():
            name = written.strip()
            if name in found:
                raise ValueError(f"Two calls are named {name!r}.")
            found[name] = call
    return found


CALLS = _by_name([models, analyses, reports, planning, saved_sets, files, command_line])


@cache
def outcome_of(name):
    """Return a call's result as plain data, or the class of its refusal. It runs once, whichever releases hold it."""
    with warnings.catch_warnings(action="ignore", category=cl.ClusterateWarning):
        try:
            return plain(CALLS[name]())
        except cl.ClusterateError as error:
            return {"refused": type(error).__name__}
