"""The trial's report holds the figures of the analyses that it is built from, and says what it could not do."""

import hashlib
import io
import re
import sys

import docx
import numpy as np
import pandas as pd
import polars as pl
import pytest

import clusterate as cl
from clusterate._reporting import Facts, Flow, Table
from tests.command_line import runner
from tests.trials import simulate

FORMULA = "y + passed ~ treat + x | block / cluster"
DATA = simulate([(3, 3, 3)] * 3 + [(1, 1, 1)], sizes=(6, 14)).assign(
    passed=lambda d: 1 * (d["y"] > 2),
    sex=lambda d: np.where(d.index % 2, "f", "m"),
    took=lambda d: 1 * ((d["treat"] > 0) & (d.index % 5 > 0)),
)
TWO_ARMS = DATA[DATA["treat"] < 2].reset_index(drop=True)


def parts(report, kind, caption=""):
    return [p for p in report._content().parts if isinstance(p, kind) and caption in getattr(p, "caption", "")]


def rows(report, caption):
    return {row[0]: list(row[1:]) for row in parts(report, Table, caption)[0].rows}


def interval(result, factor=1):
    row = result.tidy().iloc[0]
    return "{:.3f} ({:.3f} to {:.3f})".format(*(factor * row[["estimate", "ci_lower", "ci_upper"]]))


def prose(report):
    return " ".join(report.as_text().split())


@pytest.mark.parametrize(
    "options", [{}, {"weights": "w", "estimand": "cluster"}, {"interact": True, "cov_type": "CR2"}]
)
def test_figures_are_those_of_the_analyses(options):
    report = cl.report(FORMULA, TWO_ARMS, received="took", digits=3, rng=4, **options)
    y, passed = (cl.ate(f"{name} ~ treat + x | block / cluster", TWO_ARMS, **options) for name in ("y", "passed"))
    effects, others = rows(report, "Effects"), rows(report, "All analyses of y")
    assert (effects["y"][4], effects["passed"][4]) == (interval(y), interval(passed, 100))
    assert (effects["Risk ratio"][4], effects["y"][6]) == (
        interval(passed.relative()),
        f"{y.icc():.3f} ({y.icc().ci_lower:.3f} to {y.icc().ci_upper:.3f})",
    )
    formula, receipt = (
        "y ~ treat + x | block / cluster",
        cl.ate("took ~ treat + x | block / cluster", TWO_ARMS, **options),
    )
    assert rows(report, "among compliers")["y"][4].startswith(f"{y.params.iloc[0] / receipt.params.iloc[0]:.3f} (")
    assert others["With slopes on the size of clusters"][0] == interval(
        cl.ate(formula, TWO_ARMS, adjust_size=True, **options)
    )
    assert others["Blocks weighted equally, and clusters equally within them"][0] == interval(
        cl.ate(formula, TWO_ARMS, **options | {"estimand": "block"})
    )
    assert others["Randomization test"][2] == f"{y.randomization_test(rng=4).pvalue:.3f}"


def test_flow_counts_everyone():
    lone = DATA.loc[(DATA["block"] == 3) & (DATA["treat"] == 1), "cluster"].iloc[0]
    data = DATA.assign(y=DATA["y"].mask((DATA["cluster"] == lone) | (DATA.index % 11 == 0)))
    (flow,) = parts(cl.report("y ~ treat | block / cluster", data, incomplete_blocks="drop"), Flow)
    for arm, column in enumerate(flow.columns):
        own = data[data["treat"] == arm]
        seen = own.dropna(subset="y")
        excluded, analysed = seen[seen["block"] == 3], seen[seen["block"] < 3]
        expected = [[10, len(own)], [arm == 1, len(own) - len(seen)], [arm != 1, len(excluded)], [9, len(analysed)]]
        assert [[int(line.split()[0]) for line in box[1:3]] for box in column] == expected


def test_baseline_table_describes_everyone_randomized():
    data = TWO_ARMS.assign(y=TWO_ARMS["y"].mask(TWO_ARMS.index < 20), z=TWO_ARMS["z"].mask(TWO_ARMS.index % 9 == 0))
    data["w"] = data["w"].mask(data.index % 7 == 0)
    data.attrs = {"variable_labels": {"x": "Pretest"}, "value_labels": {"passed": {0: "No", 1: "Yes"}}}
    table, treated = (
        rows(
            cl.report("y ~ treat + x | block / cluster", data, baseline=["sex", "z", "w", "passed"], digits=2),
            "Baseline",
        ),
        data[data["treat"] == 1],
    )
    assert table["Pretest"][1] == f"{treated['x'].mean():.2f} ({treated['x'].std():.2f})"
    of_clusters = treated.groupby("cluster")["z"].first()
    assert table["z"][1] == f"{of_clusters.mean():.2f} ({of_clusters.std():.2f})"
    assert table["w"][1] == f"{treated['w'].mean():.2f} ({treated['w'].std():.2f})"
    assert table["Missing"][1] == str(treated["w"].isna().sum())
    for label, members in (("f", treated["sex"] == "f"), ("Yes", treated["passed"] == 1)):
        assert table[label][1] == f"{members.sum()} ({100 * members.mean():.2f}%)"


def test_a_part_that_fails_says_why_and_the_rest_stands(monkeypatch, tmp_path):
    data = DATA.assign(flat=1.5, nobody=0)
    text = prose(cl.report("y + flat ~ treat | block / cluster", data, by="x", received="nobody"))
    for words in ("same value, 1.5", "subgroups could not be formed", "no compliers", "All analyses of y"):
        assert words in text
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    report = cl.report(FORMULA, DATA, by="sex")
    assert report.as_html().count('class="forest"') == 3
    assert "<img" not in report.as_html()
    report.save(tmp_path / "trial.docx")
    assert "The forest plot needs matplotlib" in word_text(str(tmp_path / "trial.docx"))


def test_methods_are_true_to_what_was_run():
    plain = prose(cl.report("y ~ treat | cluster", TWO_ARMS, estimator="model_assisted"))
    full = prose(cl.report(FORMULA, DATA, by="sex", adjust="holm", received="took"))
    for words in (
        "own small-sample correction",
        "the t distribution on",
        "within each subgroup",
        "Holm",
        "complier effect divides",
        "risk ratio is",
    ):
        assert (words in full, words in plain) == (True, False), words
    assert "estimated by the model-assisted estimator (Su and Ding 2021)" in plain


def test_the_recorded_call_reproduces_the_report(tmp_path):
    DATA.to_csv(path := tmp_path / "trial.csv", index=False)
    report = cl.report(FORMULA, path, by=["sex"], alpha=0.1, rng=3)
    origin = dict(parts(report, Facts)[-1].rows)
    assert origin["SHA-256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert eval(origin["Call"], {"clusterate": cl}).as_html() == report.as_html()


def test_lazy_frames_give_the_same_report():
    assert prose(cl.report(FORMULA, pl.from_pandas(DATA).lazy())) == prose(cl.report(FORMULA, DATA))


def word_text(source):
    document = docx.Document(source)
    cells = (cell.text for table in document.tables for row in table.rows for cell in row.cells)
    return "\n".join([*(paragraph.text for paragraph in document.paragraphs), *cells])


def test_word_keeps_text_as_text(tmp_path):
    data = DATA.copy()
    data.attrs = {"variable_labels": {"y": "<w:b/> & \x00 学校"}}
    cl.report(FORMULA, data, by="sex").save(tmp_path / "trial.docx")
    assert "<w:b/> &   学校" in word_text(str(tmp_path / "trial.docx"))
    assert len(docx.Document(str(tmp_path / "trial.docx")).inline_shapes) == 3
    with pytest.raises(cl.ClusterateError, match=r"\.docx"):
        cl.ate("y ~ treat | cluster", DATA).table().save(tmp_path / "table.doc")


@pytest.mark.parametrize(
    "make",
    [
        lambda f: cl.ate(f, DATA),
        lambda f: cl.ate(f, DATA.assign(y=DATA["y"] + 20)).relative(),
        lambda f: cl.ate(f, DATA).pairwise("holm"),
        lambda f: cl.cace(f, DATA, received="took"),
        lambda f: cl.impact_table(f, DATA, by="sex", adjust="bh"),
        lambda f: cl.compare([cl.ate(f, DATA)]),
        lambda f: cl.compare_estimators(f, DATA),
    ],
)
def test_every_result_has_a_table_alone(make):
    result = make("y ~ treat + x | block / cluster")
    table, row = result.table(4, alpha=0.1, caption="Mine"), result.tidy(alpha=0.1).iloc[-1]
    assert f"{row['estimate']:.4f} ({row['ci_lower']:.4f} to {row['ci_upper']:.4f})" in table.as_markdown()
    assert table.as_text().startswith("Mine\n")
    assert r"\caption{Mine}" in table.as_latex()
    assert "=" not in table.as_text()


def test_a_cell_that_starts_with_a_minus_is_no_spreadsheet_formula():
    table = cl.ate("y ~ treat | cluster", TWO_ARMS.assign(y=-TWO_ARMS["y"])).table().as_csv()
    assert re.search(r"\"'-[\d.]+ \(", table)
    assert not re.search(r'"-[\d.]+ \(', table)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TWO_ARMS.to_csv("trial.csv", index=False)
    return runner(capsys)


def test_command_line(run):
    run(f"report trial.csv '{FORMULA}' --where \"sex == 'f' and w < 2.9\" --output trial.docx")
    selected = TWO_ARMS.query("sex == 'f' and w < 2.9")
    told = f"Only the {len(selected)} of {len(TWO_ARMS)} rows where sex is f and w < 2.9 were used."
    assert f"{told} The data hold" in word_text("trial.docx")
    assert "Randomized and selected" in word_text("trial.docx")
    formula = "y ~ treat + x | block / cluster"
    table = run(f"fit trial.csv '{formula}' --where \"sex == 'f'\" --received took --table --digits 3")
    assert interval(cl.cace(formula, TWO_ARMS[TWO_ARMS["sex"] == "f"], received="took")) in table
    found = pd.read_csv(io.StringIO(run(f"fit trial.csv '{formula}' --received took --format csv")))
    assert found["std_err"][0] == pytest.approx(cl.cace(formula, TWO_ARMS, received="took").bse.iloc[0])


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--where 'sexx == 1'", 1, "Did you mean 'sex'"),
        ("--where 'w = 1'", 1, "Write it as in"),
        ("--where \"sex == 'F'\"", 1, "No row meets"),
        ("--format docx", 2, "needs --output"),
        ("--digits 2", 2, "only with --table"),
        ("--table --randomization-test", 2, "no place"),
        ("--received took --interact", 2, "does not apply with --received"),
    ],
)
def test_command_line_refusals(run, flags, status, words):
    assert words in run(f"fit trial.csv 'y ~ treat | cluster' {flags}", status)


def test_other_estimators_keep_the_main_standard_error():
    formula = "y ~ treat | block / cluster"
    text = cl.report(formula, TWO_ARMS, estimator="fixed_effects", cov_type="CR1", digits=3).as_markdown()
    (row,) = (line for line in text.splitlines() if "Hájek estimator: blocks not weighted by precision |" in line)
    assert interval(cl.HajekATE(formula, TWO_ARMS).fit("CR1")) in row


def test_the_printed_command_is_one_line(run):
    line = f"report trial.csv '{FORMULA}' --where 'w < 2.9' --seed 5 --baseline w,took --alpha 0.1"
    assert f"clusterate {line}\n" in run(line)


def test_the_methods_count_those_analysed():
    data = cl.datasets.simulate_trial(n_blocks=1, mean_size=5)
    data.loc[data["cluster"] == data["cluster"].iloc[0], "y"] = np.nan
    text = cl.report("y ~ treat | cluster", data).as_markdown()
    n = data["cluster"].nunique()
    assert f"{n} clusters, randomized to 2 arms; {n - 1} were analysed" in text
    assert "Block fixed effects" not in text


def test_tables_say_what_their_counts_and_arms_are():
    data = cl.datasets.simulate_trial(n_blocks=2, mean_size=5).assign(sex=lambda frame: frame.index % 2)
    data.attrs = {"value_labels": {"sex": {0: "Male", 1: "Female"}}}
    assert "sex: Female" in cl.balance("y ~ treat + sex | cluster", data).table().as_text()
    assert "sex: Female" in cl.ate("sex ~ treat | cluster", data).table().as_text()
    assert "Arm 1 (control)" in cl.ate("y ~ treat | cluster", data, control=1).table().as_text()


def test_rows_that_lack_receipt_are_counted():
    data = cl.datasets.simulate_trial(n_blocks=2, mean_size=9)
    data["took"] = (data["treat"] * (data.index % 4 > 0)).mask(data.index < 3)
    notes = cl.report("y ~ treat | cluster", data, received="took").notes
    assert any("leaves out 3 further rows" in note for note in notes)
