"""A report's forest plots: of the findings, and of each outcome's subgroups. They print the figures of its tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from clusterate._analyses.impact.compute import Outcome
from clusterate._analyses.impact.layout import entries_of_term
from clusterate._analyses.report.compute import ReportAnalyses
from clusterate._messages import Message
from clusterate._reporting import Forest, ForestRow, Panel, numbers
from clusterate._results import Analysis, describe, paper, wording


def of_findings(study: ReportAnalyses, digits: int | None) -> Forest:
    """The full sample's effects and contrasts. Outcomes share a panel only where they share a unit."""
    impacts = study.impacts
    has_one_row_each = len(impacts.terms) == 1 and not any(outcome.contrasts for outcome in study.outcomes)
    panels: dict[object, Panel] = {}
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
        has_common_unit = main.is_ratio or main.trial.is_zero_one
        unit = panel.axis_label if has_common_unit else outcome.effects
        if unit in panels:
            panel = panel._replace(rows=[*panels[unit].rows, *rows])
        panels[unit] = panel
    return Forest(list(panels.values()))


def of_subgroups(study: ReportAnalyses, outcome: Outcome, main: Analysis, digits: int | None) -> Forest:
    """One outcome's effects, overall and in each subgroup."""
    rounding = paper.shared_roundings(outcome.entries, digits).of_effects

    def rows() -> Iterator[ForestRow]:
        for term in study.impacts.terms:
            if len(study.impacts.terms) > 1:
                yield _heading(describe.versus(main.trial, term))
            for entry in entries_of_term(outcome, term):
                yield _row(entry.title or "Overall", entry.reason or entry.wald(study.alpha), rounding)

    return Forest([_panel(main, list(rows()))])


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
