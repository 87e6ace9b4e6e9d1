"""The opening of a report: what was randomized, and each outcome's effects in a sentence, with their cautions."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from clusterate._analyses.impact.compute import Impacts, Outcome
from clusterate._analyses.report import cautions
from clusterate._analyses.report.compute import OutcomeAnalyses, ReportAnalyses
from clusterate._analyses.report.plain_words import cause_in_words
from clusterate._design import Trial, Units, count_of
from clusterate._messages import Message
from clusterate._reporting import Caution, Paragraph, numbers
from clusterate._results import Analysis, EffectRow, describe, paper, wording
from clusterate._results.row_kinds import is_table_of_frequencies
from clusterate._results.trial_statistics import ArmStatistics


def parts(
    study: ReportAnalyses, digits: int | None, selection: Sequence[str], warned: Sequence[Message]
) -> Iterator[Paragraph | Caution]:
    """The findings. A caution stands under its outcome, or once after them all if it applies to every one."""
    impacts = study.impacts
    estimand = wording.targeted_estimand(impacts.fullest, is_brief=True)
    yield Paragraph(" ".join([*selection, _randomized(study), f"Each estimate is of the {estimand}."]))
    of_data = cautions.of_data(warned, impacts.fullest.trial)
    if of_data:
        yield Caution(" ".join(of_data))

    by_outcome = [cautions.of_outcome(outcome, impacts.by) for outcome in study.outcomes]
    shared = []
    if len(by_outcome) > 1:
        shared = [sentence for sentence in by_outcome[0] if all(sentence in own for own in by_outcome)]
    for outcome, sentences in zip(study.outcomes, by_outcome, strict=True):
        yield Paragraph(" ".join(_of_outcome(study, outcome, digits)))
        own = [sentence for sentence in sentences if sentence not in shared]
        if own:
            yield Caution(" ".join(own))
    if shared:
        yield Caution(" ".join(["For every outcome.", *shared]))


def design_in_words(study: ReportAnalyses) -> str:
    """How the units were randomized, to follow that word: " within 12 pairs", or nothing."""
    trial = study.impacts.fullest.trial
    words = ""
    if trial.is_blocked:
        sizes = trial.randomized.blocks.sizes
        blocks = "pairs" if (sizes == 2).all() else "blocks"
        words += f" within {count_of(len(sizes), blocks)}"
    if study.is_constrained:
        words += " under a constraint on balance"
    return words


def _randomized(study: ReportAnalyses) -> str:
    trial = study.impacts.fullest.trial
    units = describe.units_of(trial)
    counts = trial.randomized_counts
    words = f"The data hold {count_of(counts.clusters.sum(), units.clusters)}"
    if not describe.rows_are_clusters(trial):
        words += f" ({count_of(counts.rows.sum(), units.rows)})"
    by_arm = [f"{counts.clusters[arm]:,} to {describe.arm_name(trial, arm)}" for arm in describe.shown_arms(trial)]
    return f"{words}, randomized{design_in_words(study)}: {describe.listed(by_arm)}."


def _of_outcome(study: ReportAnalyses, outcome: OutcomeAnalyses, digits: int | None) -> Iterator[str]:
    """The sentences on one outcome: the arms' figures, each effect with its interval, and each contrast."""
    impacts = study.impacts
    label = impacts.label_of(outcome.effects)
    entries = _in_order_of_arms(impacts, outcome.effects)
    main = outcome.effects.analysis
    if main is None:
        reason = entries[0].reason or Message("", "")
        yield f"For {label}, no effect could be estimated. {cause_in_words(reason, impacts.fullest.trial)}"
        return

    trial = main.trial
    alpha = study.alpha
    roundings = paper.shared_roundings(entries, digits)
    figure = "share" if trial.is_zero_one else "mean"
    if describe.is_weighted(trial) and not _is_counted(trial):
        figure = f"weighted {figure}"
    opening = f"For {label}, the {figure} was {_arm_in_words(trial, 0, entries[0].control, roundings.of_means)}"
    kind = describe.scale_in_words(trial, main.scale)
    allowances = _allowances(main)

    def treated(entry: EffectRow) -> str:
        arm = trial.arms.whole.terms.index(entry.term) + 1
        return _arm_in_words(trial, arm, entry.treated, roundings.of_means)

    def effect(entry: EffectRow) -> str:
        adjusted_p = impacts.adjusted_pvalues.get(entry)
        return _effect_in_words(main, entry.wald(alpha), roundings.of_effects, alpha, adjusted_p)

    if len(entries) == 1:
        subject = f"Adjusted for {allowances}, the {kind}" if allowances else f"The {kind}"
        yield f"{opening} and {treated(entries[0])}. {subject} was {effect(entries[0])}."
    else:
        adjusted = f", adjusted for {allowances}" if allowances else ""
        yield f"{opening}. Each {kind} is against {describe.arm_name(trial, 0)}{adjusted}."
        for entry in entries:
            if entry.analysis is None:
                yield f"There is no estimate for {describe.versus(trial, entry.term)}."
            else:
                yield f"The {figure} was {treated(entry)}, and the {kind} was {effect(entry)}."

    for contrast in outcome.contrasts:
        if isinstance(contrast.figures, Message):
            yield f"There is no estimate for {contrast.title}."
            continue
        figures = {**contrast.figures, "null": contrast.null}
        words = _effect_in_words(main, figures, roundings.of_effects, alpha)
        yield f"For {contrast.title}, the contrast was {words}."


def _in_order_of_arms(impacts: Impacts, outcome: Outcome) -> list[EffectRow]:
    by_term = {entry.term: entry for entry in outcome.full}
    return [by_term[term] for term in impacts.terms]


def _is_counted(trial: Trial) -> bool:
    """Whether the only weights are those of a table of frequencies, so that its means are plain ones."""
    return is_table_of_frequencies(trial) and trial.request.options.estimand == "individual"


def _arm_in_words(trial: Trial, arm: int, statistics: ArmStatistics, rounding: numbers.Rounding) -> str:
    """An arm's figure and what it rests on: "21.9% for Control (410 of 1,876 pupils)"."""
    noun = describe.units_of(trial).rows
    if is_table_of_frequencies(trial):
        noun = trial.request.options.units.rows
        if noun == Units().rows:
            noun = "counted"
    basis = count_of(statistics.n_counted, noun)
    figure = str(rounding(statistics.mean))
    if statistics.is_zero_one:
        figure += "%"
        if _is_counted(trial) or not describe.is_weighted(trial):
            basis = f"{statistics.n_ones:,} of {basis}"
    return f"{figure} for {describe.arm_name(trial, arm)} ({basis})"


def _allowances(main: Analysis) -> str:
    """What the effects are adjusted for: "blocks and covariates", one of those, or nothing."""
    allowances = []
    if main.trial.n_blocks > 1:
        allowances.append("blocks")
    if wording.fitted_covariates(main):
        allowances.append("covariates")
    return " and ".join(allowances)


def _effect_in_words(
    main: Analysis, row: Mapping[str, Any], rounding: numbers.Rounding, alpha: float, adjusted_p: float | None = None
) -> str:
    """Such as "5.0 percentage points (95% CI -5.3 to 15.3; p = 0.311)"."""
    words = str(rounding(row["estimate"]))
    if main.trial.is_zero_one and not main.is_ratio:
        words += " percentage points"
    test = numbers.p_equals(row["pvalue"])
    no_effect = 1.0 if main.is_ratio else 0.0
    if row.get("null", no_effect) != no_effect:
        test += f" against {rounding.factor * row['null']:.4g}"
    if adjusted_p is not None:
        test += f", adjusted {numbers.p_equals(adjusted_p)}"
    return f"{words} ({numbers.level(alpha)} CI {rounding(row['ci_lower'])} to {rounding(row['ci_upper'])}; {test})"
