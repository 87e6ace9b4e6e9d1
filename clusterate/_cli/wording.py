"""The command line's voice: the settings in a message become flags and commands."""

import shlex
from collections.abc import Collection

from clusterate._cli.flags import FLAGS, spelled
from clusterate._cli.values import ESTIMATOR_OF_CLASS
from clusterate._messages import Setting, in_python

_ACTIONS = {
    "cace": "clusterate fit --received",
    "impact_table": "clusterate impact",
    "subgroups": "clusterate impact --by",
    "to_numbers": "in the file, and leave it out of --text-columns",
}


def in_flags(setting: Setting, options: Collection[str]) -> str:
    """`options` are those of the running command."""
    option, value = setting
    if option == "model" and "estimator" in options:
        option, value = "estimator", ESTIMATOR_OF_CLASS[str(value)]
    if option not in FLAGS:
        return _ACTIONS.get(option) or in_python(setting)
    flag = "clusterate fit " * (option not in options) + spelled(option, value)
    if value is None or isinstance(value, bool):
        return flag
    # A bare point or comma would read as the sentence's own.
    return f"{flag} {repr(value) if value in ('.', ',') else shlex.quote(str(value))}"
