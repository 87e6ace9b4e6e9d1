"""Each count, label and sentence of a report is true of what was run, and in the reader's words."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pytest

import clusterate as cl
from clusterate._reporting import Caution, Heading, Paragraph, Picture, Table
from tests.command_line import runner
from tests.trials import simulate

pytestmark = pytest.mark.filterwarnings("ignore::clusterate.ClusterateWarning")

BLOCKED = "y ~ treat + x | block / cluster"
TRIAL = simulate([(5, 6), (6, 5), (4, 4)], sizes=(6, 14), seed=3).assign(
    passed=lambda d: 1 * (d["y"] > d["y"].median()), sex=lambda d: np.where(d.index % 2, "f", "m")
)
FACTORIAL = simulate([(3, 3, 3, 3)] * 3, sizes=(6, 14), seed=4).assign(
    arm=lambda d: pd.Categorical.from_codes(d["treat"], ["control", "Tutor", "Books", "Both"]),
    passed=lambda d: 1 * (d["y"] > d["y"].median()),
    y=lambda d: d["y"] + 20,
)
ARMS = "y + passed ~ arm + x | block / cluster"


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr("clusterate._results.side_analyses._MOST_DRAWS", 199)


def sections(report):
    found = {}
    for part in report._content().parts:
        if isinstance(part, Heading):
            parts = found.setdefault(part.text, [])
        else:
            parts.append(part)
    return found


def prose(report, start="Findings", end="To reproduce this report"):
    """The text from one heading up to another, on one line."""
    text = report if isinstance(report, str) else report.as_text()
    return " ".join(text[text.index(f"{start}\n~") : text.index(f"{end}\n~")].split())


def rows(report, caption):
    tables = [part for part in report._content().parts if isinstance(part, Table) and caption in part.caption]
    return {row[0]: list(row[1:]) for row in tables[0].rows}


def interval(result, factor=1, position=0):
    row = result.tidy().iloc[position]
    return "{:.3f} ({:.3f} to {:.3f})".format(*(factor * row[["estimate", "ci_lower", "ci_upper"]]))


def cluster_means():
    return TRIAL.groupby(["block", "cluster", "treat"], as_index=False).agg(y=("y", "mean"), n=("y", "size"))


def test_it_opens_with_the_findings_and_a_caution_follows_its_outcome():
    data = TRIAL.assign(y=TRIAL["y"].mask((TRIAL["treat"] == 1) & (TRIAL.index % 3 == 0)))
    report = cl.report("y + passed ~ treat | block / cluster", data, digits=3, units=("schools", "pupils"))
    heading, parts = next(iter(sections(report).items()))
    assert (heading, [type(part) for part in parts]) == (
        "Findings",
        [Paragraph, Paragraph, Caution, Paragraph, Picture],
    )
    assert parts[0].text.startswith(f"The data hold 30 schools ({len(data)} pupils), randomized within 3 blocks: 15 to")
    lost = data["y"].isna()
    assert f"{lost.sum()} of {len(data)} pupils (outcome missing): 0% of Control and " in parts[2].text
    assert f"{lost[data['treat'] == 1].mean():.0%} of Treated" in parts[2].text

    y, passed = (cl.ate(f"{name} ~ treat | block / cluster", data) for name in ("y", "passed"))
    (of_y,), (of_passed,) = (panel.rows for panel in parts[-1].plot.panels)
    assert (of_y.text, of_passed.text) == (interval(y), interval(passed, 100))
    assert of_passed[1:4] == pytest.approx(100 * np.r_[passed.params, passed.conf_int().iloc[0]])


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("np.log(w) ~ treat + bs(x, df=4) | cluster", {}, ["For log of w,", "adjusted for a spline of x"]),
        ("I(y > 3) ~ treat + C(sex, contr.sum) + x:z | cluster", {}, ["For y > 3,", "sex and x by z"]),
        ("I((y - x) / w) ~ treat + I(z**2) | cluster", {}, ["For (y - x) / w,", "z squared"]),
        ("np.maximum(y, 0) + np.minimum(y, 3) ~ treat | cluster", {}, ["a calculation from y (2)"]),
        (BLOCKED, {"by": "pd.cut(x, [-np.inf, -1, np.inf])"}, ["x band: up to -1", "x band: over -1"]),
        (BLOCKED, {"by": ["pd.qcut(x, 2)", "sex:I(z > 2)"]}, ["by sex and z > 2", "sex: f, z > 2: yes"]),
        ("y ~ treat + sex + I(sex == 'f') | block / cluster", {}, ["Dropped from the covariates", "sex is f"]),
        ("y ~ treat | block / cluster", {"estimator": "horvitz_thompson"}, ["if a constant is added"]),
        ("y ~ treat | block / cluster", {"estimator": "ratio", "by": "I(cluster < 8)"}, ["the ratio estimator"]),
        ("y ~ treat + x | cluster", {"estimator": "model_assisted"}, ["too few clusters"]),
        ("passed ~ treat | block / cluster", {"cov_type": "design", "received": "w"}, ["Complier effects"]),
    ],
)
def test_no_code_stands_outside_the_section_on_reproducing_it(formula, options, words):
    text = prose(cl.report(formula, TRIAL, **options))
    assert [each for each in words if each not in text] == []
    assert re.findall(r"\w+ATE|\b(?:pd|np|contr)\.|\b(?:[CI]|bs)\(|\[T\.|\w=|==|design_bm|\*\*", text) == []


def test_the_trials_own_words_replace_clusters_and_rows():
    data = TRIAL.assign(x=TRIAL["x"].mask(TRIAL["cluster"] == 0))
    report = cl.report(BLOCKED, data, by="sex", baseline="z", weights="w", units=("GP practices", "children"))
    text = prose(report, end="References") + prose(report, "Appendix")
    assert "the whole of 1 GP practice." in text
    assert re.findall(r"(?i)\b(?:clusters|rows(?! that keep)|individuals?)\b", text) == []


@pytest.mark.parametrize(
    ("formula", "data", "options", "counted", "estimand"),
    [
        (BLOCKED, TRIAL, {}, f"30 clusters ({len(TRIAL)} rows),", "over rows"),
        ("y ~ treat", TRIAL, {}, f"{len(TRIAL)} rows,", "over rows"),
        ("y ~ treat", TRIAL, {"units": "patients"}, f"{len(TRIAL)} patients,", "over patients"),
        ("y ~ treat | cluster", cluster_means(), {}, "30 clusters,", "over clusters"),
        (
            "y ~ treat | cluster",
            cluster_means(),
            {"units": ("schools", "pupils"), "weights": "n"},
            "30 schools,",
            "with schools weighted by n",
        ),
    ],
)
def test_rows_are_not_taken_for_individuals(formula, data, options, counted, estimand):
    text = prose(cl.report(formula, data, **options))
    assert f"The data hold {counted} randomized" in text
    assert f"The estimand was the average effect {estimand}." in text
    assert "individual" not in text
    assert "pupils" not in text


@pytest.mark.parametrize(
    ("formula", "units", "words"),
    [
        (BLOCKED, "schools", "both clusters and rows"),
        ("y ~ treat", ("schools", "pupils"), "the formula has none"),
        (BLOCKED, ("schools", ""), "plural nouns"),
        (BLOCKED, ("a", "b", "c"), "plural nouns"),
        (BLOCKED, 2, "plural nouns"),
    ],
)
def test_units_that_cannot_be_meant_are_refused(formula, units, words):
    with pytest.raises(cl.ClusterateError, match=words):
        cl.report(formula, TRIAL, units=units)


@pytest.mark.parametrize("engine", [pd.DataFrame.copy, lambda counts: pl.from_pandas(counts).lazy()])
def test_a_table_of_frequencies_has_its_peoples_counts(engine):
    people = TRIAL.assign(passed=TRIAL["passed"].mask((TRIAL["treat"] == 1) & (TRIAL.index % 2 == 0)))
    cells = people.groupby(["block", "cluster", "treat", "passed"], dropna=False).size()
    counts = (
        cells.unstack(fill_value=0).melt(ignore_index=False, value_name="n").reset_index().astype({"passed": float})
    )
    assert (counts["n"] == 0).any()
    formula = "passed ~ treat | block / cluster"
    options = {"units": ("schools", "pupils"), "baseline": "block"}
    report = cl.report(formula, engine(counts), weights="n", **options)
    of_people = cl.report(formula, people, **options)
    assert rows(report, "Effects") == rows(of_people, "Effects")
    assert rows(report, "Baseline") == rows(of_people, "Baseline")
    assert sections(report)["Findings"][1:3] == sections(of_people)["Findings"][1:3]
    assert sections(report)["Participants"] == sections(of_people)["Participants"]
    assert f"30 clusters ({len(people)} observations)" in prose(cl.report(formula, engine(counts), weights="n"))


@pytest.mark.parametrize("option", ["weights", "cluster_size"])
@pytest.mark.parametrize("absent", [np.nan, 0.0])
def test_those_with_no_weight_were_randomized_and_lost(option, absent):
    is_lost = TRIAL["cluster"].isin([0, 5])
    data = TRIAL.assign(years=TRIAL["N"].mask(is_lost, absent), y=TRIAL["y"].mask(is_lost))
    text = prose(cl.report(BLOCKED, data, **{option: "years"}))
    assert f"Randomized: 30 clusters, {len(data)} rows" in text
    assert f"leaves out {is_lost.sum()} of {len(data)} rows (years zero or missing)" in text
    assert f"28 were analysed, as assigned, with {(~is_lost).sum()} of the {len(data)} rows" in text
    assert "all were analysed" not in text

    summary = " ".join(str(cl.ate(BLOCKED, data, **{option: "years"}).summary()).split())
    assert "30 clusters (cluster) randomized" in summary
    assert "; 28 clusters analysed" in summary
    table = cl.balance(BLOCKED, data, n_resamples=9, **{option: "years"}).table().as_csv()
    assert '"Clusters","15","15"' in table


def test_rows_with_no_arm_are_told_of_and_not_counted():
    data = TRIAL.assign(treat=TRIAL["treat"].mask(TRIAL.index < 3), w=TRIAL["w"].mask(TRIAL.index < 5))
    text = prose(cl.report(BLOCKED, data, weights="w"))
    assert f"Randomized: 30 clusters, {len(data) - 3} rows; Not counted: 3 rows" in text
    assert "Caution: The data have 3 rows with no place in the design" in text


def test_each_outcome_has_its_own_counts():
    data = TRIAL.assign(y=TRIAL["y"].mask(TRIAL["cluster"] < 2), x=TRIAL["x"].mask(TRIAL.index % 10 == 0))
    report = cl.report("passed + y ~ treat + x | block / cluster", data)
    assert "Analysis of 28 to 30 clusters" in prose(report, "Effects", "Sensitivity")
    table = sections(report)["Participants"][1]
    assert table.header[3:5] == ["Outcome missing", "Covariate missing"]
    for row, (_, arm) in zip(table.rows[-2:], data.groupby("treat"), strict=True):
        used = arm.dropna(subset=["y", "x"])
        lacks_x = arm["y"].notna() & arm["x"].isna()
        expected = [15, len(arm), arm["y"].isna().sum(), lacks_x.sum(), used["cluster"].nunique(), len(used)]
        assert list(map(int, row[1:])) == expected


def test_a_covariates_gaps_raise_no_alarm_and_one_row_keeps_them():
    data = TRIAL.copy()
    data.loc[data.query("treat == 1").groupby("cluster").head(2).index, "x"] = np.nan
    report = cl.report(BLOCKED, data, digits=3)
    assert "missing]" not in report.as_text()
    everyone = cl.ate("y ~ treat | block / cluster", data)
    same_rows = cl.ate("y ~ treat | block / cluster", data.dropna(subset="x"))
    assert rows(report, "Other analyses")["Without covariates, keeping the rows that lack one"] == [interval(everyone)]
    assert rows(report, "Effects")["Unadjusted"][4] == interval(same_rows)


def test_the_baseline_table_has_a_part_for_each_level():
    data = TRIAL.assign(
        kind=np.where(TRIAL["cluster"] % 3, "town", "village"), z=TRIAL["z"].mask(TRIAL["cluster"] == 0)
    )
    table = rows(cl.report(BLOCKED, data, baseline=["kind", "z"], digits=2), "Baseline")
    labels = [
        "Summarized over clusters",
        "Clusters",
        "kind",
        "town",
        "village",
        "z",
        "Missing",
        "Summarized over rows",
        "Rows",
        "x",
    ]
    assert list(table) == labels
    clusters = data.groupby("cluster").first()
    for position, (_, arm) in enumerate(clusters.groupby("treat")):
        is_town = arm["kind"] == "town"
        assert table["town"][position] == f"{is_town.sum()} ({100 * is_town.mean():.2f}%)"
        assert table["Missing"][position] == str(arm["z"].isna().sum())


def test_other_weights_keep_the_estimator():
    data = simulate([(5, 5)] * 12, sizes=(3, 60))
    assert "HajekATE" in repr(cl.ate(BLOCKED, data))
    assert "RatioATE" in repr(cl.ate(BLOCKED, data, estimand="cluster"))
    expected = cl.HajekATE(BLOCKED, data, estimand="cluster").fit("design_bm")
    assert rows(cl.report(BLOCKED, data, digits=3), "Other analyses")["Clusters weighted equally"] == [
        interval(expected)
    ]


def test_one_row_a_cluster_has_no_row_for_individuals():
    formula = "y ~ treat | block / cluster"
    table = rows(cl.report(formula, cluster_means(), cluster_size="n", digits=3), "All analyses")
    weightings = [label for label in table if "weighted equally" in label]
    assert weightings == ["Clusters weighted equally", "Blocks weighted equally, and clusters equally within them"]
    assert table[weightings[0]][0] == interval(cl.ate(formula, cluster_means()))


def test_a_label_names_all_that_its_row_changes():
    formula = "y ~ arm + x | block / cluster"
    table = rows(cl.report(formula, FACTORIAL, adjust_size=True, interact=True, digits=3), "y, Tutor against")
    options = "no slopes on size, slopes common to the arms"
    two_arms = table[f"Block fixed effects: blocks weighted by precision, two arms at a time, {options}"]
    assert two_arms[0] == interval(cl.FixedEffectsATE(formula, FACTORIAL).fit("design_bm"), position=2)
    all_arms = table[f"Ordinary regression: all arms at once, block dummies, {options}, CR1 errors [usual practice]"]
    columns = pd.get_dummies(FACTORIAL[["x", "arm", "block"]].astype({"block": str})).drop(columns="arm_control")
    slopes = np.linalg.lstsq(columns.to_numpy(float), FACTORIAL["y"], rcond=None)[0]
    assert all_arms[0].startswith(f"{slopes[list(columns).index('arm_Tutor')]:.3f} (")


@pytest.mark.parametrize("cov_type", [None, "design", "CR1"])
def test_the_model_assisted_row_never_has_its_published_errors(cov_type):
    formula = "y ~ treat + x | cluster"
    table = rows(cl.report(formula, TRIAL, cov_type=cov_type, digits=3), "All analyses")
    (label,) = (label for label in table if label.startswith("Model-assisted"))
    assert label.endswith("slopes on size, slopes for each arm, cluster-robust errors (CR2)")
    assert table[label][0] == interval(cl.ModelAssistedATE(formula, TRIAL).fit("CR2"))


def test_the_model_assisted_summary_and_table_say_when_clusters_are_too_few():
    data = simulate([(30, 30)], sizes=(10, 20)).assign(group=lambda d: d.index % 17)
    result = cl.ModelAssistedATE("y ~ treat + C(group) | cluster", data).fit()
    assert any("probably too short. Prefer cov_type='CR2'" in note for note in result.notes)
    assert "probably too short" in " ".join(result.table().as_text().split())
    assert "too short" not in " ".join(result.model.fit("CR2").table().as_text().split())


def test_arms_keep_one_order():
    report = cl.report(ARMS, FACTORIAL, by="I(x > -1)")
    headings = list(sections(report))
    for start, end in pairwise(headings):
        names = re.findall(r"Tutor|Books|Both", prose(report, start, end))
        assert list(dict.fromkeys(names)) in ([], ["Tutor", "Books", "Both"]), start


def test_nothing_is_claimed_that_could_not_be_run():
    data = TRIAL.assign(lone=TRIAL["cluster"] == 0, event=TRIAL["passed"] * TRIAL["treat"])
    assignments = pd.DataFrame({f"cluster={cluster}": [cluster % 2, 1 - cluster % 2] for cluster in range(30)})
    methods = prose(
        cl.report("event ~ treat | cluster", data, by="lone", assignments=assignments), "Methods", "References"
    )
    assert "Their equality could not be tested." in methods
    assert re.findall("F test|risk ratio|randomization test", methods) == []
    assert "ICC" not in prose(cl.report("y ~ treat | cluster", cluster_means()))


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_contrasts_are_those_of_t_test(scale):
    margin = 0.05 if scale == "difference" else "log(1.1)"
    contrasts = {
        "Books": "(arm[T.Books] + arm[T.Both] - arm[T.Tutor]) / 2",
        "Interaction": "arm[T.Both] - arm[T.Books] - arm[T.Tutor]",
        "Margin": f"arm[T.Tutor] - arm[T.Books] = {margin}",
    }
    report = cl.report("passed ~ arm + x | block / cluster", FACTORIAL, contrasts=contrasts, scale=scale, digits=3)
    result = cl.ate("passed ~ arm + x | block / cluster", FACTORIAL)
    tests = (result if scale == "difference" else result.relative()).t_test(contrasts)
    table = rows(report, "Contrasts")
    for position, name in enumerate(contrasts):
        assert table[name][0] == interval(tests, 100 if scale == "difference" else 1, position)
        assert table[name][2] == f"{tests.pvalue[position]:.3f}".replace("0.000", "<0.001")
    assert table["Margin"][1] == ("5" if scale == "difference" else "1.1")
    interaction = "(control + Both) - (Tutor + Books)"
    if scale == "ratio":
        interaction = interaction.replace("+", "\N{MULTIPLICATION SIGN}").replace("-", "/")
    mean = "mean" if scale == "difference" else "geometric mean"
    assert f"Books is the {mean} of Books and Both against the {mean} of control and Tutor." in prose(report)
    assert f"Interaction is {interaction}." in prose(report)


def test_a_contrast_stands_although_an_arm_that_it_does_not_use_has_no_estimate():
    data = FACTORIAL.assign(y=FACTORIAL["y"].mask(FACTORIAL["arm"] == "Books"))
    contrasts = ["arm[T.Both] - arm[T.Tutor]", "arm[T.Both] - arm[T.Books]"]
    table = rows(cl.report("y ~ arm | block / cluster", data, contrasts=contrasts, digits=3), "Contrasts")
    expected = cl.ate("y ~ arm | block / cluster", data.dropna()).t_test(contrasts[0])
    assert (table["Both against Tutor"][0], table["Both against Books"][0]) == (interval(expected), "Not estimable")


def test_a_rate_ratio():
    data = TRIAL.assign(events=np.random.default_rng(0).poisson(TRIAL["w"]))
    formula = "I(events / w) ~ treat | block / cluster"
    report = cl.report(formula, data, weights="w", scale="ratio", digits=3)
    difference = cl.ate(formula, data, weights="w")
    assert f"the rate ratio was {difference.relative().params.iloc[0]:.3f} (" in prose(report)
    table = rows(report, "Other analyses")
    assert table["Main analysis"] == [interval(difference.relative())]
    assert table["Randomization test, p-value"] == [
        f"{difference.randomization_test(n_resamples=199, rng=0).pvalue:.3f}"
    ]
    assert "Randomization test" not in table  # whose interval would be for a difference


def test_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FACTORIAL.assign(x=FACTORIAL["x"].mask(FACTORIAL.index == 0, -999)).to_csv("trial.csv", index=False)
    run = runner(capsys)
    flags = "--units schools,pupils --scale ratio --contrast 'Extra: arm[T.Both] - arm[T.Tutor]'"
    options = {"units": ("schools", "pupils"), "scale": "ratio", "contrasts": {"Extra": "arm[T.Both] - arm[T.Tutor]"}}
    printed = run(f"report trial.csv '{ARMS}' {flags}")
    assert prose(printed) == prose(cl.report(ARMS, "trial.csv", **options))
    assert "'x' is -999 in 1 row" in prose(printed, end="Participants")
    assert "Both against Books" in run(f"report trial.csv '{ARMS}' --contrasts 'arm[T.Both] - arm[T.Books]'")
    assert "a name of its own" in run(f"report trial.csv '{ARMS}' {flags} --contrast arm[T.Both]", 2)
    assert "The effects are" in run(f"report trial.csv '{ARMS}' --contrast arm[T.None]", 1)


def test_a_warning_about_the_file_stands_among_the_findings(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = TRIAL.assign(sex=TRIAL["sex"].replace("f", "Müller"))
    data.to_csv("trial.csv", index=False, encoding="cp1252")
    for report in (runner(capsys)(f"report trial.csv '{BLOCKED}' --by sex"), cl.report(BLOCKED, "trial.csv", by="sex")):
        assert "cp1252" in prose(report, end="Participants")


def test_outcomes_with_units_of_their_own_share_an_axis_in_standard_deviations():
    report = cl.report("y + w ~ treat | block / cluster", TRIAL, digits=3)
    (panel,) = sections(report)["Findings"][-1].plot.panels
    assert "standard deviations" in panel.axis_label
    for row, name in zip(panel.rows, "yw", strict=True):
        result = cl.ate(f"{name} ~ treat | block / cluster", TRIAL)
        sd = TRIAL.loc[TRIAL["treat"] == 0, name].std()
        assert row[1:4] == pytest.approx(np.r_[result.params, result.conf_int().iloc[0]] / sd)
        assert row.text == interval(result)


def test_a_rates_baseline_describes_everyone_and_not_their_follow_up():
    years = TRIAL["w"].mask(TRIAL.index % 5 == 0, 0)
    data = TRIAL.assign(years=years, events=np.random.default_rng(0).poisson(years))
    report = cl.report("I(events / years) ~ treat | block / cluster", data, weights="years", baseline="x", digits=3)
    control = data[data["treat"] == 0]
    assert rows(report, "Baseline")["x"][0] == f"{control['x'].mean():.3f} ({control['x'].std():.3f})"
    rate = control["events"].sum() / control["years"].sum()
    basis = f"{(control['years'] > 0).sum()} rows; total years {control['years'].sum():.1f}"
    assert f"the rate was {rate:.3f} for Control ({basis})" in prose(report)
    product = cl.report("I(years * w) ~ treat | cluster", data, weights="w", scale="ratio")
    assert "The ratio of means was" in prose(product, end="Participants")


def test_imputing_is_told_by_arm_and_one_row_does_without():
    data = TRIAL.assign(x=TRIAL["x"].mask((TRIAL["treat"] == 0) & (TRIAL.index % 4 == 0)))
    report = cl.report(BLOCKED, data, missing="impute", digits=3)
    (caution,) = (part.text for part in sections(report)["Findings"] if isinstance(part, Caution))
    share = data.loc[data["treat"] == 0, "x"].isna().mean()
    assert caution == f"The covariate x was missing, and was filled in, for {share:.0%} of Control and 0% of Treated."
    assert rows(report, "Other analyses")["Without the rows that lack a covariate"] == [interval(cl.ate(BLOCKED, data))]


def test_an_outcome_with_no_estimate_keeps_its_losses_and_claims_no_count():
    data = TRIAL.assign(y=TRIAL["y"].mask((TRIAL["block"] == 0) & (TRIAL["treat"] == 1)))
    report = cl.report("y + passed ~ treat | block / cluster", data)
    assert rows(report, "Effects")["y"][:5] == ["-", "-", "-", "-", "Not estimable"]
    flow, table = sections(report)["Participants"]
    assert "for passed" in flow.caption
    treated = data[data["treat"] == 1]
    assert table.header[3:5] == ["Outcome missing", "No estimate"]
    assert list(map(int, table.rows[2][3:])) == [treated["y"].isna().sum(), treated["y"].count(), 0, 0]


def test_an_arm_with_no_estimate_was_not_analysed_and_keeps_its_figures():
    lone = FACTORIAL.loc[FACTORIAL["arm"] == "Both", "cluster"].iloc[0]
    data = FACTORIAL[(FACTORIAL["arm"] != "Both") | (FACTORIAL["cluster"] == lone)]
    text = prose(cl.report("y ~ arm | cluster", data))
    size = (data["cluster"] == lone).sum()
    assert f"for Both ({size} rows), with no estimate of the difference. An arm has fewer than two clusters" in text
    assert f"Excluded, no estimate: 1 cluster; {size} rows Analysed: 0 clusters; 0 rows" in text
    assert "Analysis of 27 clusters" in text
    assert "27 were analysed" in text


def test_an_arm_that_lacks_a_covariate_has_its_effect_without_it():
    data = FACTORIAL.assign(x=FACTORIAL["x"].mask(FACTORIAL["arm"] == "Tutor"))
    expected = cl.ate("y ~ arm | cluster", data).tidy().iloc[2]
    words = f"{expected['estimate']:.3f} (95% CI {expected['ci_lower']:.3f} to {expected['ci_upper']:.3f}; "
    assert f"on all rows that have the outcome, the difference was {words}" in prose(
        cl.report("y ~ arm + x | cluster", data, digits=3)
    )


def test_outcomes_and_arms_that_share_a_label_are_told_apart():
    data = TRIAL.copy()
    data.attrs = {"variable_labels": {"y": "Score", "w": "Score"}, "value_labels": {"treat": {0: "Drug", 1: "Drug"}}}
    text = prose(cl.report(["y ~ treat + x | cluster", "w ~ treat + z | cluster"], data))
    assert "adjusted for x in the case of Score (y); z in the case of Score (w)." in text
    assert "15 to Drug (0) and 15 to Drug (1)" in text


def test_a_set_of_another_trial_is_no_constraint():
    assignments = pd.DataFrame({f"cluster={cluster}": [cluster % 2, 1 - cluster % 2] for cluster in range(30)})
    text = prose(cl.report("y ~ treat | cluster", TRIAL, assignments=assignments))
    assert "constraint" not in text
    assert "Caution: The set of assignments that was given is not this trial's" in text


def test_the_findings_give_receipt_and_the_complier_effect():
    data = TRIAL.assign(took=TRIAL["treat"] * (TRIAL.index % 4 > 0))
    share = data.loc[data["treat"] == 1, "took"].mean()
    effect = cl.cace(BLOCKED, data, received="took").params.iloc[0]
    words = f"0.000% for Control and {100 * share:.3f}% for Treated. Among compliers, the difference was {effect:.3f} ("
    assert words in prose(cl.report(BLOCKED, data, received="took", digits=3), end="Participants")


def test_slopes_on_size_are_named_wherever_covariates_are_left_out():
    report = cl.report(BLOCKED, TRIAL, adjust_size=True, digits=3)
    bare = "y ~ treat | block / cluster"
    options = {"estimator": "ratio" if "Ratio" in repr(cl.ate(BLOCKED, TRIAL)) else "hajek"}
    with_size = cl.impact_table(bare, TRIAL, adjust_size=True, **options)
    assert rows(report, "Other analyses")["Without covariates other than size"] == [interval(with_size)]
    assert rows(report, "Effects")["Unadjusted"][4] == interval(cl.impact_table(bare, TRIAL, **options))
    assert "without the covariates or the slopes on size." in prose(report)
    assert "still adjusts for size" in prose(cl.report("y ~ treat + x | cluster", TRIAL, estimator="model_assisted"))


def test_the_column_behind_a_calculated_grouping_is_described():
    assert "x" in rows(cl.report("y ~ treat | cluster", TRIAL, by="x > -1"), "Baseline")
    dated = TRIAL.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(TRIAL.index, unit="D"))
    assert "x" in rows(cl.report(BLOCKED, dated, by="I(day > '2020-06-01')"), "Baseline")


def test_rows_that_may_be_a_tables_cells_do_not_take_the_name_of_people():
    counts = TRIAL.groupby(["cluster", "treat", "passed"], as_index=False).agg(n=("y", "size"), N=("N", "first"))
    report = cl.report("passed ~ treat | cluster", counts, weights="n", cluster_size="N", units=("schools", "pupils"))
    assert f"30 schools ({len(counts)} rows)" in prose(report)
    assert "pupils" not in prose(report)


def test_a_row_whose_estimator_can_be_biased_says_so():
    data = simulate([(5, 5)] * 12, sizes=(3, 60))
    text = prose(cl.report(BLOCKED, data, estimand="cluster"), "Sensitivity", "Methods")
    assert "Rows weighted equally. The clusters differ in weight within blocks, which can bias this estimator." in text
    assert "bias" not in prose(cl.report(BLOCKED, data), "Sensitivity", "Methods")


def test_a_calculation_that_reads_like_another_outcome_keeps_its_own_column():
    report = cl.report("y + center(y) ~ treat | cluster", TRIAL)
    assert sections(report)["Sensitivity"][0].header == ["", "y", "y (2)"]
