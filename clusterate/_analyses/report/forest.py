"""A report's forest plots: of the findings, and of each outcome's subgroups. They print the figures of its tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from clusterate._analyses.impact.compute import Impacts, Outcome
from clusterate._analyses.impact.layout import entries_of_term
from clusterate._analyses.report.compute import ReportAnalyses
from clusterate._messages import Message
from clusterate._reporting import Forest, ForestRow, Panel, Picture, numbers
from clusterate._results import Analysis, describe, paper, wording


def of_findings(study: ReportAnalyses, digits: int | None) -> Picture:
    """The full sample's effects and contrasts, in a panel for each unit.

    Outcomes that have no unit in common share an axis in standard deviations, and keep their own in the figures.
    """
    impacts = study.impacts
    has_one_row_each = len(impacts.terms) == 1 and not any(outcome.contrasts for outcome in study.outcomes)
    standardized = _standardized_outcomes(impacts)
    panels: dict[str, Panel] = {}
    for outcome in study.outcomes:
        main = outcome.effects.analysis
        if main is None:
            continue
        label = impacts.label_of(outcome.effects)
        rounding = paper.shared_roundings(outcome.effects.full, digits).of_effects
        rows = [] if has_one_row_each else [_heading(label)]
        for term in impacts.terms:
            entry = entries_of_term(outcome.effects, term)[0]
            name = label if has_one_row_each else describe.versus(main.trial, term)
            rows.append(_row(name, entry.reason or entry.wald(study.alpha), rounding))
        rows += [_row(contrast.title, contrast.figures, rounding) for contrast in outcome.contrasts]

        panel = _panel(main, rows)
        if outcome.effects in standardized:
            panel = _in_standard_deviations(panel, outcome.effects.full[0].control.sd)
        if panel.axis_label in panels:
            panel = panel._replace(rows=[*panels[panel.axis_label].rows, *panel.rows])
        panels[panel.axis_label] = panel

    caption = f"Effects, with {numbers.level(study.alpha)} confidence intervals"
    if standardized:
        caption += ". The printed figures are in each outcome's own unit"
    return Picture(Forest(list(panels.values())), caption)


def _standardized_outcomes(impacts: Impacts) -> list[Outcome]:
    """The outcomes whose differences are each in a unit of their own, if there are several."""
    outcomes = []
    for outcome in impacts.outcomes:
        main = outcome.analysis
        has_own_unit = main is not None and not (main.is_ratio or main.trial.is_zero_one)
        if has_own_unit and np.isfinite(outcome.full[0].control.sd_or_nan):
            outcomes.append(outcome)
    return outcomes if len(outcomes) > 1 else []


def _in_standard_deviations(panel: Panel, sd: float) -> Panel:
    rows = [row._replace(estimate=row.estimate / sd, lower=row.lower / sd, upper=row.upper / sd) for row in panel.rows]
    return panel._replace(axis_label="Difference, in standard deviations of the control arm", rows=rows)


def of_subgroups(study: ReportAnalyses, outcome: Outcome, main: Analysis, digits: int | None) -> Picture:
    """One outcome's effects, overall and in each subgroup."""
    rounding = paper.shared_roundings(outcome.entries, digits).of_effects

    def rows() -> Iterator[ForestRow]:
        for term in study.impacts.terms:
            if len(study.impacts.terms) > 1:
                yield _heading(describe.versus(main.trial, term))
            for entry in entries_of_term(outcome, term):
                yield _row(entry.title or "Overall", entry.reason or entry.wald(study.alpha), rounding)

    return Picture(Forest([_panel(main, list(rows()))]), f"Effects on {study.impacts.label_of(outcome)}, by subgroup")


def _panel(main: Analysis, rows: list[ForestRow]) -> Panel:
    axis = wording.effect_name(main)
    if main.is_ratio:
        return Panel(axis, 1.0, True, rows)
    if main.trial.is_zero_one:
        axis += ", in percentage points"
    else:
        axis += f" in {describe.outcome_label(main.trial)}"
    return Panel(axis, 0.0, False, rows)


def _heading(label: str) -> ForestRow:
    return ForestRow(label, np.nan, np.nan, np.nan, "")


def _row(label: str, figures: Mapping[str, Any] | Message, rounding: numbers.Rounding) -> ForestRow:
    """An effect in the unit that the tables print it in."""
    if isinstance(figures, Message):
        return ForestRow(label, np.nan, np.nan, np.nan, "Not estimable")
    estimate, lower, upper = (rounding.factor * figures[name] for name in ("estimate", "ci_lower", "ci_upper"))
    return ForestRow(label, estimate, lower, upper, str(rounding.with_interval(figures)))
