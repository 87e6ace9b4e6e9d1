"""Save what the installed release returns: python -m tests.compatibility.record

Run it once for each release. A saved record is never edited.
"""

import json
from pathlib import Path

import clusterate as cl
from tests.compatibility.calls import CALLS, outcome_of

if __name__ == "__main__":
    lines = (
        f"{json.dumps(name)}:{json.dumps(outcome_of(call), separators=(',', ':'))}" for name, call in CALLS.items()
    )
    with Path(__file__).with_name(f"released-{cl.__version__}.json").open("x", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
