"""The summary and the curve of power()."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from clusterate._limits import MAX_SIMULATED_CLUSTERS
from clusterate._messages import Message, Voice, phrase, worded
from clusterate._planning.power.compute import Point, Solved
from clusterate._planning.power.plan import Plan
from clusterate._planning.power.simulation import N_DESIGNS, N_OUTCOMES
from clusterate._planning.power.textbook import textbook_power
from clusterate._plots import Axes, plot_curves
from clusterate._reporting import Document, Facts, NumberCell, Table, numbers

_TITLES = {"power": "Power", "effect": "Smallest detectable effect", "n_clusters": "Number of clusters"}


def _figure(value: float) -> str:
    return np.format_float_positional(value, 3, fractional=False, trim="-") if abs(value) < 1000 else f"{value:,.0f}"


def _percent(share: float) -> str:
    return f"{_figure(100 * share)}%"


def _design(plan: Plan, m: int) -> str:
    control, treated = plan.allocation(m).sum(axis=0)
    words, sizes = f"{m:,} clusters ({treated:,} treated and {control:,} control)", plan.blocks(m).sizes
    if not plan.is_blocked:
        return words
    kind = "pairs" if sizes.max() == 2 else f"blocks of {numbers.span(sizes.min(), sizes.max())}"
    return f"{words} in {len(sizes):,} {kind}"


def _sizes(plan: Plan) -> str:
    varies = f" on average (coefficient of variation {plan.size_cv:.2g})" * (plan.size_cv > 0)
    return f"{_figure(plan.mean_size)} {'person' if plan.mean_size == 1 else 'people'} a cluster{varies}"


def _covariates(plan: Plan) -> str:
    if not (plan.r2_within or plan.r2_between or plan.n_cluster_covariates):
        return ""
    own = f" ({plan.n_cluster_covariates} at cluster level)" * (plan.n_cluster_covariates > 0)
    shares = f"{plan.r2_between:.0%} of the variance between clusters and {plan.r2_within:.0%} of that within"
    return f"covariates{own} that explain {shares}"


def _effect(plan: Plan, effect: float) -> str:
    if plan.control_rate is None:
        return f"an effect of {_figure(effect)} " + (
            f"(outcome SD {_figure(plan.sd)})" if plan.sd != 1 else "standard deviations"
        )
    return f"a change from {_percent(plan.control_rate)} to {_percent(plan.control_rate + effect)}"


def sentence(found: Solved) -> str:
    plan, (effect, m, power) = found.plan, found.point
    assumed = [f"an intracluster correlation of {plan.icc:.3g}{' within blocks' * plan.is_blocked}", _covariates(plan)]
    assumed.insert(1, f"an SD of {_figure(plan.block_sd)} between blocks" * (plan.block_sd > 0))
    sides = "two" if plan.alternative == "two-sided" else "one"
    method = "The figure is from the noncentral t distribution, with no small-sample correction."
    if found.simulation:
        method = (
            f"The figure is from {N_DESIGNS * N_OUTCOMES:,} simulated trials (seed {found.simulation.seed}), each "
            "analysed with design-based errors and a small-sample correction, in the Python package clusterate."
        )
    return (
        f"A trial of {_design(plan, m)}, with {_sizes(plan)}, has {'over 99%' if power > 0.995 else f'{power:.0%}'} "
        f"power to detect {_effect(plan, effect)} in a {sides}-sided test at the {_percent(plan.alpha)} "
        f"level, assuming {' and '.join(filter(None, assumed))}. {method}"
    )


def _row(label: str, point: Point, mc_error: float | None) -> list[str]:
    error = numbers.ABSENT if mc_error is None else NumberCell(f"{mc_error:.1%}")
    return [
        label,
        NumberCell(_figure(point.effect)),
        numbers.count(point.n_clusters),
        NumberCell(f"{point.power:.1%}"),
        error,
    ]


def document(found: Solved, voice: Voice) -> Document:
    plan, (effect, m, _), simulation = found.plan, found.point, found.simulation
    rows, facts = [_row("Textbook formula", found.textbook, None)], []
    if simulation:
        rows.insert(0, _row("Simulated ate()", found.point, found.mc_error))
        shares = Counter(simulation.draws(effect, m).estimators).most_common()
        names = (name + f" in {count / N_DESIGNS:.0%} of trials" * (len(shares) > 1) for name, count in shares)
        facts.append(("Analysis", f"{' and '.join(names)}, with design_bm errors"))
    table = Table(["", "Effect", "Clusters", "Power", "Monte Carlo error"], rows, "lrrrr")
    facts += [
        ("In all", f"about {_figure(float(f'{m * plan.mean_size:.3g}'))} rows, after attrition"),
        ("Protocol", sentence(found)),
    ]
    return Document(_TITLES[found.unknown], [table, Facts(facts)], worded(notes(found), voice))


def notes(found: Solved) -> Iterator[Message]:
    plan, (effect, m, _), simulation = found.plan, found.point, found.simulation
    if simulation is None:
        if plan.allocation(m).sum(axis=0).min() < 30:
            yield Message(
                "flattering",
                "The formula flatters small or unbalanced trials.",
                phrase("Prefer {method}.", method="simulation"),
            )
        return
    is_hajek = simulation.draws(effect, m).estimators.count("HajekATE") > N_DESIGNS / 2
    if is_hajek and plan.is_blocked and plan.size_cv > 0.2 and not plan.block_sd:
        cause = (
            "Blocks were taken to have equal means. If they differ, unequal cluster sizes cost more power than this."
        )
        yield Message("equal_blocks", cause, phrase("Try a {block_sd} above zero: the SD of their means."))
    if plan.control_rate is not None:
        risks = plan.control_rate + np.array([0, effect])
        if (np.minimum(risks, 1 - risks) * plan.allocation(m).sum(axis=0) * plan.mean_size).min() < 5:
            cause = "An arm expects fewer than five events or non-events, where the test rejects too often by chance."
            yield Message("rare_outcome", cause, "Treat this power as an upper limit.")


def plot(ax: Axes | None, found: Solved) -> Axes:
    plan, (effect, m, power), simulation = found.plan, found.point, found.simulation
    by_clusters, is_cheap = found.unknown == "n_clusters", plan.control_rate is None
    if by_clusters:
        steps = np.rint(np.array([0.3, 0.5, 0.75, 1, 1.3, 1.7]) * m / plan.step).astype(int) * plan.step
        most = MAX_SIMULATED_CLUSTERS if simulation else np.inf
        points = [(effect, int(each)) for each in np.unique(np.maximum(steps, plan.fewest)) if each <= most]
    else:
        reach = effect or plan.direction * np.sqrt(plan.arm_variances(0)[0])
        effects = reach * np.linspace(0, 1.6, 65 if is_cheap or not simulation else 9)
        if plan.control_rate is not None:
            effects = np.unique(np.clip(effects, -plan.control_rate, 1 - plan.control_rate))
        points = [(float(each), m) for each in effects]
    x = np.array([point[by_clusters] for point in points], dtype=float)
    curves = {"Simulated ate()": [simulation.chance(*point).power for point in points]} if simulation else {}
    curves["Textbook formula"] = [textbook_power(plan, *point) for point in points]
    title = f"Power to detect {_effect(plan, effect)}" if by_clusters else f"Power with {m:,} clusters"
    unit = (
        "Clusters"
        if by_clusters
        else "Effect"
        if is_cheap
        else f"Change in risk from {_percent(plan.control_rate or 0)}"
    )
    return plot_curves(ax, x, curves, (m if by_clusters else effect, power), (title, unit, "Power"))
