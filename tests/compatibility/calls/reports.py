"""The figures that are printed: in reports, in tables for a paper, and in summaries."""

from functools import partial

import clusterate as cl
from tests.compatibility.calls.data import trial, varied_sizes, with_losses
from tests.compatibility.calls.figures import Printed
from tests.compatibility.calls.models import ate

OUTCOMES = "y_gaps + passed ~ treat + x | block / cluster"
DIGITS = 4  # enough that a figure seldom occurs by chance


def report(formula, data, **options):
    """Return the printed report."""
    return Printed(cl.report(formula, data, digits=DIGITS, **options).as_csv())


def report_of(design, formula, **options):
    """Return the printed report of a design."""
    return report(formula, trial(design), **options)


def report_calls():
    whole = {"by": "sex", "received": "took", "baseline": ["z", "region"], "adjust": "holm"}
    yield "report", partial(report_of, "two_of_twelve", OUTCOMES, **whole)
    arms = "y ~ arm + x_gaps | block / cluster"
    options = {"weights": "w", "missing": "impute", "alpha": 0.1, "rng": 11}
    yield "report of arms", partial(report_of, "three_arms_large", arms, **options)
    formulas = ["y ~ treat + x | block / cluster", "passed ~ treat | block / cluster"]
    options = {"estimator": "matched_pairs", "order_by": "z", "estimand": "cluster"}
    yield "report of pairs", partial(report_of, "many_pairs", formulas, **options)
    options = {"interact": True, "adjust_size": True, "cluster_size": "N", "cov_type": "CR2", "control": 1}
    yield "report of one block", partial(report_of, "one_block", "y ~ treat + x | cluster", **options)
    yield "report of rows", partial(report_of, "blocked_rows", "y ~ treat + x | block / 1")
    gaps = "y_gaps ~ treat | block / cluster"
    yield "report of losses", lambda: report(gaps, with_losses(), incomplete_blocks="drop")


def table(analyse):
    """Return an analysis's printed table for a paper."""
    return Printed(analyse().table(DIGITS, alpha=0.1).as_csv())


def table_calls():
    twelve = partial(trial, "two_of_twelve")
    simple = "y ~ treat | block / cluster"
    for name, analyse in {
        "an effect": lambda: ate("two_of_twelve", weights="w"),
        "risks": lambda: ate("three_arms_large", outcome="passed"),
        "odds": lambda: ate("two_of_twelve", outcome="passed").relative("odds_ratio"),
        "compliers": lambda: cl.cace(simple, twelve(), received="took"),
        "impacts": lambda: cl.impact_table(OUTCOMES, twelve(), by="sex", adjust="bh"),
        "ratios": lambda: cl.impact_table(OUTCOMES, twelve(), scale="ratio"),
        "balance": lambda: cl.balance("x + z + sex ~ treat | block / cluster", twelve(), n_resamples=99, rng=1),
        "models": lambda: cl.compare({"a": ate("mixed"), "b": ate("mixed", "xz")}),
        "estimators": lambda: cl.compare_estimators(simple, twelve()),
        "contrasts": lambda: ate("three_arms_large").pairwise("holm"),
        "a joint test": lambda: ate("three_arms_large").wald_test(),
    }.items():
        yield f"table of {name}", partial(table, analyse)


def summary(analyse):
    """Return an analysis's printed summary."""
    return Printed(analyse().summary().as_csv())


def summary_calls():
    """Yield a call for each further figure that a summary shows only where it applies."""
    for name, analyse in {
        "a risk ratio and the usual regression": lambda: ate("two_of_twelve", outcome="passed"),
        "a joint test": lambda: ate("three_arms_large"),
        "a check on size": lambda: cl.ate("y ~ treat + x | cluster", varied_sizes()),
        "rare events": lambda: ate("two_of_twelve", "", outcome="I(w > 2.85)"),
    }.items():
        yield f"summary with {name}", partial(summary, analyse)


def calls():
    yield from report_calls()
    yield from table_calls()
    yield from summary_calls()
