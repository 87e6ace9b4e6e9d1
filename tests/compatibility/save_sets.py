"""Save sets of assignments as the installed release writes them: python -m tests.compatibility.save_sets

Run it before `record`, for a release that changes how a set is written. A saved set is never edited.
"""

from pathlib import Path

import clusterate as cl
from tests.compatibility.calls.running import as_file, folder_with, run
from tests.compatibility.calls.saved_sets import DESIGNS, HOME


def from_python(name, **csv_options):
    """Return the bytes that to_frame().to_csv() writes."""
    design = DESIGNS[name]
    allowed = cl.balanced_assignments(
        design.schools(), on="score", keep=0.2, arms=design.arms, rng=1, **design.keywords
    )
    with folder_with({}):
        allowed.to_frame().to_csv("set.csv", **csv_options)
        return Path("set.csv").read_bytes()


def from_command(name, flags):
    """Return the bytes that --save-assignments writes."""
    design = DESIGNS[name]
    with folder_with({"schools.csv": as_file(design.schools())}):
        run(f"assign schools.csv {design.flags} --on score --save-assignments set.csv --seed 2 {flags}")
        return Path("set.csv").read_bytes()


def main():
    contents = {
        "python-blocks": from_python("python-blocks", index=False),
        "python-escaped": from_python("python-escaped", index=False),
        # As pandas writes it on Windows, and without index=False.
        "python-index-crlf": from_python("python-index-crlf", lineterminator="\r\n"),
        "command-blocks": from_command("command-blocks", "--shares 2,1 --keep 0.3"),
        "command-escaped": from_command("command-escaped", "--arms control,école --keep 0.2 --n-candidates 200"),
    }
    folder = HOME / f"saved-{cl.__version__}"
    folder.mkdir()
    for name, content in contents.items():
        (folder / f"{name}.csv").write_bytes(content)


if __name__ == "__main__":
    main()
