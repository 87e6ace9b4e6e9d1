"""The methods paragraph and its references, from what was run."""

from collections.abc import Iterator, Sequence
from math import isfinite

from clusterate import __version__
from clusterate._analyses.report.compute import ReportAnalyses
from clusterate._citations import BELL_MCCAFFREY, SU_DING, Bibliography
from clusterate._inference import RandomizationTest
from clusterate._inference.wald import ADJUSTMENTS
from clusterate._reporting import numbers
from clusterate._results import Analysis, describe, paper


def write(study: ReportAnalyses, alpha: float) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    bibliography = Bibliography()
    sentences = [*_main(study, alpha, bibliography), *_further(study, bibliography)]
    sentences.append(f"The software was the Python package clusterate {__version__}.")
    return " ".join(sentences), bibliography.references


def _cited(analysis: Analysis, bibliography: Bibliography) -> str:
    """The estimator in words, with its source."""
    estimator = analysis.estimator
    citation = estimator.citation_for(analysis.fits[0].sample)
    return f"{estimator.in_words} ({bibliography.cite(citation)})"


def _main(study: ReportAnalyses, alpha: float, bibliography: Bibliography) -> Iterator[str]:
    analyses = [entry.analysis for outcome in study.impacts.outcomes for entry in outcome.full if entry.analysis]
    first, trial = study.impacts.fullest, study.impacts.fullest.trial
    options, kinds = trial.request.options, {note.kind for analysis in analyses for note in analysis.trial.notes}
    units = "clusters" if trial.is_clustered else "individuals"
    blocks = "pairs" if trial.n_blocks * 2 == len(trial.block) else "blocks"
    within = f" within {blocks}" * trial.is_blocked + ", under a constraint on balance" * study.is_constrained
    n_units, n_arms = trial.weighted.clusters.sum(), len(trial.arms.whole.labels)
    counts = [analysis.trial.n_clusters for analysis in analyses]
    kept = "all" if min(counts) == n_units else numbers.span(min(counts), max(counts))
    yield f"The data hold {n_units:,} {units}, randomized to {n_arms} arms{within}; {kept} were analysed, as assigned."
    estimand = first.estimator.estimand(first.fits[0].sample, describe.estimand_in_words(trial))
    yield f"The estimand was the {estimand.replace(', each row counting equally', '')}."
    by_outcome = {describe.outcome_label(analysis.trial): _cited(analysis, bibliography) for analysis in analyses}
    methods = set(by_outcome.values())
    used = methods.pop() if len(methods) == 1 else paper.listed(f"{how} for {name}" for name, how in by_outcome.items())
    how = ", on cluster means" * options.aggregate + ", for each arm against control" * (n_arms > 2)
    yield f"It was estimated by {used}{how}."
    if words := paper.adjustments(analyses):
        by_arm = any(analysis.fits[0].sample.by_arm for analysis in analyses)
        slopes = ", with slopes for each arm" + " on size" * (options.adjust_size and not options.interact)
        yield f"Estimates were adjusted for {words}{slopes * by_arm}."
    errors = {
        "design": "design-based, with no small-sample correction",
        "design_bm": "design-based, with the package's own small-sample correction of their scale and degrees of "
        f"freedom, adapted from that for robust errors ({bibliography.cite(BELL_MCCAFFREY)})",
        "CR2": f"robust, with the bias reduction known as CR2 ({bibliography.cite(BELL_MCCAFFREY)})",
    }
    found = dict.fromkeys(errors.get(analysis.cov_type) or paper.errors_in_words(analysis) for analysis in analyses)
    yield f"Standard errors were {'; or, for some outcomes, '.join(found)}."
    if options.order_by:
        yield f"For the variance, pairs were ordered by {paper.listed(options.order_by)}."
    yield f"Tests were two-sided, with {numbers.level(alpha)} confidence intervals, from {_distribution(analyses)}."
    if trial.is_clustered and trial.nobs > trial.n_clusters:
        yield "The intraclass correlation (ICC) is the analysis-of-variance estimate within arms."
    if any(a.trial.is_zero_one and a.estimator.has_arm_means for a in analyses):
        yield "For 0/1 outcomes, the risk ratio is that of the arms' adjusted risks."
        yield "Its interval is by the delta method, on the log scale."
    if any(analysis.trial.dropped.any() for analysis in analyses):
        or_covariate = " or a covariate" * (options.missing != "impute" and bool(words))
        yield f"Those who lacked an outcome{or_covariate} were left out of that outcome's analysis."
    if "imputed" in kinds:
        yield "Missing covariates were replaced by their mean, with an indicator."
    if kinds & {"dropped_blocks", "kept_blocks"}:
        yield f"Blocks that lacked an arm were {'kept' if 'kept_blocks' in kinds else 'left out'}."


def _distribution(analyses: Sequence[Analysis]) -> str:
    dfs = [row["df"] for analysis in analyses for row in analysis.rows(0.05)]
    finite = list(filter(isfinite, dfs))
    ends = dict.fromkeys(f"{end(finite, default=0):,.1f}".removesuffix(".0") for end in (min, max))
    student = f"the t distribution on {' to '.join(ends)} degrees of freedom"
    return " or ".join(dict.fromkeys(student if isfinite(df) else "the normal distribution" for df in dfs))


def _further(study: ReportAnalyses, bibliography: Bibliography) -> Iterator[str]:
    impacts, trial = study.impacts, study.impacts.fullest.trial
    if used := dict.fromkeys(
        _cited(e.analysis, bibliography) for outcome in impacts.outcomes for e in outcome.subgroups if e.analysis
    ):
        groupings = " and by ".join(describe.label_of(trial, by) for by in impacts.by)
        yield f"Effects by {groupings} were estimated within each subgroup by {' or '.join(used)}."
        yield "They were compared by an F test" + " that allows for shared clusters" * trial.is_clustered + "."
    if impacts.adjust is not None:
        yield f"Adjusted p-values are by {ADJUSTMENTS[impacts.adjust][1]}, over all outcomes, arms and subgroups."
    elif len(impacts.entries) > 1:
        yield "No adjustment was made for multiple tests."
    if any(isinstance(found, Analysis) for found in study.compliers.values()):
        yield (
            "The complier effect divides the effect on the outcome by that on receipt, with a delta-method standard "
            "error. It assumes that assignment "
            "acted only through a person's own receipt, and that nobody did the opposite of their assignment."
        )
    others = dict.fromkeys(
        _cited(e.analysis, bibliography) for own in study.sensitivity for e in own.estimators.values() if e.analysis
    )
    checks = [*others, *["other weightings or adjustments"] * any(own.estimands for own in study.sensitivity)]
    checks.append(
        f"{'cluster-' * trial.is_clustered}robust standard errors with Stata's factor (CR1) "
        f"or with bias reduction (CR2; {bibliography.cite(BELL_MCCAFFREY)})"
    )
    if any(isinstance(own.test, RandomizationTest) for own in study.sensitivity):
        checks.append(
            f"a studentized randomization test ({bibliography.cite(SU_DING)})"
            + " within the constrained set" * study.is_constrained
        )
    yield f"Sensitivity analyses used {paper.listed(checks)}."
