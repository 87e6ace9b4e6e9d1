"""The methods paragraph and its references, from what was run."""

from collections.abc import Iterator, Sequence
from math import isfinite

from clusterate import __version__
from clusterate._analyses.report.compute import ReportAnalyses
from clusterate._inference import RandomizationTest
from clusterate._inference.wald import ADJUSTMENTS
from clusterate._reporting import numbers
from clusterate._results import Analysis, describe, paper
from clusterate._results.events import is_zero_one

_REFERENCES = {
    "Bai et al. 2024": (
        "Bai, Liu, Shaikh and Tabord-Meehan (2024). Inference in cluster randomized trials with matched pairs."
        " Journal of Econometrics 245, 105873."
    ),
    "Bell and McCaffrey 2002": (
        "Bell and McCaffrey (2002). Bias reduction in standard errors for linear regression with multi-stage samples."
        " Survey Methodology 28, 169-181."
    ),
    "Imai et al. 2009": (
        "Imai, King and Nall (2009). The essential role of pair matching in cluster-randomized experiments, with "
        "application to the Mexican universal health insurance evaluation. Statistical Science 24, 29-53."
    ),
    "Middleton and Aronow 2015": (
        "Middleton and Aronow (2015). Unbiased estimation of the average treatment effect in cluster-randomized "
        "experiments. Statistics, Politics and Policy 6, 39-75."
    ),
    "Schochet et al. 2021": (
        "Schochet, Pashley, Miratrix and Kautz (2021). Design-based ratio estimators and central limit theorems for "
        "clustered, blocked RCTs. Journal of the American Statistical Association. doi:10.1080/01621459.2021.1906685."
    ),
    "Su and Ding 2021": (
        "Su and Ding (2021). Model-assisted analyses of cluster-randomized experiments. Journal of the Royal "
        "Statistical Society, Series B 83, 994-1015."
    ),
    "Wang and Hansen 2024": (
        "Wang and Hansen (2024). Design-based variance estimation of the Hájek effect estimator in stratified and "
        "clustered experiments. arXiv:2406.10473v2."
    ),
}
_SOURCES = {
    "RatioATE": "Schochet et al. 2021",
    "FixedEffectsATE": "Schochet et al. 2021",
    "HajekATE": "Wang and Hansen 2024",
    "HorvitzThompsonATE": "Middleton and Aronow 2015",
    "MatchedPairsATE": "Bai et al. 2024",
    "ModelAssistedATE": "Su and Ding 2021",
}


def write(study: ReportAnalyses, alpha: float) -> tuple[str, list[str]]:
    text = " ".join(
        [*_main(study, alpha), *_further(study), f"The software was the Python package clusterate {__version__}."]
    )
    return text, [reference for key, reference in _REFERENCES.items() if key in text]


def _cited(analysis: Analysis) -> str:
    is_imais = analysis.estimator.name == "RatioATE" and analysis.fits[0].sample.is_paired
    source = "Imai et al. 2009" if is_imais else _SOURCES[analysis.estimator.name]
    return f"{paper.estimator_in_words(analysis)} ({source})"


def _main(study: ReportAnalyses, alpha: float) -> Iterator[str]:
    analyses = [entry.analysis for outcome in study.impacts.outcomes for entry in outcome.full if entry.analysis]
    first, trial = study.impacts.fullest, study.impacts.fullest.trial
    options, kinds = trial.request.options, {note.kind for analysis in analyses for note in analysis.trial.notes}
    units = "clusters" if trial.is_clustered else "individuals"
    blocks = "pairs" if trial.n_blocks * 2 == len(trial.block) else "blocks"
    within = f" within {blocks}" * trial.is_blocked + ", under a constraint on balance" * study.is_constrained
    n_units, n_arms = trial.randomized[0].sum(), len(trial.arms.whole.labels)
    counts = [analysis.trial.n_clusters for analysis in analyses]
    kept = "all" if min(counts) == n_units else numbers.span(min(counts), max(counts))
    yield f"The data hold {n_units:,} {units}, randomized to {n_arms} arms{within}; {kept} were analysed, as assigned."
    estimand = first.estimator.estimand(first.fits[0].sample, describe.estimand_in_words(trial))
    yield f"The estimand was the {estimand.replace(', each row counting equally', '')}."
    by_outcome = {describe.outcome_label(analysis.trial): _cited(analysis) for analysis in analyses}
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
        "freedom, adapted from that for robust errors (Bell and McCaffrey 2002)",
        "CR2": "robust, with the bias reduction known as CR2 (Bell and McCaffrey 2002)",
    }
    found = dict.fromkeys(errors.get(analysis.cov_type) or paper.errors_in_words(analysis) for analysis in analyses)
    yield f"Standard errors were {'; or, for some outcomes, '.join(found)}."
    if options.order_by:
        yield f"For the variance, pairs were ordered by {paper.listed(options.order_by)}."
    yield f"Tests were two-sided, with {numbers.level(alpha)} confidence intervals, from {_distribution(analyses)}."
    if trial.is_clustered and trial.nobs > trial.n_clusters:
        yield "The intraclass correlation (ICC) is the analysis-of-variance estimate within arms."
    if any(is_zero_one(a.trial) and a.estimator.has_arm_means for a in analyses):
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


def _further(study: ReportAnalyses) -> Iterator[str]:
    impacts, trial = study.impacts, study.impacts.fullest.trial
    if used := dict.fromkeys(
        _cited(e.analysis) for outcome in impacts.outcomes for e in outcome.subgroups if e.analysis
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
        _cited(e.analysis) for own in study.sensitivity for e in own.estimators.values() if e.analysis
    )
    checks = [*others, *["other weightings or adjustments"] * any(own.estimands for own in study.sensitivity)]
    checks.append(
        f"{'cluster-' * trial.is_clustered}robust standard errors with Stata's factor (CR1) "
        "or with bias reduction (CR2; Bell and McCaffrey 2002)"
    )
    if any(isinstance(own.test, RandomizationTest) for own in study.sensitivity):
        checks.append(
            "a studentized randomization test (Su and Ding 2021)" + " within the constrained set" * study.is_constrained
        )
    yield f"Sensitivity analyses used {paper.listed(checks)}."
