"""The methods paragraph and its references, from what was run."""

from collections.abc import Iterator, Sequence
from math import isfinite

from clusterate import __version__
from clusterate._analyses.impact.compute import Impacts, analyses_of
from clusterate._analyses.impact.layout import groupings_in_words
from clusterate._analyses.report.compute import ReportAnalyses
from clusterate._citations import BELL_MCCAFFREY, SU_DING, Bibliography
from clusterate._inference import RandomizationTest
from clusterate._reporting import numbers
from clusterate._results import Analysis, describe, wording


def write(study: ReportAnalyses, alpha: float) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    impacts = study.impacts
    bibliography = Bibliography()
    sentences = [
        _design_sentence(study),
        *_estimation_sentences(impacts, bibliography),
        *_inference_sentences(impacts, alpha, bibliography),
        *_related_estimate_sentences(impacts),
        *_missing_data_sentences(impacts),
        *_subgroup_sentences(impacts, bibliography),
        *_multiplicity_sentences(impacts),
        *_complier_sentences(study),
        _sensitivity_sentence(study, bibliography),
        f"The software was the Python package clusterate {__version__}.",
    ]
    return " ".join(sentences), bibliography.references


def _cited_estimator(analysis: Analysis, bibliography: Bibliography) -> str:
    """The estimator in words, with its source."""
    estimator = analysis.estimator
    citation = estimator.citation_for(analysis.fits[0].sample)
    return f"{estimator.in_words} ({bibliography.cite(citation)})"


def _cited_estimators(analyses: Sequence[Analysis], bibliography: Bibliography) -> list[str]:
    """Each of the analyses' estimators once, with its source."""
    return list(dict.fromkeys(_cited_estimator(analysis, bibliography) for analysis in analyses))


def _design_sentence(study: ReportAnalyses) -> str:
    """What was randomized and how, and how much of it was analysed."""
    trial = study.impacts.fullest.trial
    n_randomized = trial.weighted_counts.clusters.sum()
    units = "clusters" if trial.is_clustered else "individuals"
    design = f"{n_randomized:,} {units}, randomized to {len(trial.arms.whole.labels)} arms"
    if trial.is_blocked:
        is_paired = trial.n_blocks * 2 == trial.design.n_clusters
        blocks = "pairs" if is_paired else "blocks"
        design += f" within {blocks}"
    if study.is_constrained:
        design += ", under a constraint on balance"
    counts = [analysis.trial.n_clusters for analysis in study.impacts.full_analyses]
    analysed = "all"
    if min(counts) != n_randomized:
        analysed = numbers.span(min(counts), max(counts))
    return f"The data hold {design}; {analysed} were analysed, as assigned."


def _estimation_sentences(impacts: Impacts, bibliography: Bibliography) -> Iterator[str]:
    """The estimand, the estimator of each outcome, and the covariates."""
    analyses = impacts.full_analyses
    trial = impacts.fullest.trial
    options = trial.request.options
    yield f"The estimand was the {wording.targeted_estimand(impacts.fullest, is_brief=True)}."

    by_outcome = {}
    for analysis in analyses:
        by_outcome[describe.outcome_label(analysis.trial)] = _cited_estimator(analysis, bibliography)
    estimators = set(by_outcome.values())
    if len(estimators) == 1:
        method = estimators.pop()
    else:
        method = describe.listed(f"{estimator} for {outcome}" for outcome, estimator in by_outcome.items())
    if options.aggregate:
        method += ", on cluster means"
    if len(trial.arms.whole.labels) > 2:
        method += ", for each arm against control"
    yield f"It was estimated by {method}."

    covariates = wording.covariates_for_paper(analyses)
    if not covariates:
        return
    if any(analysis.fits[0].sample.by_arm for analysis in analyses):
        covariates += ", with slopes for each arm"
        if options.adjust_size and not options.interact:
            covariates += " on size"
    yield f"Estimates were adjusted for {covariates}."


def _inference_sentences(impacts: Impacts, alpha: float, bibliography: Bibliography) -> Iterator[str]:
    """The standard errors, the tests and the intervals."""
    analyses = impacts.full_analyses
    cov_types = dict.fromkeys(analysis.cov_type for analysis in analyses)
    errors = [_cited_variance(cov_type, bibliography) for cov_type in cov_types]
    yield f"Standard errors were {'; or, for some outcomes, '.join(errors)}."
    order_by = impacts.fullest.trial.request.options.order_by
    if order_by:
        yield f"For the variance, pairs were ordered by {describe.listed(order_by)}."
    distributions = _reference_distributions(analyses)
    yield f"Tests were two-sided, with {numbers.level(alpha)} confidence intervals, from {distributions}."


def _cited_variance(cov_type: str, bibliography: Bibliography) -> str:
    """A variance in words, with its source if it has one."""
    if cov_type == "design":
        return "design-based, with no small-sample correction"
    if cov_type == "design_bm":
        return (
            "design-based, with the package's own small-sample correction of their scale and degrees of "
            f"freedom, adapted from that for robust errors ({bibliography.cite(BELL_MCCAFFREY)})"
        )
    if cov_type == "CR2":
        return f"robust, with the bias reduction known as CR2 ({bibliography.cite(BELL_MCCAFFREY)})"
    return wording.variance_for_paper(cov_type)


def _reference_distributions(analyses: Sequence[Analysis]) -> str:
    """The t distribution with the range of its degrees of freedom, the normal one, or both in the order of use."""
    dfs: list[float] = []
    for analysis in analyses:
        dfs.extend(analysis.dfs)
    normal = "the normal distribution"
    finite = [df for df in dfs if isfinite(df)]
    if not finite:
        return normal
    fewest = f"{min(finite):,.1f}".removesuffix(".0")
    most = f"{max(finite):,.1f}".removesuffix(".0")
    df_range = fewest if fewest == most else f"{fewest} to {most}"
    student = f"the t distribution on {df_range} degrees of freedom"
    if len(finite) == len(dfs):
        return student
    if isfinite(dfs[0]):
        return f"{student} or {normal}"
    return f"{normal} or {student}"


def _related_estimate_sentences(impacts: Impacts) -> Iterator[str]:
    """The ICC and the risk ratio, where the table of effects has them."""
    trial = impacts.fullest.trial
    if trial.is_clustered and trial.nobs > trial.n_clusters:
        yield "The intraclass correlation (ICC) is the analysis-of-variance estimate within arms."
    if any(analysis.trial.is_zero_one and analysis.estimator.has_arm_means for analysis in impacts.full_analyses):
        yield "For 0/1 outcomes, the risk ratio is that of the arms' adjusted risks."
        yield "Its interval is by the delta method, on the log scale."


def _missing_data_sentences(impacts: Impacts) -> Iterator[str]:
    """What was done about missing values and incomplete blocks, where there were any."""
    analyses = impacts.full_analyses
    if any(analysis.trial.rows_lost_by_arm.any() for analysis in analyses):
        lacked = "an outcome"
        if impacts.fullest.trial.request.options.missing != "impute" and wording.covariates_for_paper(analyses):
            lacked += " or a covariate"
        yield f"Those who lacked {lacked} were left out of that outcome's analysis."
    kinds: set[str] = set()
    for analysis in analyses:
        kinds.update(note.kind for note in analysis.trial.notes)
    if "imputed" in kinds:
        yield "Missing covariates were replaced by their mean, with an indicator."
    if "kept_blocks" in kinds:
        yield "Blocks that lacked an arm were kept."
    elif "dropped_blocks" in kinds:
        yield "Blocks that lacked an arm were left out."


def _subgroup_sentences(impacts: Impacts, bibliography: Bibliography) -> Iterator[str]:
    estimators = _cited_estimators(impacts.subgroup_analyses, bibliography)
    if not estimators:
        return
    yield f"Effects {groupings_in_words(impacts)} were estimated within each subgroup by {' or '.join(estimators)}."
    if impacts.fullest.trial.is_clustered:
        yield "They were compared by an F test that allows for shared clusters."
    else:
        yield "They were compared by an F test."


def _multiplicity_sentences(impacts: Impacts) -> Iterator[str]:
    if impacts.adjust is not None:
        method = wording.adjustment_name(impacts.adjust)
        yield f"Adjusted p-values are by {method}, over all outcomes, arms and subgroups."
    elif len(impacts.entries) > 1:
        yield "No adjustment was made for multiple tests."


def _complier_sentences(study: ReportAnalyses) -> Iterator[str]:
    if any(isinstance(analysis, Analysis) for analysis in study.compliers.values()):
        yield (
            "The complier effect divides the effect on the outcome by that on receipt, "
            "with a delta-method standard error."
        )
        yield (
            "It assumes that assignment acted only through a person's own receipt, "
            "and that nobody did the opposite of their assignment."
        )


def _sensitivity_sentence(study: ReportAnalyses, bibliography: Bibliography) -> str:
    """The other estimators, weightings, standard errors and tests that the sensitivity tables hold."""
    by_other_estimators = []
    for sensitivity in study.sensitivity:
        by_other_estimators += analyses_of(list(sensitivity.estimators.values()))
    methods = _cited_estimators(by_other_estimators, bibliography)
    if any(sensitivity.estimands for sensitivity in study.sensitivity):
        methods.append("other weightings or adjustments")
    robust = wording.robust_in_words(study.impacts.fullest.trial.is_clustered)
    methods.append(
        f"{robust} standard errors with Stata's factor (CR1) "
        f"or with bias reduction (CR2; {bibliography.cite(BELL_MCCAFFREY)})"
    )
    if any(isinstance(sensitivity.test, RandomizationTest) for sensitivity in study.sensitivity):
        test = f"a studentized randomization test ({bibliography.cite(SU_DING)})"
        if study.is_constrained:
            test += " within the constrained set"
        methods.append(test)
    return f"Sensitivity analyses used {describe.listed(methods)}."
