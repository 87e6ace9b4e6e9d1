"""Tables of effects as a paper sets them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from clusterate._design import Trial
from clusterate._errors import ClusterateError
from clusterate._estimation import VARIANCES
from clusterate._inference import wald_row
from clusterate._reporting import Nested, NumberCell, Table, numbers
from clusterate._results import describe
from clusterate._results.analysis import Analysis
from clusterate._results.describe import ArmStatistics
from clusterate._results.icc import intraclass_correlation
from clusterate._results.notes import notes_for

_ERRORS = {"design": "design-based", "design_bm": "design-based, with a small-sample correction"}
# Cautions that a reader of the table alone should still hear of.
_CAUTIONS = {
    "rare_outcome": "Where an arm has very few events, the interval may be too short.",
    "dropped_blocks": "Blocks that lack an arm are left out.",
    "imputed": "Missing covariates were given their mean and an indicator.",
    "weak_receipt": "Assignment has a weak effect on receipt, so the interval may mislead.",
}


class Effect(NamedTuple):
    """One row. Rows of one `unit` share their rounding."""

    label: str
    unit: str
    control: ArmStatistics
    treated: ArmStatistics
    analysis: Analysis | None  # of this effect alone
    further: Mapping[str, str] = {}  # cells of further columns, by their headings
    below: Sequence[tuple[str, str]] = ()  # related estimates, each with its label

    def wald(self, alpha: float) -> dict[str, float]:
        return wald_row(np.nan, np.nan, np.nan, alpha) if self.analysis is None else self.analysis.rows(alpha)[0]


def effects_of(analysis: Analysis) -> dict[str, list[Effect]]:
    """By term."""
    trial, shown = analysis.trial, analysis.as_shown()
    label = describe.row_label(trial, trial.outcome_name, control := describe.arm_statistics(trial, 0))
    return {
        term: [Effect(label, label, control, describe.arm_statistics(trial, shown.arm(term)), shown.only(position))]
        for position, term in enumerate(shown.terms)
    }


def rounding_for(
    rows: Iterable[Mapping[str, Any]], digits: int | None, is_ratio: bool, is_share: bool
) -> numbers.Rounding:
    """Differences in a 0/1 outcome are in percentage points."""
    std_errs = [row["std_err"] for row in rows]
    if is_ratio:
        return numbers.Rounding(std_errs, 2 if digits is None and np.nanmin([*std_errs, 1]) > 0.02 else digits)
    in_points = is_share and digits is None and np.nanmin([*std_errs, 1]) > 0.003
    return numbers.Rounding(std_errs, 1 if in_points else digits, 100 if is_share else 1)


def arm_cell(arm: ArmStatistics, rounding: numbers.Rounding) -> NumberCell:
    if not arm.nobs:
        return numbers.ABSENT
    if arm.n_ones is None:
        return NumberCell(f"{rounding(arm.mean)} ({rounding(arm.sd)})")
    return NumberCell(f"{arm.n_ones:,} ({rounding(arm.mean)}%)")


def arm_heading(arms: Iterable[ArmStatistics]) -> str:
    kinds = {arm.n_ones is None for arm in arms if arm.nobs}
    return "Mean (SD) or n (%)" if len(kinds) > 1 else "n (%)" if kinds == {False} else "Mean (SD)"


def with_interval(name: str, alpha: float) -> str:
    return f"{name} ({numbers.level(alpha)} CI)"


def effect_name(analysis: Analysis) -> str:
    name = describe.scale_in_words(analysis.trial, analysis.scale).capitalize()
    return "Complier effect" if analysis.receipt is not None else name


def versus(trial: Trial, term: str) -> str:
    return f"{describe.arm_name(trial, trial.arms.whole.terms.index(term) + 1)} against {describe.arm_name(trial, 0)}"


def effects_table(
    trial: Trial, by_term: Mapping[str, Sequence[Effect]], caption: str, alpha: float, digits: int | None
) -> Table:
    effects = [row for rows in by_term.values() for row in rows]
    analyses = [effect.analysis for effect in effects if effect.analysis]
    names = {effect_name(analysis) for analysis in analyses}
    further = list(dict.fromkeys(heading for effect in effects for heading in effect.further))
    rows: list[Sequence[str]] = []
    for term, own in by_term.items():
        rows += [[versus(trial, term)]] * (len(by_term) > 1)
        for row in own:
            cells = _cells(row, [effect for effect in effects if effect.unit == row.unit], alpha, digits)
            rows.append([row.label, *cells, *(row.further.get(heading, "") for heading in further)])
            rows += [[Nested(label), *[""] * 4, figures, *[""] * (1 + len(further))] for label, figures in row.below]
    values = arm_heading(arm for effect in effects for arm in (effect.control, effect.treated))
    name = "Effect" if any(effect.below for effect in effects) else names.pop() if len(names) == 1 else "Ratio"
    header = ["", "N", values, "N", values, with_interval(name, alpha), "p", *further]
    treated = describe.arm_name(trial, 1) if len(trial.arms.whole.labels) == 2 else "Compared arm"
    spans = [(describe.arm_name(trial, 0), 2), (treated, 2), *[("", 1)] * (2 + len(further))]
    has_shares = any(effect.control.n_ones is not None for effect in effects if effect.analysis)
    return Table(header, rows, "l" + "r" * (len(header) - 1), caption, spans, footnote=footnote(analyses, has_shares))


def _cells(effect: Effect, alike: Sequence[Effect], alpha: float, digits: int | None) -> list[str]:
    row, is_share = effect.wald(alpha), any(each.control.n_ones is not None for each in alike)
    is_ratio, rows = (
        any(each.analysis and each.analysis.is_ratio for each in alike),
        [each.wald(alpha) for each in alike],
    )
    of_effect = rounding_for(rows, digits, is_ratio, is_share)
    of_means = of_effect
    if is_ratio:
        of_means = rounding_for(
            [{"std_err": r["std_err"] * abs(e.control.mean)} for r, e in zip(rows, alike, strict=True)],
            digits,
            False,
            is_share,
        )
    arms = (
        cell for arm in (effect.control, effect.treated) for cell in (numbers.count(arm.nobs), arm_cell(arm, of_means))
    )
    return [
        *arms,
        of_effect.with_interval(row) if effect.analysis else "Not estimable",
        numbers.probability(row["pvalue"]),
    ]


def with_related(effect: Effect, alpha: float, digits: int | None) -> Effect:
    """With the risk ratio and the ICC, or the effect on receipt."""
    analysis = effect.analysis
    if analysis is None:
        return effect
    if (receipt := analysis.receipt) is not None:
        row = receipt.rows(alpha)[0]
        figures = rounding_for([row], digits, False, receipt.trial.is_zero_one).with_interval(row)
        return effect._replace(below=[("Effect on receipt", figures)])
    if effect.control.n_ones is not None and not analysis.is_ratio:
        why_not = "Not defined" if analysis.estimator.has_arm_means else "None by this estimator"
        effect = effect._replace(below=[("Risk ratio", why_not)])
        with suppress(ClusterateError):
            row = analysis.on_scale("ratio").rows(alpha)[0]
            effect = effect._replace(
                below=[("Risk ratio", rounding_for([row], digits, True, False).with_interval(row))]
            )
    if np.isnan(icc := intraclass_correlation(analysis.trial)):
        return effect
    return effect._replace(further={**effect.further, "ICC": numbers.fixed(icc, 3)})


def errors_in_words(analysis: Analysis) -> str:
    return _ERRORS.get(analysis.cov_type) or f"{VARIANCES[analysis.cov_type].family} ({analysis.cov_type})"


def adjustments(analyses: Iterable[Analysis]) -> str:
    """The terms that were fitted, under their labels."""
    found: dict[str, dict[str, None]] = {}
    for analysis in analyses:
        own, trial = found.setdefault(describe.outcome_label(analysis.trial), {}), analysis.trial
        for column in (column for fit in analysis.fits for column in fit.sample.covariates if not column.marks_missing):
            factors = () if column.term is None else trial.request.covariates[column.term]
            labels = (
                describe.label_of(trial, f.columns[0] if f.code is None or f.categorical else f.name) for f in factors
            )
            own[" by ".join(labels) or column.name.strip("()")] = None
    if len(lists := {listed(own) for own in found.values()}) <= 1:
        return "".join(lists)
    return "; ".join(f"{listed(own) or 'nothing'} ({outcome})" for outcome, own in found.items())


def listed(items: Iterable[str]) -> str:
    *others, last = [*items] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def footnote(
    analyses: Sequence[Analysis], has_shares: bool = False, has_means: bool = True, names_method: bool = True
) -> str:
    return " ".join(_sentences(analyses, has_shares, has_means, names_method)) if analyses else ""


def _sentences(analyses: Sequence[Analysis], has_shares: bool, has_means: bool, names_method: bool) -> Iterator[str]:
    first = max(analyses, key=lambda analysis: analysis.trial.n_clusters)
    trial = first.trial
    blocks = f" in {trial.n_blocks:,} blocks" * (trial.n_blocks > 1)
    methods = " or ".join(dict.fromkeys(analysis.estimator.in_words for analysis in analyses)) if names_method else ""
    units = "clusters" if trial.is_clustered else "individuals"
    yield f"Analysis of {trial.n_clusters:,} {units}{blocks}{', by ' * names_method}{methods}."
    is_weighted = describe.is_weighted(trial)
    estimand = first.estimator.estimand(first.fits[0].sample, plain := describe.estimand_in_words(trial))
    weighting = f" The estimand is the {estimand}." * (is_weighted or (names_method and estimand != plain))
    adjusted = f" Effects are adjusted for {words}." if (words := adjustments(analyses)) else ""
    means = " The arms' figures are not adjusted." * bool(words or blocks)
    means = (
        " The arms' means and percentages are weighted but not adjusted; counts are not weighted."
        if is_weighted
        else means
    )
    yield f"Confidence intervals (CI) are {errors_in_words(first)}.{weighting}{adjusted}{means * has_means}"
    if has_shares and not first.is_ratio:
        yield "Effects on 0/1 outcomes are differences in percentage points."
    if first.receipt is not None:
        is_dose = not first.receipt.trial.is_zero_one
        yield "The effect is for each unit received." if is_dose else "The effect on receipt is in percentage points."
        yield from ["The arms' figures are for everyone assigned, not for compliers alone."] * has_means
    kinds = {note.kind for analysis in analyses for note in notes_for(analysis)}
    yield from (words for kind, words in _CAUTIONS.items() if kind in kinds)


def estimates_table(
    rows: Sequence[tuple[str, Mapping[str, Any] | None]],
    analysis: Analysis,
    alpha: float,
    digits: int | None,
    names_method: bool = True,
) -> Table:
    """Labelled rows of tidy() that are all in the units of this analysis. None heads the rows below."""
    is_share = analysis.trial.is_zero_one
    rounding = rounding_for([row for _, row in rows if row], digits, analysis.is_ratio, is_share)
    cells = [
        [label]
        if row is None
        else [label, rounding.with_interval(row), rounding(row["std_err"]), numbers.probability(row["pvalue"])]
        for label, row in rows
    ]
    header = ["", with_interval(effect_name(analysis), alpha), "Std. err.", "p"]
    return Table(header, cells, "lrrr", footnote=footnote([analysis], is_share, False, names_method))
