"""The sections of report()."""

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any

from clusterate._analyses.balance import layout as balance_layout
from clusterate._analyses.impact import layout as impact_layout
from clusterate._analyses.impact.compute import Impacts, Outcome
from clusterate._analyses.report import flow, methods
from clusterate._analyses.report.compute import ReportAnalyses, Sensitivity
from clusterate._errors import import_extra
from clusterate._inference import RandomizationTest
from clusterate._messages import Message, Voice, counted, merge_notes
from clusterate._reporting import Document, Facts, Flow, Heading, Nested, Paragraph, Part, Picture, Table, numbers
from clusterate._results import Analysis, EffectRow, describe, notes_for, paper, side_analyses, wording
from clusterate._results.analysis import blank_row

_DOTS_PER_INCH = 160
_MOST_OUTCOMES_IN_TITLE = 3
_KINDS_ABOUT_RECEIPT = ("weak_receipt", "lowered_receipt", "exact_receipt")
_SENSITIVITY_COV_TYPES = ("design", "design_bm", "CR1", "CR2")
_DESIGN_BASED_LABELS = {"design": "Design-based, uncorrected", "design_bm": "Design-based, corrected"}

_Row = Mapping[str, Any]  # of tidy()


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
    """The whole report. `selection` has sentences on how the rows were chosen, and `origin` how to reproduce it."""
    impacts = study.impacts
    trials = impacts.trials
    methods_text, references = methods.write(study, alpha)
    sections: dict[str, Sequence[Part | Message | None]] = {
        "Participants": [flow.figure(trials[0], selection), flow.table(trials)],
        "Baseline": [_baseline_part(study, alpha, digits)],
        "Effects": list(_effect_parts(impacts, alpha, digits)),
        "Subgroups": list(_subgroup_parts(study, alpha, digits)),
        "Complier effects": list(_complier_parts(study, alpha, digits)),
        "Sensitivity": [_sensitivity_table(sensitivity, alpha, digits) for sensitivity in study.sensitivity],
        "Methods": [Paragraph(" ".join([*selection, methods_text]))],
        "References": [Paragraph(reference) for reference in references],
        "To reproduce this report": [origin],
    }
    parts: list[Part] = []
    for heading, contents in sections.items():
        if contents:
            parts.append(Heading(heading))
        for content in contents:
            if isinstance(content, Message):
                parts.append(Paragraph(content.worded(voice)))
            elif content is not None:
                parts.append(content)
    return Document(title or _default_title(impacts), _numbered(parts), notes)


def _numbered(parts: Sequence[Part]) -> list[Part]:
    """The parts, with a number in the caption of each table and each figure."""
    n_tables = 0
    n_figures = 0
    numbered = []
    for part in parts:
        if isinstance(part, Table):
            n_tables += 1
            part = replace(part, caption=f"Table {n_tables}. {part.caption}")
        elif isinstance(part, Flow | Picture):
            n_figures += 1
            part = part._replace(caption=f"Figure {n_figures}. {part.caption}")
        numbered.append(part)
    return numbered


def _default_title(impacts: Impacts) -> str:
    if len(impacts.outcomes) > _MOST_OUTCOMES_IN_TITLE:
        return "Trial report"
    labels = [describe.label_of(impacts.fullest.trial, outcome.name) for outcome in impacts.outcomes]
    return f"Trial report: {describe.listed(labels)}"


def _complier_analyses(study: ReportAnalyses) -> dict[str, Analysis]:
    """The complier effects that could be estimated, by outcome."""
    return {name: analysis for name, analysis in study.compliers.items() if isinstance(analysis, Analysis)}


def all_notes(study: ReportAnalyses) -> list[Message]:
    """The notes of the effects, and those that the complier effects add about receipt."""
    about_receipt = []
    for name, analysis in _complier_analyses(study).items():
        notes = [note for note in notes_for(analysis) if note.kind in _KINDS_ABOUT_RECEIPT]
        about_receipt.append((name, notes))
    return [*study.impacts.notes, *merge_notes(about_receipt), *_missing_receipt_notes(study)]


def _missing_receipt_notes(study: ReportAnalyses) -> Iterator[Message]:
    """A note for each outcome whose complier effect rests on fewer rows than its main effect."""
    analyses = _complier_analyses(study)
    for outcome in study.impacts.outcomes:
        if outcome.trial is None or outcome.name not in analyses:
            continue
        complier_trial = analyses[outcome.name].trial
        n_lost = outcome.trial.nobs - complier_trial.nobs
        if n_lost != 0:
            cause = (
                f"The complier effect on {outcome.name!r} leaves out {counted(n_lost, 'further row')}, "
                f"for lack of {complier_trial.request.options.received!r}."
            )
            yield Message("missing_receipt", cause)


def _baseline_part(study: ReportAnalyses, alpha: float, digits: int | None) -> Table | Message:
    if isinstance(study.baseline, Message):
        return study.baseline
    return balance_layout.paper_table(study.baseline, alpha, digits)


def _effect_parts(impacts: Impacts, alpha: float, digits: int | None) -> Iterator[Part | Message]:
    """The table of the full sample's effects, and why any is missing."""
    yield impact_layout.paper_table(impacts, alpha, digits, has_subgroups=False)
    yield from _failures(impacts, {outcome.name: outcome.full for outcome in impacts.outcomes})


def _failures(impacts: Impacts, entries_by_outcome: Mapping[str, Sequence[EffectRow]]) -> Iterator[Message]:
    """Each reason that some of the entries have no estimate, headed by their names, and without its remedy."""
    trial = impacts.fullest.trial
    names_by_reason: dict[Message, list[str]] = {}
    for outcome_name, entries in entries_by_outcome.items():
        for entry in entries:
            if entry.reason is None:
                continue
            name = describe.label_of(trial, outcome_name)
            if len(impacts.terms) > 1:
                name += f", {describe.versus(trial, entry.term)}"
            if entry.title:
                name += f", {entry.title}"
            names_by_reason.setdefault(replace(entry.reason, remedy=""), []).append(name)
    for reason, names in names_by_reason.items():
        yield reason.headed(f"Not estimable: {'; '.join(dict.fromkeys(names))}. ")


def _subgroup_parts(study: ReportAnalyses, alpha: float, digits: int | None) -> Iterator[Part | Message]:
    """The table of subgroups, why any effect in it is missing, and a forest plot for each outcome."""
    impacts = study.impacts
    if study.subgroup_failure is not None:
        yield study.subgroup_failure.headed("The subgroups could not be formed. ")
    if not impacts.by:
        return
    yield impact_layout.paper_table(impacts, alpha, digits, has_subgroups=True)
    estimated = [outcome for outcome in impacts.outcomes if outcome.analysis is not None]
    yield from _failures(impacts, {outcome.name: outcome.subgroups for outcome in estimated})
    try:
        figure_module = import_extra("matplotlib.figure", "plot", "The forest plot")
    except ImportError as error:
        yield Paragraph(str(error))
        return
    for outcome in estimated:
        yield _forest_plot(figure_module, impacts, outcome, alpha)


def _forest_plot(figure_module: ModuleType, impacts: Impacts, outcome: Outcome, alpha: float) -> Picture:
    """One outcome's effects by subgroup, as a PNG image."""
    n_rows = len(outcome.entries)
    if len(outcome.full) > 1:  # each arm has a heading
        n_rows += len(outcome.full)
    height = min(1.3 + 0.36 * max(n_rows, 3), 60)
    figure = figure_module.Figure(figsize=(7, height), layout="constrained")
    ax = impact_layout.plot(figure.subplots(), replace(impacts, outcomes=[outcome]), alpha, for_paper=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_title("", loc="left")
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
    label = describe.label_of(impacts.fullest.trial, outcome.name)
    return Picture(image.getvalue(), f"Effects on {label}, by subgroup")


def _complier_parts(study: ReportAnalyses, alpha: float, digits: int | None) -> Iterator[Part | Message]:
    """The table of complier effects, and why any outcome has none."""
    trial = study.impacts.fullest.trial
    by_term: dict[str, list[paper.PaperLine]] = {}
    for analysis in _complier_analyses(study).values():
        for term, line in paper.lines_of(analysis, alpha, digits).items():
            by_term.setdefault(term, []).append(line)
    if by_term:
        yield paper.effects_table(trial, by_term, "Effects among compliers", alpha, digits)
    for name, reason in study.compliers.items():
        if isinstance(reason, Message):
            yield reason.headed(f"Not estimable: {describe.label_of(trial, name)}. ")


def _sensitivity_table(sensitivity: Sensitivity, alpha: float, digits: int | None) -> Table:
    """One effect by the main analysis, by each group of other analyses, and by the randomization test."""
    analysis = sensitivity.analysis
    trial = analysis.trial
    rows: list[tuple[str, _Row | None]] = [("Main analysis", analysis.rows(alpha)[0])]
    for heading, group in _other_analyses(sensitivity, alpha).items():
        if group:
            rows.append((heading, None))
        rows += [(Nested(label), row) for label, row in group.items()]
    if not isinstance(sensitivity.test, Message):
        rows.append(("Randomization test", _randomization_row(analysis, sensitivity.test, alpha)))

    caption = f"Other analyses of {describe.outcome_label(trial)}"
    if len(trial.arms.whole.labels) > 2:
        caption += f", {describe.versus(trial, analysis.terms[0])}"
    table = paper.estimates_table(rows, analysis, alpha, digits)
    return replace(table, caption=caption, footnote=" ".join(_sensitivity_sentences(sensitivity)))


def _other_analyses(sensitivity: Sensitivity, alpha: float) -> dict[str, Mapping[str, _Row]]:
    """The rows of the other analyses of one effect, by the heading of their group and then by their labels."""
    analysis = sensitivity.analysis
    robust = wording.robust_in_words(analysis.trial.is_clustered).capitalize()

    def by_variance(rows: Sequence[_Row]) -> dict[str, _Row]:
        labelled = {}
        for row in rows:
            cov_type = row["cov_type"]
            labelled[_DESIGN_BASED_LABELS.get(cov_type, f"{robust}, {cov_type}")] = row
        return labelled

    other_cov_types = [cov_type for cov_type in _SENSITIVITY_COV_TYPES if cov_type != analysis.cov_type]
    return {
        "Other estimators": {label: entry.wald(alpha) for label, entry in sensitivity.estimators.items()},
        "Other weights and adjustment": {label: entry.wald(alpha) for label, entry in sensitivity.estimands.items()},
        "Other standard errors": by_variance(analysis.comparison(alpha, other_cov_types)),
        "Block fixed effects, with the usual errors": by_variance(side_analyses.usual_rows(analysis, alpha)),
    }


def _randomization_row(analysis: Analysis, test: RandomizationTest, alpha: float) -> _Row:
    """The effect with the test's own p-value and interval, and no standard error."""
    row = blank_row(alpha)
    row["estimate"] = analysis.fits[0].effect
    row["ci_lower"], row["ci_upper"] = test.conf_int(alpha)
    row["pvalue"] = test.pvalue
    return row


def _sensitivity_sentences(sensitivity: Sensitivity) -> Iterator[str]:
    """The footnote of a sensitivity table."""
    yield "Each row differs from the main analysis as its label says."
    if sensitivity.estimands:
        yield "Other weights estimate another average."
    if sensitivity.analysis.trial.is_zero_one:
        yield "Differences are in percentage points."
    for label, entry in sensitivity.estimands.items():
        if entry.reason is not None:
            yield f"{label}: {replace(entry.reason, remedy='')}"
    test = sensitivity.test
    if isinstance(test, Message):
        yield f"There is no randomization test. {test}"
    else:
        draws = numbers.assignments(len(test.null_distribution), test.exact)
        yield f"The randomization test used {draws} assignments, and its interval is for a constant effect."
