"""The summary and the curve of power()."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from clusterate._limits import MAX_SIMULATED_CLUSTERS
from clusterate._messages import Message, Voice, phrase, worded
from clusterate._models.hajek import HajekATE
from clusterate._planning.power.compute import PowerCalculation, PowerCurvePoint, textbook_power
from clusterate._planning.power.plan import TrialPlan
from clusterate._planning.power.simulation import N_DESIGNS, N_OUTCOMES, PowerSimulation, SimulatedTrials
from clusterate._plots import Axes, plot_curves
from clusterate._reporting import Document, Facts, NumberCell, Table, numbers

_TITLES = {"power": "Power", "effect": "Smallest detectable effect", "n_clusters": "Number of clusters"}
_SIMULATED = "Simulated ate()"
_TEXTBOOK = "Textbook formula"


def document(calculation: PowerCalculation, voice: Voice) -> Document:
    """The summary: a row for each method's solution, the facts, and the notes."""
    effect, n_clusters, _ = calculation.solution
    rows = []
    facts = []
    if calculation.simulation is not None:
        rows.append(_row(_SIMULATED, calculation.solution, NumberCell(f"{calculation.mc_error:.1%}")))
        trials = calculation.simulation.trials(effect, n_clusters)
        facts.append(("Analysis", f"{_estimators_text(trials)}, with design_bm errors"))
    rows.append(_row(_TEXTBOOK, calculation.textbook_solution, numbers.ABSENT))
    table = Table(["", "Effect", "Clusters", "Power", "Monte Carlo error"], rows, "lrrrr")

    n_rows = n_clusters * calculation.plan.mean_size
    to_three_digits = float(f"{n_rows:.3g}")
    facts.append(("In all", f"about {_figure(to_three_digits)} rows, after attrition"))
    facts.append(("Protocol", sentence(calculation)))
    return Document(_TITLES[calculation.unknown], [table, Facts(facts)], worded(notes(calculation), voice))


def _row(label: str, solution: PowerCurvePoint, mc_error: str) -> list[str]:
    effect = NumberCell(_figure(solution.effect))
    power = NumberCell(f"{solution.power:.1%}")
    return [label, effect, numbers.count(solution.n_clusters), power, mc_error]


def _estimators_text(trials: SimulatedTrials) -> str:
    """The estimator that the trials used. If there are several, each has its share, the commonest first."""
    counts = Counter(trials.estimators).most_common()
    if len(counts) == 1:
        return trials.estimators[0]
    return " and ".join(f"{name} in {count / N_DESIGNS:.0%} of trials" for name, count in counts)


def sentence(calculation: PowerCalculation) -> str:
    """The words for a protocol: the design, its power, what was assumed, and how the figure was reached."""
    plan = calculation.plan
    effect, n_clusters, power = calculation.solution
    power_text = "over 99%" if power > 0.995 else f"{power:.0%}"
    sides = "two" if plan.alternative == "two-sided" else "one"
    sentences = [
        f"A trial of {_design_text(plan, n_clusters)}, with {_sizes_text(plan)}, has {power_text} power to detect "
        f"{_effect_text(plan, effect)} in a {sides}-sided test at the {_percent(plan.alpha)} level, "
        f"assuming {_assumptions_text(plan)}."
    ]
    if plan.has_block_risks:
        sentences.append(_constant_effect_text(calculation))
    sentences.append(_method_text(calculation.simulation))
    return " ".join(sentences)


def _constant_effect_text(calculation: PowerCalculation) -> str:
    """A sentence on what the effect has in common over blocks of different risk."""
    control_rate = calculation.plan.control_rate
    if calculation.simulation is None:
        return "The risk difference is taken to be the same in every block."
    if control_rate is not None and control_rate > 0.5:
        return "The ratio of the risks of having no event is taken to be the same in every block."
    return "The risk ratio is taken to be the same in every block."


def _design_text(plan: TrialPlan, n_clusters: int) -> str:
    """Words such as "24 clusters (12 treated and 12 control) in 12 pairs"."""
    n_control, n_treated = plan.arm_sizes(n_clusters)
    clusters = f"{n_clusters:,} clusters ({n_treated:,} treated and {n_control:,} control)"
    if not plan.is_blocked:
        return clusters
    block_sizes = plan.blocks(n_clusters).sizes
    if block_sizes.max() == 2:
        return f"{clusters} in {len(block_sizes):,} pairs"
    return f"{clusters} in {len(block_sizes):,} blocks of {numbers.span(block_sizes.min(), block_sizes.max())}"


def _sizes_text(plan: TrialPlan) -> str:
    """Words such as "20 people a cluster"."""
    noun = "person" if plan.mean_size == 1 else "people"
    text = f"{_figure(plan.mean_size)} {noun} a cluster"
    if plan.size_cv > 0:
        text += f" on average (coefficient of variation {plan.size_cv:.2g})"
    return text


def _effect_text(plan: TrialPlan, effect: float) -> str:
    """The effect as a change in risk, in standard deviations, or in the outcome's units."""
    if plan.control_rate is not None:
        return f"a change from {_percent(plan.control_rate)} to {_percent(plan.control_rate + effect)}"
    if plan.sd == 1:
        return f"an effect of {_figure(effect)} standard deviations"
    return f"an effect of {_figure(effect)} (outcome SD {_figure(plan.sd)})"


def _assumptions_text(plan: TrialPlan) -> str:
    """The ICC and, where the plan has them, the SD between blocks and the covariates."""
    icc = f"an intracluster correlation of {plan.icc:.3g}"
    if plan.is_blocked:
        icc += " within blocks"
    assumptions = [icc]
    if plan.block_sd > 0:
        assumptions.append(f"an SD of {_figure(plan.block_sd)} between blocks")
    if plan.r2_within or plan.r2_between or plan.n_cluster_covariates:
        assumptions.append(_covariates_text(plan))
    return " and ".join(assumptions)


def _covariates_text(plan: TrialPlan) -> str:
    covariates = "covariates"
    if plan.n_cluster_covariates > 0:
        covariates += f" ({plan.n_cluster_covariates} at cluster level)"
    shares = f"{plan.r2_between:.0%} of the variance between clusters and {plan.r2_within:.0%} of that within"
    return f"{covariates} that explain {shares}"


def _method_text(simulation: PowerSimulation | None) -> str:
    if simulation is None:
        return "The figure is from the noncentral t distribution, with no small-sample correction."
    return (
        f"The figure is from {N_DESIGNS * N_OUTCOMES:,} simulated trials (seed {simulation.seed}), each "
        "analysed with design-based errors and a small-sample correction, in the Python package clusterate."
    )


def _figure(value: float) -> str:
    """A number to three significant digits or, from 1,000, to the nearest whole one. It never has an exponent."""
    if abs(value) < 1000:
        return np.format_float_positional(value, 3, fractional=False, trim="-")
    return f"{value:,.0f}"


def _percent(share: float) -> str:
    return f"{_figure(100 * share)}%"


def notes(calculation: PowerCalculation) -> Iterator[Message]:
    """A caution for each reason that the trial may have less power than was calculated."""
    plan = calculation.plan
    effect, n_clusters, _ = calculation.solution
    if calculation.simulation is None:
        if plan.arm_sizes(n_clusters).min() < 30:
            remedy = phrase("Prefer {method}.", method="simulation")
            yield Message("flattering", "The formula flatters small or unbalanced trials.", remedy)
        if plan.has_block_risks:
            cause = (
                "The formula takes the risk difference to be the same in every block. If it grows with the block's "
                "risk, as under one risk ratio, small blocks and pairs have less power than this."
            )
            yield Message("constant_difference", cause, phrase("For one ratio, use {method}.", method="simulation"))
        return

    estimators = calculation.simulation.trials(effect, n_clusters).estimators
    is_mostly_hajek = estimators.count(HajekATE.__name__) > N_DESIGNS / 2
    if is_mostly_hajek and plan.is_blocked and plan.size_cv > 0.2 and not plan.block_sd:
        cause = (
            "Blocks were taken to have equal means. If they differ, unequal cluster sizes cost more power than this."
        )
        yield Message("equal_blocks", cause, phrase("Try a {block_sd} above zero: the SD of their means."))
    elif plan.control_rate is not None and plan.allocation(n_clusters).min() == 1 and not plan.block_sd:
        cause = "Blocks were taken to have equal risks. If they differ, the effect will too, which costs power."
        yield Message("equal_blocks", cause, phrase("Try a {block_sd} above zero: the SD of their risks."))

    if plan.control_rate is not None:
        if plan.block_sd > min(plan.control_rate, 1 - plan.control_rate) / 2:
            cause = "The blocks' risks differ so widely that power depends on their distribution, and not just its SD."
            yield Message("uneven_risks", cause, "Allow a margin of several points.")
        risks = plan.control_rate + np.array([0, effect])
        expected_of_rarer = np.minimum(risks, 1 - risks) * plan.arm_sizes(n_clusters) * plan.mean_size
        if expected_of_rarer.min() < 5:
            cause = "An arm expects fewer than five events or non-events, where the test rejects too often by chance."
            yield Message("rare_outcome", cause, "Treat this power as an upper limit.")


def plot(ax: Axes | None, calculation: PowerCalculation) -> Axes:
    """The axes, with each method's power against the number of clusters if that was solved for, or else the effect."""
    if calculation.unknown == "n_clusters":
        return _plot_by_clusters(ax, calculation)
    return _plot_by_effect(ax, calculation)


def _plot_by_clusters(ax: Axes | None, calculation: PowerCalculation) -> Axes:
    """Plot a few numbers of clusters around the solution, each making whole blocks and arms."""
    plan = calculation.plan
    effect, n_clusters, power = calculation.solution
    n_steps = np.rint(np.array([0.3, 0.5, 0.75, 1, 1.3, 1.7]) * n_clusters / plan.step).astype(int)
    counts = np.unique(np.maximum(n_steps * plan.step, plan.fewest_clusters))
    if calculation.simulation is not None:
        counts = counts[counts <= MAX_SIMULATED_CLUSTERS]

    curves = _curves(calculation, [(effect, count) for count in counts.tolist()])
    title = f"Power to detect {_effect_text(plan, effect)}"
    return plot_curves(ax, counts.astype(float), curves, (n_clusters, power), (title, "Clusters", "Power"))


def _plot_by_effect(ax: Axes | None, calculation: PowerCalculation) -> Axes:
    """Plot effects from zero to beyond the solution, or beyond one SD if the solution is zero."""
    plan = calculation.plan
    effect, n_clusters, power = calculation.solution
    control_sd = np.sqrt(plan.arm_variances(0)[0])
    scale = effect or plan.direction * control_sd
    simulates_each_effect = calculation.simulation is not None and plan.control_rate is not None
    n_points = 9 if simulates_each_effect else 65
    effects = scale * np.linspace(0, 1.6, n_points)
    x_label = "Effect"
    if plan.control_rate is not None:
        effects = np.unique(np.clip(effects, -plan.control_rate, 1 - plan.control_rate))
        x_label = f"Change in risk from {_percent(plan.control_rate)}"

    curves = _curves(calculation, [(value, n_clusters) for value in effects.tolist()])
    title = f"Power with {n_clusters:,} clusters"
    return plot_curves(ax, effects, curves, (effect, power), (title, x_label, "Power"))


def _curves(calculation: PowerCalculation, points: list[tuple[float, int]]) -> dict[str, list[float]]:
    """Each method's power at each (effect, number of clusters), with the chosen method first."""
    curves = {}
    if calculation.simulation is not None:
        curves[_SIMULATED] = [calculation.simulation.power(effect, n_clusters) for effect, n_clusters in points]
    curves[_TEXTBOOK] = [textbook_power(calculation.plan, effect, n_clusters) for effect, n_clusters in points]
    return curves
