"""Imports run one way, in the order that the manual gives, and start-up leaves slow libraries alone."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import clusterate as cl

PACKAGE = Path(cl.__file__).parent
MANUAL = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")
TABLE = MANUAL.partition("| Package | Job |")[2].partition("\n\n")[0]
ORDER = [name for row in TABLE.splitlines()[2:] for name in re.findall(r"`(\w+)`", row.split("|")[1])]


def imported_stages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("clusterate."):
            yield node.module.split(".")[1]


def test_each_stage_imports_only_earlier_ones():
    files = [path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE or not path.name.startswith("__")]
    stage = {path: Path(path.relative_to(PACKAGE).parts[0]).stem for path in files}
    assert set(stage.values()) == set(ORDER)
    backwards = [
        (path.name, other)
        for path in files
        for other in imported_stages(path)
        if ORDER.index(other) > ORDER.index(stage[path])
    ]
    assert backwards == []


def test_only_models_and_what_follows_import_code_that_reads_rows():
    assert all(ORDER.index(stage) < ORDER.index("_files") for stage in ("_estimation", "_inference", "_results"))
    assert ORDER.index("_files") < ORDER.index("_rows")


def nodes(kind):
    for path in PACKAGE.rglob("*.py"):
        found = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        yield from ((path.name, node) for node in found if isinstance(node, kind))


def is_text(node):
    return isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str))


def is_condition(node):
    """A comparison, a truth value, or a name that reads as one."""
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) == "bool"
    name = ast.unparse(node).rpartition(".")[2]
    is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return is_negation or isinstance(node, ast.Compare | ast.BoolOp) or name.startswith(("is_", "has_", "are_"))


def repeats_by_condition(product):
    sides = (product.left, product.right)
    is_sequence = any(is_text(side) or isinstance(side, ast.List) for side in sides)
    return isinstance(product.op, ast.Mult) and is_sequence and any(map(is_condition, sides))


def test_no_text_or_list_is_multiplied_by_a_condition():
    """That raises TypeError when the condition is NumPy's."""
    assert repeats_by_condition(ast.parse('"s" * (n > 1)', mode="eval").body)
    assert [(name, product.lineno) for name, product in nodes(ast.BinOp) if repeats_by_condition(product)] == []


def test_only_entry_points_warn():
    callers = {name for name, call in nodes(ast.Call) if ast.unparse(call.func) in ("warn", "warnings.warn")}
    assert callers == {"_errors.py"}


def test_no_template_is_built_from_users_text():
    templates = [call.args[0] for _, call in nodes(ast.Call) if ast.unparse(call.func) == "phrase"]
    assert templates
    assert [ast.unparse(template) for template in templates if isinstance(template, ast.JoinedStr)] == []


def test_import_loads_no_extra():
    code = "import sys, pandas, formulaic; before = set(sys.modules); from clusterate import *"
    code += "; print(*set(sys.modules) - before)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    slow = ("statsmodels", "scipy.stats", "matplotlib", "sklearn", "polars", "duckdb", "pyspark", "openpyxl", "tqdm")
    assert "clusterate._results" in loaded
    assert [name for name in loaded if name.startswith(slow)] == []


def test_help_loads_no_library():
    code = "import sys; from clusterate._cli import main; main(['--help']); print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("False\n")


def test_ctrl_c_while_the_libraries_load_shows_no_traceback():
    code = (
        "import sys; from clusterate._cli import main\n"
        "class Interrupt:\n"
        "    def find_spec(self, name, *_):\n"
        "        if name == 'pandas': raise KeyboardInterrupt\n"
        "sys.meta_path.insert(0, Interrupt()); sys.exit(main(['example']))"
    )
    done = subprocess.run([sys.executable, "-c", code], text=True, capture_output=True)
    assert (done.returncode, done.stderr) == (130, "clusterate: error: Interrupted.\n")
