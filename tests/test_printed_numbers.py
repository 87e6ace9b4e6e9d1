"""The numbers that a summary, a table and a report print, read back and compared with a calculation from the rows."""

import csv
import io
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import clusterate as cl
from tests.reference.compare import literal
from tests.trials import simulate

pytestmark = pytest.mark.filterwarnings("ignore::clusterate.ClusterateWarning")

NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?(?:e[+-]\d+)?")
MODELS = {"ratio": "RatioATE", "hajek": "HajekATE", "fixed_effects": "FixedEffectsATE"}
ARMS = ["usual", "tutor", "books"]
# Each is above zero on average, so that it has a ratio.
OUTCOMES = {
    "continuous": lambda d: d.y + 20,
    "0/1": lambda d: 1.0 * (d.y > d.y.median()),
    "0/100": lambda d: 100.0 * (d.y > d.y.median()),
    "1/2": lambda d: 1.0 + (d.y > d.y.median()),
    "a share": lambda d: d.y.rank(pct=True),
    "0/1 in one subgroup": lambda d: np.where(d.group == "a", d.y > d.y.median(), np.round(d.y + 20)),
    "tiny": lambda d: (d.y + 20) * 1e-6,
    "huge": lambda d: (d.y + 20) * 1e7,
}


@dataclass(frozen=True)
class Case:
    seed: int
    outcome: str
    n_arms: int
    estimator: str
    cov_type: str
    weighting: str
    has_covariate: bool
    has_gaps: bool
    loses_a_block: bool
    scale: str
    alpha: float
    digits: int | None
    is_lazy: bool

    @cached_property
    def data(self):
        """Gaps of every kind, whole clusters lost, and a subgroup that one arm of the first block lacks."""
        rng = np.random.default_rng(self.seed)
        blocks = [(5, 4, 4), (4, 5, 4), (4, 4, 5), (3, 3, 3)]
        data = simulate([block[: self.n_arms] for block in blocks], sizes=(5, 9), seed=self.seed)
        position = data.groupby("cluster").cumcount()
        data["group"] = np.where(position % 2, "a", "b")
        data.loc[(data.block == 0) & (data.treat == 1), "group"] = "b"
        data["y"] = OUTCOMES[self.outcome](data)
        data["arm"] = np.array(ARMS)[data.treat]
        if self.has_gaps:
            for name, gap in (("y", np.nan), ("x", np.nan), ("w", np.nan), ("w", 0.0)):
                data.loc[(position > 1) & (rng.random(len(data)) < 0.1), name] = gap
            lost = data[data.block == 1].groupby("treat").cluster.first()
            data.loc[data.cluster == lost[0], "x"] = np.nan
            data.loc[data.cluster == lost[1], ["w", "N"]] = np.nan
        if self.loses_a_block:
            data.loc[(data.block == 3) & (data.treat == 0), "y"] = np.nan
        return data

    @property
    def covariates(self):
        return ["x"] if self.has_covariate else []

    @property
    def formula(self):
        return f"y ~ {' + '.join(['arm', *self.covariates])} | block / cluster"

    @property
    def weights(self):
        """The options that weight the rows, which the package and the literal formulas both take."""
        return {
            "none": {},
            "rows": {"weights": "w"},
            "clusters": {"estimand": "cluster"},
            "blocks": {"estimand": "block", "weights": "w"},
            "sizes": {"cluster_size": "N"},
        }[self.weighting]

    @property
    def source(self):
        return pl.from_pandas(self.data).lazy() if self.is_lazy else self.data

    @property
    def options(self):
        return {"control": "usual", "incomplete_blocks": "drop", **self.weights}

    @property
    def table_options(self):
        return {"estimator": self.estimator, "cov_type": self.cov_type, "scale": self.scale, **self.options}

    @property
    def factor(self):
        """What a table for a paper multiplies means and differences by."""
        return 100 if self.outcome == "0/1" else 1

    @property
    def effect_factor(self):
        return self.factor if self.scale == "difference" else 1

    @cached_property
    def weighted(self):
        """The rows that have a weight above zero."""
        columns = [name for option, name in self.weights.items() if option != "estimand"]
        return self.data[(self.data[columns] > 0).all(axis=1)]

    def rows(self, covariates):
        """The rows that an analysis with these covariates uses, with the estimand's weight."""
        rows = self.weighted.dropna(subset=["y", *covariates])
        rows = rows[rows.groupby("block").treat.transform("nunique") == self.n_arms]
        weight = rows.w if "weights" in self.weights else rows.y * 0 + 1
        if self.weighting in ("clusters", "blocks", "sizes"):
            weight = weight / weight.groupby(rows.cluster).transform("sum")
        if self.weighting == "blocks":
            weight = weight / weight.groupby(rows.block).transform("sum")
        if self.weighting == "sizes":
            weight = weight * rows.N
        return rows.assign(weight=weight)

    @cached_property
    def used(self):
        return self.rows(self.covariates)

    def effect(self, rows, arm, covariates=None, cov_type=None, weights="weight", **options):
        """The estimate, its limits, its standard error and its p-value, by the literal formulas."""
        if self.scale != "difference":
            options["scale"] = self.scale
        covariates = self.covariates if covariates is None else covariates
        fit = literal(MODELS[self.estimator], rows, covariates, arm=arm, weights=weights, **options)
        estimate, std_err, df = fit.inference(cov_type or self.cov_type)
        tested = estimate
        tested_err = std_err
        if self.scale != "difference":
            tested = np.log(estimate)
            tested_err = std_err / estimate
        limits = tested + np.array([-1, 1]) * stats.t.isf(self.alpha / 2, df) * tested_err
        if self.scale != "difference":
            limits = np.exp(limits)
        return np.array([estimate, *limits]), std_err, 2 * stats.t.sf(abs(tested) / tested_err, df)


@st.composite
def cases(draw):
    estimator = draw(st.sampled_from(list(MODELS)))
    scales = ["difference"] if estimator == "fixed_effects" else ["difference", "difference", "ratio"]
    return Case(
        seed=draw(st.integers(0, 1000)),
        outcome=draw(st.sampled_from(list(OUTCOMES))),
        n_arms=draw(st.sampled_from([2, 3])),
        estimator=estimator,
        cov_type=draw(st.sampled_from(["design_bm", "CR2"])),
        weighting=draw(st.sampled_from(["none", "rows", "clusters", "blocks", "sizes"])),
        has_covariate=draw(st.booleans()),
        has_gaps=draw(st.booleans()),
        loses_a_block=draw(st.booleans()),
        scale=draw(st.sampled_from(scales)),
        alpha=draw(st.sampled_from([0.05, 0.1])),
        digits=draw(st.sampled_from([None, None, 9])),
        is_lazy=draw(st.sampled_from([False, False, True])),
    )


def check(text, *expected):
    """The text holds just these numbers, each right to its last digit."""
    printed = [Decimal(number.replace(",", "")) for number in NUMBER.findall(text)]
    assert len(printed) == len(expected), (text, expected)
    for shown, value in zip(printed, expected, strict=True):
        half_step = 0.5 * 10.0 ** shown.as_tuple().exponent
        assert abs(float(shown) - value) <= half_step + 1e-6 * abs(value), (text, expected)


def check_pvalue(text, pvalue):
    if "<" in text:
        assert pvalue < 0.001
    else:
        check(text, pvalue)


def mean_and_sd(rows):
    mean = np.average(rows.y, weights=rows.weight)
    variance = np.average((rows.y - mean) ** 2, weights=rows.weight)
    return mean, np.sqrt(variance * len(rows) / (len(rows) - 1))


def anova_icc(rows):
    clusters = rows.groupby(["treat", "cluster"]).y
    size = clusters.size()
    between_df = len(size) - rows.treat.nunique()
    between = ((clusters.transform("mean") - rows.groupby("treat").y.transform("mean")) ** 2).sum() / between_df
    within = ((rows.y - clusters.transform("mean")) ** 2).sum() / (len(rows) - len(size))
    typical = (len(rows) - ((size**2).groupby("treat").sum() / size.groupby("treat").sum()).sum()) / between_df
    return (between - within) / (between + (typical - 1) * within)


def lines_of(document):
    """The printed rows, each as a list of its cells."""
    rows = csv.reader(io.StringIO(document.as_csv()))
    return [[cell.strip().removeprefix("'") for cell in row] for row in rows if row]


def after(lines, start):
    """The rows after the first whose first cell starts so."""
    return lines[next(place for place, line in enumerate(lines) if line[0].startswith(start)) + 1 :]


def row(lines, start):
    """The further cells of the first row whose first cell starts so."""
    return next(line[1:] for line in lines if line[0].startswith(start))


def of_arm(lines, case, arm):
    """The rows from the heading of one arm's comparison on, where each has its own."""
    return after(lines, f"{ARMS[arm]} against usual") if case.n_arms > 2 else lines


def check_line(cells, case, rows, arm, effect):
    """A line of a table of effects: each arm's count and figures, the effect with its interval, and its p-value."""
    for side, (count, figures) in zip((0, arm), (cells[0:2], cells[2:4]), strict=True):
        members = rows[rows.treat == side]
        mean, sd = mean_and_sd(members)
        check(count, len(members))
        if case.outcome == "0/1":
            check(figures, members.y.sum(), 100 * mean)
        else:
            check(figures, mean, sd)
    if effect is not None:
        interval, _, pvalue = effect
        check(cells[4], *case.effect_factor * interval)
        check_pvalue(cells[5], pvalue)


def check_subgroups(lines, case):
    for arm in range(1, case.n_arms):
        for group in "ab":
            rows = case.used[case.used.group == group]
            cells = row(of_arm(lines, case, arm), f"group: {group}")
            if case.estimator == "hajek":  # which keeps the clusters that have no member
                check_line(cells, case, rows, arm, None)
                faint = case.used.assign(weight=case.used.weight * np.where(case.used.group == group, 1, 1e-13))
                (estimate, *_), _, _ = case.effect(faint, arm, cov_type="CR0")
                check(cells[4].partition("(")[0], case.effect_factor * estimate)
                continue
            has_both = rows.groupby("block").treat.transform(lambda arms, arm=arm: {0, arm} <= set(arms))
            rows = rows[has_both]
            check_line(cells, case, rows, arm, case.effect(rows, arm))


def fitted(case):
    model = getattr(cl, MODELS[case.estimator])
    result = model(case.formula, case.source, **case.options).fit(case.cov_type)
    return result if case.scale == "difference" else result.relative()


@settings(max_examples=40, derandomize=True, deadline=None)
@given(cases())
def test_summary(case):
    lines = lines_of(fitted(case).summary(case.alpha))
    assert NUMBER.findall(row(lines, "Design")[0])[0] == str(case.data.cluster.nunique())
    for arm in range(case.n_arms):
        members = case.used[case.used.treat == arm]
        sizes = members.groupby("cluster").size()
        n_dropped = (case.data.treat == arm).sum() - len(members)
        figures = [len(sizes), len(members), *np.unique([sizes.min(), sizes.max()]), n_dropped, *mean_and_sd(members)]
        check(" ".join(row(lines, ARMS[arm])), *figures)
    for arm in range(1, case.n_arms):
        (estimate, *limits), std_err, pvalue = case.effect(case.used, arm)
        cells = row(lines, f"arm[T.{ARMS[arm]}]")
        check(" ".join([*cells[:2], *cells[5:]]), estimate, std_err, *limits)
        check_pvalue(cells[4], pvalue)
    check(row(lines, "ICC")[0], anova_icc(case.used))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(cases())
def test_tables(case):
    result = fitted(case)
    lines = lines_of(result.table(case.digits, alpha=case.alpha))
    impacts = cl.impact_table(case.formula, case.source, by="group", **case.table_options)
    by_group = lines_of(impacts.table(case.digits, alpha=case.alpha))
    for arm in range(1, case.n_arms):
        effect = case.effect(case.used, arm)
        check_line(row(of_arm(lines, case, arm), "y"), case, case.used, arm, effect)
        check_line(row(of_arm(by_group, case, arm), "y"), case, case.used, arm, effect)
    check_subgroups(by_group, case)

    if case.scale == "difference":
        text = " ".join(result.t_test("arm[T.tutor] = 0.05").table().as_text().split())
        check(re.search(r"is against (\S+)\.", text)[1], 0.05 * case.factor)


def check_findings(text, case):
    opening = re.search(r"The data hold (.*?)\. Each", text)[1]
    clusters = case.data.groupby("arm").cluster.nunique()
    check(opening, clusters.sum(), len(case.data), 4, *clusters[["usual", *sorted(ARMS[1 : case.n_arms])]])
    for arm in range(case.n_arms):
        members = case.used[case.used.treat == arm]
        figures = [case.factor * mean_and_sd(members)[0], len(members)]
        if case.outcome == "0/1" and case.weighting == "none":
            figures.insert(1, members.y.sum())
        check(re.search(rf"\S+ for {ARMS[arm]} \(.*?\)", text)[0], *figures)

    effects = re.findall(r"(\S+)(?: percentage points)? \(\d+% CI (.*?); (p .*?)\)", text)
    for arm, (estimate, limits, pvalue) in zip(range(case.n_arms - 1, 0, -1), effects, strict=True):
        interval, _, expected = case.effect(case.used, arm)
        check(f"{estimate} {limits}", *case.effect_factor * interval)
        check_pvalue(pvalue, expected)
    assert ("percentage points" in text) == (case.effect_factor == 100)


def check_flow(lines, case):
    stages = {
        "Allocated": case.data,
        "zero or missing": case.weighted,
        "outcome missing": case.weighted.dropna(subset="y"),
        "covariate missing": case.weighted.dropna(subset=["y", *case.covariates]),
        "block lacks an arm": case.used,
    }
    for arm in range(case.n_arms):
        start = next(place for place, line in enumerate(lines) if line[0] == f"Allocated to {ARMS[arm]}")
        boxes = lines[start:]
        boxes = dict(boxes[: next(place for place, line in enumerate(boxes) if line[0] == "Analysed") + 1])
        before = None
        for name, rows in stages.items():
            members = rows[rows.treat == arm]
            left = np.array([members.cluster.nunique(), len(members)])
            shown = [words for title, words in boxes.items() if title.endswith(name)]
            if shown:
                check(shown[0], *(before - left))
            elif before is not None:
                assert (before == left).all(), name
            before = left
        for title, rows in ((f"Allocated to {ARMS[arm]}", case.data), ("Analysed", case.used)):
            sizes = rows[rows.treat == arm].groupby("cluster").size()
            check(boxes[title], len(sizes), sizes.sum(), sizes.min(), sizes.max(), sizes.mean())


def check_sensitivity(lines, case):
    for arm in range(1, case.n_arms):
        expected = {"Main analysis": case.effect(case.used, arm)}
        if case.has_covariate:
            expected["Without covariates"] = case.effect(case.rows([]), arm, covariates=[])
        if case.weighting in ("none", "rows"):
            weights = case.weights.get("weights")
            expected["Clusters weighted equally"] = case.effect(case.used, arm, weights=weights, estimand="cluster")
        if case.cov_type != "CR2":
            expected["Cluster-robust errors (CR2)"] = case.effect(case.used, arm, cov_type="CR2")
        for label, (interval, _, _) in expected.items():
            check(row(lines, label)[case.n_arms - 1 - arm], *case.effect_factor * interval)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(cases())
def test_report(case):
    options = {"by": "group", "baseline": "z", "alpha": case.alpha, "digits": case.digits}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("clusterate._results.side_analyses._MOST_DRAWS", 199)
        lines = lines_of(cl.report(case.formula, case.source, **options, **case.table_options))
    findings = after(lines, "Findings")[: -len(after(lines, "Participants"))]
    check_findings(" ".join(line[0] for line in findings if not line[0].startswith("Caution")), case)
    check_flow(after(lines, "Participants"), case)

    of_clusters = case.weighted.groupby(["arm", "cluster"]).z.first().groupby("arm")
    shown = row(after(lines, "Summarized over clusters"), "z")
    for cell, arm in zip(shown, ["usual", *sorted(ARMS[1 : case.n_arms])], strict=False):
        check(cell, of_clusters.mean()[arm], of_clusters.std()[arm])

    for arm in range(1, case.n_arms):
        effects = of_arm(after(lines, "Effects"), case, arm)
        cells = row(effects, "y")
        check_line(cells, case, case.used, arm, case.effect(case.used, arm))
        check(cells[6].partition("(")[0], anova_icc(case.used))
        if case.has_covariate:
            interval, _, _ = case.effect(case.used, arm, covariates=[])
            check(row(effects, "Unadjusted")[4], *case.effect_factor * interval)
    check_subgroups(after(lines, "Subgroups"), case)
    check_sensitivity(after(lines, "Sensitivity"), case)


def test_a_wrong_digit_or_unit_is_noticed():
    check("-1,234.5 (2.0e-03)", -1234.54, 0.00204)
    for text in ("-1,234.6 (2.0e-03)", "-123,454 (2.0e-03)", "-1,234.5 (2.1e-03)", "-1,234.5"):
        with pytest.raises(AssertionError):
            check(text, -1234.54, 0.00204)
