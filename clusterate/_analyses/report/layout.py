"""The sections of report()."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from clusterate._analyses.balance import layout as balance_layout
from clusterate._analyses.impact import layout as impact_layout
from clusterate._analyses.impact import paper as impact_paper
from clusterate._analyses.impact.compute import Impacts
from clusterate._analyses.report import flow, methods
from clusterate._analyses.report.compute import ReportAnalyses, Sensitivity
from clusterate._errors import import_extra
from clusterate._inference import wald_row
from clusterate._messages import Message, Voice, counted, merge_notes
from clusterate._reporting import Document, Facts, Flow, Heading, Nested, Paragraph, Part, Picture, Table, numbers
from clusterate._results import Analysis, checks, describe, notes_for, paper

_DOTS_PER_INCH = 160


def document(
    study: ReportAnalyses,
    title: str | None,
    origin: Facts,
    notes: Sequence[str],
    alpha: float,
    digits: int | None,
    voice: Voice,
    selection: Sequence[str],
) -> Document:
    impacts, trial = study.impacts, study.impacts.fullest.trial
    trials, (text, references) = [o.trial for o in impacts.outcomes if o.trial], methods.write(study, alpha)
    sections: dict[str, Sequence[Part | Message | None]] = {
        "Participants": [flow.figure(trials[0], selection), flow.table(trials)],
        "Baseline": [
            study.baseline
            if isinstance(study.baseline, Message)
            else balance_layout.paper_table(study.baseline, alpha, digits)
        ],
        "Effects": [impact_paper.table(impacts, alpha, digits, False), *_failures(impacts, in_subgroups=False)],
        "Subgroups": list(_subgroups(study, alpha, digits)),
        "Complier effects": list(_compliers(study, alpha, digits)),
        "Sensitivity": [_sensitivity(own, alpha, digits) for own in study.sensitivity],
        "Methods": [Paragraph(" ".join([*selection, text]))],
        "References": list(map(Paragraph, references)),
        "To reproduce this report": [origin],
    }
    tables, figures, parts = count(1), count(1), list[Part]()
    for heading in (heading for heading in sections if sections[heading]):
        parts.append(Heading(heading))
        for part in (part for part in sections[heading] if part is not None):
            if isinstance(part, Message):
                part = Paragraph(part.worded(voice))
            elif isinstance(part, Table):
                part = replace(part, caption=f"Table {next(tables)}. {part.caption}")
            elif isinstance(part, Flow | Picture):
                part = part._replace(caption=f"Figure {next(figures)}. {part.caption}")
            parts.append(part)
    outcomes = paper.listed(describe.label_of(trial, outcome.name) for outcome in impacts.outcomes[:3])
    default = f"Trial report: {outcomes}" if len(impacts.outcomes) <= 3 else "Trial report"
    return Document(title or default, parts, notes)


def all_notes(study: ReportAnalyses) -> list[Message]:
    fitted = ((name, found) for name, found in study.compliers.items() if isinstance(found, Analysis))
    of_receipt = merge_notes((name, [n for n in notes_for(found) if "receipt" in n.kind]) for name, found in fitted)
    return [*study.impacts.notes, *of_receipt, *_lacking_receipt(study)]


def _lacking_receipt(study: ReportAnalyses) -> Iterator[Message]:
    for outcome in study.impacts.outcomes:
        found = study.compliers.get(outcome.name)
        if isinstance(found, Analysis) and outcome.trial and (n_rows := outcome.trial.nobs - found.trial.nobs):
            cause = f"The complier effect on {outcome.name!r} leaves out {counted(n_rows, 'further row')}"
            yield Message("missing_receipt", f"{cause}, for lack of {found.trial.request.options.received!r}.")


def _failures(impacts: Impacts, in_subgroups: bool) -> Iterator[Message]:
    trial, reasons = impacts.fullest.trial, dict[Message, dict[str, None]]()
    for outcome in (outcome for outcome in impacts.outcomes if outcome.analysis or not in_subgroups):
        for entry in (e for e in (outcome.subgroups if in_subgroups else outcome.full) if e.reason):
            arm = paper.versus(trial, entry.labels["term"]) * (len(impacts.terms) > 1)
            name = ", ".join(filter(None, [describe.label_of(trial, outcome.name), arm, entry.title]))
            reasons.setdefault(replace(entry.reason or Message("", ""), remedy=""), {})[name] = None
    return (reason.headed(f"Not estimable: {'; '.join(names)}. ") for reason, names in reasons.items())


def _subgroups(study: ReportAnalyses, alpha: float, digits: int | None) -> Iterator[Part | Message]:
    impacts = study.impacts
    if study.subgroup_failure is not None:
        yield study.subgroup_failure.headed("The subgroups could not be formed. ")
    if not impacts.by:
        return
    yield impact_paper.table(impacts, alpha, digits, has_subgroups=True)
    yield from _failures(impacts, in_subgroups=True)
    try:
        figures = import_extra("matplotlib.figure", "plot", "The forest plot")
    except ImportError as error:
        yield Paragraph(str(error))
        return
    for outcome in (outcome for outcome in impacts.outcomes if outcome.analysis):
        n_rows = len(outcome.entries) + len(outcome.full) * (len(outcome.full) > 1)
        figure = figures.Figure(figsize=(7, min(1.3 + 0.36 * max(n_rows, 3), 60)), layout="constrained")
        ax = impact_layout.plot(figure.subplots(), replace(impacts, outcomes=[outcome]), alpha, for_paper=True)
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_title("", loc="left")
        figure.savefig(image := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH)
        yield Picture(
            image.getvalue(), f"Effects on {describe.label_of(impacts.fullest.trial, outcome.name)}, by subgroup"
        )


def _compliers(study: ReportAnalyses, alpha: float, digits: int | None) -> Iterator[Part | Message]:
    trial, by_term = study.impacts.fullest.trial, dict[str, list[paper.Effect]]()
    for found in (found for found in study.compliers.values() if isinstance(found, Analysis)):
        for term, (effect,) in paper.effects_of(found).items():
            by_term.setdefault(term, []).append(paper.with_related(effect, alpha, digits))
    if by_term:
        yield paper.effects_table(trial, by_term, "Effects among compliers", alpha, digits)
    for name, reason in study.compliers.items():
        if isinstance(reason, Message):
            yield reason.headed(f"Not estimable: {describe.label_of(trial, name)}. ")


def _sensitivity(found: Sensitivity, alpha: float, digits: int | None) -> Table:
    analysis, trial, test = found.analysis, found.analysis.trial, found.test
    robust = {
        row["cov_type"]: row
        for row in analysis.comparison(
            alpha, [t for t in ("design", "design_bm", "CR1", "CR2") if t != analysis.cov_type]
        )
    }
    names = {"design": "Design-based, uncorrected", "design_bm": "Design-based, corrected"}
    family = "Cluster-robust" if trial.is_clustered else "Robust"
    groups: dict[str, dict[str, Any]] = {
        "Other estimators": {label: entry.wald(alpha) for label, entry in found.estimators.items()},
        "Other weights and adjustment": {label: entry.wald(alpha) for label, entry in found.estimands.items()},
        "Other standard errors": {names.get(key) or f"{family}, {key}": row for key, row in robust.items()},
        "Block fixed effects, with the usual errors": {
            f"{family}, {row['cov_type']}": row for row in checks.usual_rows(analysis, alpha)
        },
    }
    rows: list[tuple[str, Any]] = [("Main analysis", analysis.rows(alpha)[0])]
    for heading, own in groups.items():
        rows += [(heading, None)] * bool(own) + [(Nested(label), row) for label, row in own.items()]
    remarks = [
        f"{label}: {replace(entry.reason, remedy='')}" for label, entry in found.estimands.items() if entry.reason
    ]
    if isinstance(test, Message):
        remarks.append(f"There is no randomization test. {test}")
    else:
        limits = dict(zip(("ci_lower", "ci_upper"), test.conf_int(alpha), strict=True))
        rows.append(
            (
                "Randomization test",
                wald_row(analysis.fits[0].effect, np.nan, np.nan, alpha) | limits | {"pvalue": test.pvalue},
            )
        )
        draws = numbers.assignments(len(test.null_distribution), test.exact)
        remarks.append(f"The randomization test used {draws} assignments, and its interval is for a constant effect.")
    table = paper.estimates_table(rows, analysis, alpha, digits)
    is_share = trial.is_zero_one
    lead = ["Each row differs from the main analysis as its label says."]
    lead += ["Other weights estimate another average."] * bool(found.estimands)
    footnote = " ".join([*lead, *["Differences are in percentage points."] * is_share, *remarks])
    arm = f", {paper.versus(trial, analysis.terms[0])}" * (len(trial.arms.whole.labels) > 2)
    return replace(table, caption=f"Other analyses of {describe.outcome_label(trial)}{arm}", footnote=footnote)
