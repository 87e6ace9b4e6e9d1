"""What the summary of one fit says."""

from collections.abc import Iterator, Mapping

import numpy as np

from clusterate._design import Trial
from clusterate._estimation.relative import adjusted_means
from clusterate._messages import Message, Setting, Voice, in_python, worded
from clusterate._reporting import Document, Facts, NumberCell, Table, numbers
from clusterate._results import checks, describe
from clusterate._results.analysis import Analysis
from clusterate._results.error_comparison import comparison_tables
from clusterate._results.icc import intraclass_correlation
from clusterate._results.notes import notes_for
from clusterate._results.wording import f_test_cells, facts_of, inference_cells


def summarize(analysis: Analysis, alpha: float, voice: Voice = in_python) -> Document:
    notes, shown, trial = worded(notes_for(analysis), voice), analysis.as_shown(), analysis.trial
    scale, receipt, outcome = numbers.Scale(shown.std_errs), shown.receipt, trial.outcome_name
    control = describe.arm_statistics(trial, 0)
    mean_scale = numbers.Scale(shown.std_errs * abs(control.mean)) if shown.is_ratio else scale
    parts: list[Facts | Table] = [Facts(list(facts_of(shown).items())), _arms_table(trial, mean_scale)]
    if receipt is not None:
        caption = f"Effect of assignment on {describe.outcome_in_words(receipt.trial)}"
        parts.append(_effects_table(receipt, alpha, caption))
    context = [*_magnitudes(shown, control, alpha, mean_scale), *_checks(analysis, alpha, scale, voice), *_icc(trial)]
    parts += [
        _effects_table(shown, alpha, "" if receipt is None else f"Effect on {outcome} among compliers"),
        Facts(context),
        *comparison_tables(shown, alpha, scale),
    ]
    kind = "Average treatment effect on" if receipt is None else "Complier average causal effect on"
    if shown.is_ratio:
        kind = f"{describe.scale_in_words(trial, shown.scale).capitalize()} for"
    return Document(f"{kind} {outcome}", parts, notes)


def _arms_table(trial: Trial, scale: numbers.Scale) -> Table:
    order = describe.shown_arms(trial)
    arms = [describe.arm_statistics(trial, arm) for arm in order]
    columns: dict[str, list[str]] = {
        "Arm": [describe.arm_label(trial, arm) for arm in order],
        "Clusters": [numbers.count(arm.n_clusters) for arm in arms],
        "Rows": [numbers.count(arm.nobs) for arm in arms],
        "Cluster size": [NumberCell(numbers.span(arm.smallest, arm.largest)) for arm in arms],
        "Share of weight": [_weight_shares(trial, arm) for arm in order],
        "Rows dropped": [numbers.count(dropped) for dropped in trial.dropped[order]],
        "Raw mean": [scale(arm.mean) for arm in arms],
        "SD": [scale(arm.sd) for arm in arms],
    }
    if not trial.is_clustered:
        del columns["Clusters"], columns["Cluster size"], columns["Share of weight"]
    else:
        # With one row a cluster, only the weights tell how unequal the clusters are.
        del columns["Cluster size" if trial.nobs == trial.n_clusters else "Share of weight"]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), "l" + "r" * (len(columns) - 1))


def _weight_shares(trial: Trial, arm: int) -> NumberCell:
    percent = 100 * trial.moments.weight[(trial.arm == arm) & (trial.moments.count > 0)] / trial.moments.weight.sum()
    ends = (np.format_float_positional(end, 2, fractional=False, trim="-") for end in (percent.min(), percent.max()))
    return NumberCell(" to ".join(f"{end}%" for end in dict.fromkeys(ends)))


def _effects_table(analysis: Analysis, alpha: float, caption: str) -> Table:
    scale = numbers.Scale(analysis.std_errs)
    rows = [
        [term, scale(r["estimate"]), scale(r["std_err"]), numbers.fixed(r["statistic"]), *inference_cells(r, scale)]
        for term, r in zip(analysis.terms, analysis.rows(alpha), strict=True)
    ]
    statistic = "z" if np.isinf(analysis.dfs).all() else "t"
    header = [
        "",
        "Ratio" if analysis.is_ratio else "Effect",
        "Std. err.",
        statistic,
        "df",
        "p",
        numbers.interval_heading(alpha),
    ]
    return Table(header, rows, "lrrrrrr", caption)


def _for(analysis: Analysis, term: str) -> str:
    return f" for {term}" * (len(analysis.trial.arms.terms) > 1)


def _with_interval(row: Mapping[str, float], scale: numbers.Scale) -> str:
    return f"{scale(row['estimate'])} {scale.interval(row['ci_lower'], row['ci_upper'])}"


def _magnitudes(
    analysis: Analysis, control: describe.ArmStatistics, alpha: float, scale: numbers.Scale
) -> Iterator[tuple[str, str]]:
    trial = analysis.trial
    if analysis.is_ratio:
        for term, (untreated, treated) in zip(analysis.terms, map(adjusted_means, analysis.fits), strict=True):
            yield "Adjusted means", f"{scale(treated)} treated and {scale(untreated)} control{_for(analysis, term)}"
        return
    for term, ratio in zip(analysis.terms, checks.risk_ratios(analysis), strict=False):
        if isinstance(ratio, Message):
            yield "Risk ratio", f"not defined{_for(analysis, term)}. {ratio.cause}"
            continue
        risks = " over ".join(f"{100 * risk:.3g}%" for risk in adjusted_means(ratio.fits[0])[::-1])
        figures = _with_interval(ratio.rows(alpha)[0], numbers.Scale([min(ratio.std_errs[0] * 10, 10)]))
        yield (
            "Risk ratio",
            f"{figures}{_for(analysis, term)}: {risks}" + ", adjusted" * bool(trial.covariates or trial.n_blocks > 1),
        )
    if np.isnan(describe.spread(control)):
        yield "Effect size", "not defined: the outcome does not vary in the control arm"
        return
    one_row_each = trial.is_clustered and trial.nobs == trial.n_clusters
    unit = "control-group standard deviations" + " between clusters" * one_row_each
    for term, effect in zip(analysis.terms, analysis.estimates, strict=True):
        yield "Effect size", f"{numbers.fixed(describe.standardized(effect, control), 3)} {unit}{_for(analysis, term)}"


def _checks(analysis: Analysis, alpha: float, scale: numbers.Scale, voice: Voice) -> Iterator[tuple[str, str]]:
    if (test := checks.any_effect_test(analysis)) is not None:
        statistic, df_num, df_denom, _ = f_test_cells(test)
        yield "Any effect", f"F({df_num}, {df_denom}) = {statistic}, {numbers.p_equals(test['pvalue'])}"
    for term, exact in zip(analysis.terms, checks.rare_outcome_tests(analysis), strict=False):
        draws = numbers.assignments(len(exact.null_distribution), exact.exact)
        seed = "" if exact.seed is None else f" (seed {exact.seed})"
        yield "Randomization", f"{numbers.p_equals(exact.pvalue)}{_for(analysis, term)}, from {draws} assignments{seed}"
    if (adjusted := checks.size_adjusted(analysis)) is not None:
        option = voice(Setting("adjust_size", True))
        for term, row in zip(adjusted.terms, adjusted.rows(alpha), strict=True):
            yield "Size check", f"{_with_interval(row, scale)}{_for(analysis, term)} with {option}"


def _icc(trial: Trial) -> Iterator[tuple[str, str]]:
    if trial.is_clustered and trial.nobs == trial.n_clusters:
        yield "ICC", "not estimable from one row a cluster"
    elif trial.is_clustered:
        yield "ICC", f"{numbers.fixed(intraclass_correlation(trial), 3)} (outcome within arms, unadjusted)"
