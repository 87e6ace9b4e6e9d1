"""The cautions that bear on a report's findings, in the trial's own words and with no option or code."""

from collections.abc import Iterable, Iterator, Sequence

from clusterate._analyses.impact.compute import Impacts, analyses_of, in_shown_order
from clusterate._analyses.report import flow
from clusterate._analyses.report.compute import OutcomeAnalyses
from clusterate._analyses.report.flow import Participants
from clusterate._analyses.report.plain_words import cause_in_words
from clusterate._design import Trial, count_of
from clusterate._messages import Message
from clusterate._results import Analysis, describe, notes_for
from clusterate._results.notes import bears_on

_NOTABLE_LOSS = 0.05  # of an arm's rows; the loss of a whole cluster or a block always is
_MOST_NAMES = 6

# By the kind of note. Any other kind is given by its own cause.
_SENTENCES = {
    "rare_outcome": "An arm has very few events, or little variation, so the interval can be far too short.",
    "few_effective": "An arm has very few {clusters}, or few that carry weight, so the interval may be too short.",
    "varied_sizes": (
        "The {clusters} vary widely in weight and the arms are unbalanced, "
        "so the interval can be too short if effects vary with size."
    ),
    "few_clusters": "There are too few {clusters} for this estimator's uncorrected interval, which can be too short.",
    "few_pairs": "There are too few pairs for this estimator's uncorrected interval, which can be too short.",
    "uncorrected": "The interval has no small-sample correction, and is probably too short.",
    "ratio_bias": "The {clusters} differ in weight within blocks, which can bias this estimator.",
    "dropped_blocks": "Blocks that lack an arm are left out, so the effect is for the other blocks.",
    "kept_blocks": "Some blocks lack an arm, and were kept.",
    "loss_by_arm": (
        "The {clusters} that were lost stay in the design. "
        "That biases the estimate if one arm lost more of them in blocks whose outcomes run high or low."
    ),
    "shared_labels": "Labels of {clusters} recur in several blocks, and were taken for different {clusters}.",
    "other_estimator": "The subgroups are by another estimator, so they need not average to the overall effect.",
    "weak_receipt": "Assignment has a weak effect on receipt, so the estimate and its interval can mislead.",
    "lowered_receipt": "Assignment lowers receipt, and the complier effect is that of raising it by one.",
}
# The flow of participants, a footnote or the methods tell of these, or they concern a table that only a summary has.
_TOLD_ELSEWHERE = (
    "dropped_rows",
    "lost_clusters",
    "zero_weights",
    "unplaced_rows",
    "imputed",
    "left_out",
    "icc_of_rows",
    "icc_of_frequencies",
    "common_slopes",
)
_OF_SUBGROUPS = ("ungrouped_rows", "other_estimator")
_OF_RECEIPT = ("weak_receipt", "lowered_receipt", "exact_receipt")


def of_outcome(outcome: OutcomeAnalyses, groupings: Sequence[str]) -> list[str]:
    """The cautions on an outcome's effects in the full sample."""
    sentences: list[str] = []
    if outcome.participants is not None:
        sentences += _of_losses(outcome.participants)
    for analysis in analyses_of(outcome.effects.full):
        notes = [note for note in notes_for(analysis) if not _is_of_subgroups(note, analysis.trial, groupings)]
        sentences += _sentences(notes, analysis)
    return list(dict.fromkeys(sentences))


def _is_of_subgroups(note: Message, trial: Trial, groupings: Sequence[str]) -> bool:
    return note.kind in _OF_SUBGROUPS or (note.about in groupings and note.about not in trial.request.covariate_columns)


def _sentences(notes: Iterable[Message], analysis: Analysis) -> Iterator[str]:
    """A sentence for each note that bears on this analysis."""
    trial = analysis.trial
    units = describe.units_of(trial)
    for note in notes:
        if note.kind in _TOLD_ELSEWHERE or not bears_on(note, analysis):
            continue
        if note.kind == "dominant_cluster":
            share = trial.moments.weight.max() / trial.moments.weight.sum()
            yield f"One of the {units.clusters} holds {share:.0%} of the weight, so the interval can mislead."
        elif note.kind in _SENTENCES:
            yield _SENTENCES[note.kind].format(clusters=units.clusters)
        else:
            yield describe.capitalized(cause_in_words(note, trial))


def _of_losses(participants: Participants) -> Iterator[str]:
    """How many were not analysed, and what the estimate then assumes, unless they are few."""
    trial = participants.trial
    units = describe.units_of(trial)
    randomized = participants.randomized
    left_out = randomized.less(participants.analysed)
    shares = left_out.rows / randomized.rows
    has_lost_clusters = left_out.clusters.any() and trial.is_clustered
    if shares.max() < _NOTABLE_LOSS and not has_lost_clusters:
        return

    by_arm = [f"{_percent(shares[arm])} of {describe.arm_name(trial, arm)}" for arm in describe.shown_arms(trial)]
    reasons = "; ".join(flow.reason_in_words(reason, trial) for reason in participants.left_out)
    how_many = f"{left_out.rows.sum():,} of {count_of(randomized.rows.sum(), units.rows)}"
    words = f"The analysis leaves out {how_many} ({reasons}): {describe.listed(by_arm)}."
    if has_lost_clusters and not describe.rows_are_clusters(trial):
        words += f" That includes the whole of {count_of(left_out.clusters.sum(), units.clusters)}."
    yield words
    yield f"The estimate may be biased unless the loss of {units.rows} is unrelated to the outcome."


def _percent(share: float) -> str:
    """A share in whole percents, where neither "0%" nor "100%" is a rounding."""
    if 0 < share < 0.01:
        return "under 1%"
    if 0.99 < share < 1:
        return "over 99%"
    return f"{share:.0%}"


def of_data(warned: Iterable[Message], trial: Trial) -> list[str]:
    """The cautions on the data as a whole, given the warnings that no analysis repeats, such as those of a file."""
    sentences = []
    n_outside = flow.n_outside(trial)
    if n_outside:
        sentences.append(f"The data have {count_of(n_outside, 'rows')} with no place in the design, not counted here.")
    for note in warned:
        if note.kind not in (*_TOLD_ELSEWHERE, *_OF_RECEIPT):
            sentences.append(describe.capitalized(cause_in_words(note, trial)))
    return list(dict.fromkeys(sentences))


def of_subgroups(impacts: Impacts) -> list[str]:
    """The cautions that the subgroups have besides the full sample's, each headed by those that it applies to."""
    trial = impacts.fullest.trial
    general: list[str] = []
    names_by_sentence: dict[str, list[str]] = {}
    for outcome in impacts.outcomes:
        if outcome.analysis is None:
            continue
        overall = [note for analysis in analyses_of(outcome.full) for note in notes_for(analysis)]
        own = [note for note in overall if _is_of_subgroups(note, trial, impacts.by)]
        own += [note for note in outcome.remarks if note not in overall]
        general += _sentences(own, outcome.analysis)

        prefix = f"{impacts.label_of(outcome)}, " if len(impacts.outcomes) > 1 else ""
        for entry in in_shown_order(outcome.subgroups):
            if entry.analysis is None:
                continue
            # A subgroup's own column is constant within it, so a dropped covariate is no surprise there.
            notes = [note for note in notes_for(entry.analysis) if note not in overall]
            notes = [note for note in notes if note.kind != "dropped_covariates"]
            for sentence in _sentences(notes, entry.analysis):
                names_by_sentence.setdefault(sentence, []).append(prefix + entry.title)
    return [*dict.fromkeys(general), *(headed_by(names, sentence) for sentence, names in names_by_sentence.items())]


def of_compliers(outcome: OutcomeAnalyses) -> list[str]:
    """The cautions that an outcome's complier effects add."""
    analysis = outcome.compliers
    if not isinstance(analysis, Analysis):
        return []
    sentences = list(_sentences(notes_on_receipt(outcome), analysis))
    return list(dict.fromkeys(sentences))


def notes_on_receipt(outcome: OutcomeAnalyses) -> list[Message]:
    """The notes that an outcome's complier effects add to those of its main effects."""
    analysis = outcome.compliers
    if not isinstance(analysis, Analysis):
        return []
    notes = [note for note in notes_for(analysis) if note.kind in _OF_RECEIPT]
    trial = outcome.effects.trial
    if trial is not None and trial.nobs > analysis.trial.nobs:
        further = count_of(trial.nobs - analysis.trial.nobs, f"further {describe.units_of(trial).rows}")
        received = analysis.trial.request.options.received
        notes.append(Message("missing_receipt", f"The complier effect leaves out {further}, for lack of {received!r}."))
    return notes


def headed_by(names: Iterable[str], sentence: str) -> str:
    """The sentence after the first few of the names that it applies to."""
    distinct = list(dict.fromkeys(names))
    heading = "; ".join(distinct[:_MOST_NAMES])
    if len(distinct) > _MOST_NAMES:
        heading += f"; and {len(distinct) - _MOST_NAMES:,} more"
    return f"For {heading}. {sentence}"
