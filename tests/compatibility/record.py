"""Save what the installed release returns: python -m tests.compatibility.record

Run it once for each release. A saved record is never edited.
"""

import json
from pathlib import Path

import clusterate as cl
from tests.compatibility.calls import CALLS, outcome_of


def line_of(name):
    """Return a call's line of the record. Of a printed document, it holds only the figures."""
    outcome = json.dumps(outcome_of(name), separators=(",", ":"), default=lambda text: {"figures": text.figures()})
    return f"{json.dumps(name)}:{outcome}"


def main():
    lines = [line_of(name) for name in CALLS]
    path = Path(__file__).with_name(f"released-{cl.__version__}.json")
    with path.open("x", encoding="utf-8", newline="\n") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
