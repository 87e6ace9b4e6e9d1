"""The layout of compare, compare_estimators, impact_table and balance."""

import csv
import io
from itertools import product

import pytest

import clusterate as cl
from tests.report_cases import ARMS, FORMULA, labelled_trial, ordinary_reports, pairs, schochet_table, trial


def rows_of(report):
    """The report's rows of CSV that are not empty, with their cells stripped."""
    rows = []
    for row in csv.reader(io.StringIO(report.as_csv())):
        if row:
            rows.append([cell.strip() for cell in row])
    return rows


def find(rows, label):
    return next(position for position, row in enumerate(rows) if row[0] == label)


def test_differing_outcomes_are_laid_out_as_in_schochet():
    results = schochet_table()
    rows = rows_of(cl.compare(results))
    start = find(rows, "Without covariates")
    methods = ["(A) RatioATE", "(B) RatioATE", "(C) FixedEffectsATE"]
    headings = [f"{method}: {cov_type}" for method, cov_type in product(methods, ["design", "CR1"])]
    assert rows[start - 1][1:] == headings
    panel = ["y", "Std. err.", "income", "Std. err.", "passed", "Std. err."]
    assert [row[0] for row in rows[start : start + 14]] == ["Without covariates", *panel, "Covariates: x1", *panel]
    body = [row[1:] for row in rows[start : start + 14] if len(row) > 1]
    for position, result in enumerate(results):
        line, column = divmod(position, 3)
        errors = result.compare_crse().set_index("cov_type").loc[["design", "CR1"]]
        effects, std_errs = (row[2 * column : 2 * column + 2] for row in body[2 * line : 2 * line + 2])
        assert list(map(float, std_errs)) == pytest.approx(errors["std_err"].tolist(), rel=0.005)
        assert [float(cell.rstrip("*")) for cell in effects] == pytest.approx(errors["estimate"].tolist(), rel=0.005)
        assert [cell.endswith("*") for cell in effects] == (errors["pvalue"] < 0.05).tolist()


def test_stars_follow_alpha():
    report = cl.compare(schochet_table()[:6])
    assert rows_of(report)[3][1].endswith("*")
    for row in rows_of(report.summary(1e-9)):
        assert not any(cell.endswith("*") for cell in row)


def test_no_result_is_lost_when_two_want_one_cell():
    frame = trial()
    half = frame[frame["block"] <= 4]
    results = [cl.ate(FORMULA, frame), cl.ate(FORMULA, half), cl.ate("passed ~ treat + x1 | block / cluster", half)]
    report = cl.compare(results)
    rows = rows_of(report)
    effects = [float(cell.rstrip("*")) for cell in rows[find(rows, "y")][1::2]]
    assert effects == pytest.approx([result.params["treat"] for result in results[:2]], abs=1e-3)
    assert rows[find(rows, "passed")][3:] == ["", ""]
    assert "For 'passed': Dropped" in report.as_text()


def test_a_dicts_keys_name_the_rows_of_differing_outcomes():
    frame = trial()
    named = {"Score": cl.ate(FORMULA, frame), "Earnings": cl.ate("income ~ arm + x1 | block / cluster", frame)}
    labels = [row[0] for row in rows_of(cl.compare(named))]
    assert {"Score: treat", "Earnings: arm[T.1]", "Earnings: arm[T.2]"} <= set(labels)


def test_one_outcome_gets_a_full_column_for_each_variance():
    frame = trial()
    result = cl.ate(FORMULA, frame)
    rows = rows_of(cl.compare({"Main": result, "Arms": cl.ate("y ~ arm | block / cluster", frame)}, crse="CR2"))
    assert rows[1][1:] == ["Main: design_bm", "Main: CR2", "Arms: design_bm", "Arms: CR2"]
    assert rows[find(rows, "arm[T.2]")][1:3] == ["", ""]
    assert float(rows[find(rows, "Lower 95%")][1]) == pytest.approx(result.conf_int().iloc[0, 0], abs=1e-3)


def test_a_wide_comparison_continues_in_even_panels():
    lines = ordinary_reports()["seven results"].as_text().splitlines()
    assert [line.count("CR1") for line in lines if "CR1" in line] == [3, 2, 2]


def test_balance_keeps_each_variable_on_one_line():
    frame = trial().rename(columns={"group": "type_of_school_attended"})
    report = cl.balance("y ~ treat + x1 + type_of_school_attended | block / cluster", frame, n_resamples=9, rng=0)
    lines = report.as_text().splitlines()
    row = report.tidy().iloc[0]
    assert lines[lines.index("type_of_school_attended") + 1].startswith("  high  ")
    printed = next(line for line in lines if line.startswith("x1")).split()[1:7]
    expected = row[["control_mean", "treated_mean", "estimate", "std_err", "pvalue", "std_diff"]].tolist()
    assert list(map(float, printed)) == pytest.approx(expected, abs=0.005)
    assert "Attrition:  none; no row lacks y" in lines


def test_balance_shows_attrition_by_arm():
    frame = labelled_trial()
    rows = rows_of(ordinary_reports()["balance"])
    passed = frame.loc[frame["arm"] == 1, "passed"]
    assert rows[find(rows, f"1 ({ARMS[1]})")][1:3] == [str(len(passed)), str(passed.isna().sum())]


def test_impact_table_says_why_a_subgroup_has_no_estimate():
    report = ordinary_reports()["impacts"]
    rows = rows_of(report)
    assert "not estimable" in rows[find(rows, "rare")]
    assert "Subgroup 'rare' has no estimate" in report.as_text()
    assert "passed (Passed the exam), coded 0 = Failed, 1 = Passed" in report.as_text()
    assert report.as_text().count("95% interval") == report.as_text().count("Adj.") == 2  # one panel for each arm


def test_estimator_table_lists_each_fit_and_each_refusal():
    report = cl.compare_estimators("y ~ treat | block / cluster", pairs())
    rows = rows_of(report)
    for name, result in report.results.items():
        assert float(rows[find(rows, name)][1]) == pytest.approx(result.params["treat"], abs=1e-3)
    assert rows[find(rows, "Left out")][1].startswith("ModelAssistedATE")
