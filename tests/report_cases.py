"""Simulated trials, and a report of every kind, for the tests of summaries, exports and plots."""

from functools import cache

import numpy as np

import clusterate as cl

FORMULA = "y ~ treat + x1 | block / cluster"
ARMS = {0: "Usual care", 1: "_Cash $5 to $10", 2: "Cash and weekly coaching by a trained mentor at home"}
AWKWARD = [
    "R&D 5% $1 #2 a_b {c}",
    "<b>x</b> &amp; <script>alert(1)</script>",
    r"a|b \input{x} ~^ \\",
    "\"double\" 'single' `tick` --dash",
    "two\nlines\tand\x1b[31m",
    "=1+1",
    "+1 *star* **bold** _under_",
    "-2 [link](target) ![i](j)",
    "@SUM(A1);=2+2",
    "1. Élève Łódź ą «ß» Việt",
    "Δοκιμή Αβ ≥ μ",
    "学校の成績" * 9,
    "Школа 🙂",
    "w" * 130,
]


def trial():
    frame = cl.datasets.simulate_trial(mean_size=12)
    frame["arm"] = frame.groupby(["block", "cluster"]).ngroup() % 3
    frame["income"] = 54_000 + 12_000 * frame["y"]
    frame["passed"] = (frame["y"] > 0).astype(float).mask(frame.index % 40 == 5)
    frame["w"] = 1 + frame["x1"].abs()
    frame["took"] = frame["treat"] * (frame["x1"] > -0.5)
    frame["group"] = np.where(frame.index < 2, "rare", np.where(frame["x1"] > 0, "high", "low"))
    return frame


def labelled_trial():
    frame = trial()
    frame.attrs["value_labels"] = {"arm": dict(ARMS), "passed": {0: "Failed", 1: "Passed"}}
    frame.attrs["variable_labels"] = {"arm": "Assigned arm", "passed": "Passed the exam", "x1": "Baseline score"}
    return frame


def pairs():
    return cl.datasets.simulate_trial(n_blocks=12, clusters_per_block=2, mean_size=12)


def cluster_means():
    by_cluster = trial().groupby(["block", "cluster"], as_index=False)
    return by_cluster.agg(y=("y", "mean"), treat=("treat", "first"), n=("y", "size"))


def schochet_table():
    frame = trial()
    methods = [(cl.RatioATE, "individual"), (cl.RatioATE, "block"), (cl.FixedEffectsATE, "individual")]
    return [
        model(f"{outcome} ~ treat{covariates} | block / cluster", frame, estimand=estimand).fit()
        for covariates in ("", " + x1")
        for outcome in ("y", "income", "passed")
        for model, estimand in methods
    ]


@cache
def ordinary_reports():
    frame, labelled = trial(), labelled_trial()
    items = {f"item{number}": np.sin((number + 1) * frame.index.to_numpy()) for number in range(50)}
    return {
        "summary": cl.ate(FORMULA, frame).summary(),
        "three arms": cl.ate("passed ~ arm + x1 | block / cluster", labelled, weights="w").summary(),
        "huge": cl.ate("I(income * 1e9) ~ treat | block / cluster", frame).summary(),
        "tiny": cl.ate("I(y / 1e9) ~ treat", frame).summary(),
        "compliers": cl.cace(FORMULA, frame, received="took").summary(),
        "seven results": cl.compare([cl.ate(FORMULA, frame)] * 7),
        "by outcome": cl.compare(schochet_table()),
        "estimators": cl.compare_estimators("y ~ treat | block / cluster", pairs()),
        "impacts": cl.impact_table("income + passed ~ arm | block / cluster", labelled, by="group", adjust="holm"),
        "balance": cl.balance("passed ~ arm + income + x1 + group | block / cluster", labelled, n_resamples=99, rng=0),
        "long balance": cl.balance(
            f"y ~ treat + {' + '.join(items)} | block / cluster", frame.assign(**items), n_resamples=9, rng=0
        ),
    }


@cache
def awkward_reports():
    """Each holds every label in AWKWARD."""
    frame = trial()
    frame["group"] = [AWKWARD[row % len(AWKWARD)] for row in range(len(frame))]
    result = cl.ate(FORMULA, frame)
    named = frame.assign(**{f"v{i}": frame["y"] + i for i in range(len(AWKWARD))})
    named.attrs["variable_labels"] = {f"v{i}": label for i, label in enumerate(AWKWARD)}
    arms = cl.datasets.simulate_trial(n_blocks=1, clusters_per_block=3 * len(AWKWARD), mean_size=3)
    arms["arm"] = arms.groupby("cluster").ngroup() % len(AWKWARD)
    arms.attrs["value_labels"] = {"arm": dict(enumerate(AWKWARD))}
    return {
        "arms": cl.ate("y ~ arm | cluster", arms).summary(),
        "subgroups": cl.impact_table("y ~ treat | block / cluster", frame, by="group"),
        "levels": cl.balance("y ~ treat + group | block / cluster", frame, n_resamples=9, rng=0),
        "names": cl.compare(dict.fromkeys(AWKWARD, result)),
        "outcomes": cl.compare([cl.ate(f"v{i} ~ treat | block / cluster", named) for i in range(len(AWKWARD))]),
    }
