"""Public calls and commands whose results every later release must repeat.

A call returns plain data: numbers, labels, columns and fields. Wording is not promised, so prose is left out.
"""

import contextlib
import csv
import io
import json
import shlex
import tempfile
import warnings
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl

import clusterate as cl
from tests import trials

PROSE = {"note", "notes", "description", "correction", "version"}
MODELS = ("RatioATE", "FixedEffectsATE", "HajekATE", "HorvitzThompsonATE", "MatchedPairsATE", "ModelAssistedATE")
OPTIONS = {
    "weights": {"weights": "w"},
    "cluster": {"estimand": "cluster"},
    "block": {"estimand": "block", "weights": "w"},
    "cluster_size": {"cluster_size": "N"},
    "aggregate": {"aggregate": True},
    "control": {"control": 1},
}
BLOCKED = "y ~ treat + x + z | block / cluster"
DESIGNS = trials.DESIGNS | {
    "two_of_twelve": {"blocks": [(6, 6), (7, 5)], "sizes": (6, 9)},
    "three_arms_large": {"blocks": [(5, 5, 5), (6, 4, 5)], "sizes": (6, 9)},
    "many_pairs": {"blocks": [(1, 1)] * 20, "sizes": (4, 8)},
}


def trial(design):
    """With a row-level and a cluster-level category, receipt, a second outcome, and gaps."""
    data = trials.simulate(**DESIGNS[design], seed=list(design.encode()))
    position = data.groupby("cluster").cumcount()
    return data.assign(
        sex=np.where(position % 2, "girl", "boy"),
        region=np.array(["north", "south"])[data["cluster"] // 2 % 2],
        took=(data["treat"] > 0) * (data["w"] > 1.0) * 1,
        passed=(data["y"] > 2) * 1,
        y_gaps=data["y"].mask((position == 1) & (data["cluster"] % 3 == 0)),
        x_gaps=data["x"].mask((position == 1) & (data["cluster"] % 4 == 0)),
        arm=np.array(["control", "books", "cash"])[data["treat"]],
    )


def plain(value):
    if isinstance(value, pd.DataFrame):
        return plain({"columns": list(value.columns), **{str(name): list(column) for name, column in value.items()}})
    if isinstance(value, pd.Series):
        return plain({"index": list(value.index), "values": list(value)})
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items() if key not in PROSE}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if pd.isna(value):
        return None
    if isinstance(value, float):
        return float(f"{value:.10g}") if np.isfinite(value) else str(value)
    return value


def outcome_of(call):
    """A refusal is recorded by its class."""
    with warnings.catch_warnings(action="ignore", category=cl.ClusterateWarning):
        try:
            return plain(call())
        except cl.ClusterateError as error:
            return {"refused": type(error).__name__}


def fitted(result):
    return {
        "model": type(result.model).__name__,
        "formula": result.model.formula,
        "names": [result.model.endog_names, *result.model.exog_names],
        "counts": [result.nobs, result.n_clusters, result.n_blocks],
        "cov_type": result.cov_type,
        "tidy": result.tidy(0.1),
        "std_errs": result.compare_crse()[["cov_type", "std_err", "df"]],
        "slopes": result.covariate_params,
    }


def tested(test):
    found = {"statistic": test.statistic, "pvalue": test.pvalue, "limits": test.conf_int(0.2)}
    return found | ({"draws": test.null_distribution[:12], "exact": test.exact} if hasattr(test, "exact") else {})


def model(name, design, covariates=(), fit=None, **options):
    data = trial(design)
    return getattr(cl, name)(trials.formula(data, covariates), data, **options).fit(**(fit or {}))


def model_calls():
    for design in DESIGNS:
        yield f"ate {design}", lambda d=design: fitted(cl.ate(trials.formula(trial(d), "xz"), trial(d)))
    designs = ("one_block", "large_blocks", "pairs", "blocked_rows", "three_arms_mixed")
    for name, design, covariates in ((n, d, c) for n in MODELS for d in designs for c in ("", "xz")):
        yield f"{name} {design} {covariates}", lambda a=(name, design, covariates): fitted(model(*a))
    suited = ("large_blocks", "mixed", "mixed", "mixed", "many_pairs", "one_block")
    for name, design in zip(MODELS, suited, strict=True):
        build = partial(model, name, design, "" if name == "HorvitzThompsonATE" else "x")
        for key, options in OPTIONS.items():
            yield f"{name} {key}", lambda b=build, o=options: fitted(b(**o))
        yield f"{name} draws", lambda b=build: tested(b().randomization_test(0.2, n_resamples=99, rng=7))
    for name, design, options in [
        ("RatioATE", "large_blocks", {"fit": {"covariate_df": "all", "r2_adjust": False}}),
        ("RatioATE", "large_blocks", {"fit": {"heterogeneity_bound": True}}),
        ("FixedEffectsATE", "mixed", {"fit": {"covariate_df": 1.5}}),
        ("MatchedPairsATE", "many_pairs", {"order_by": "z"}),
        ("MatchedPairsATE", "many_pairs", {"order_by": ["wc", "N"], "fit": {"cov_type": "PCVE"}}),
        ("ModelAssistedATE", "one_block", {"level": "individual"}),
        ("ModelAssistedATE", "one_block", {"level": "average", "interact": False}),
        ("ModelAssistedATE", "one_block", {"adjust_size": False}),
    ]:
        yield f"{name} {options}", lambda n=name, d=design, o=options: fitted(model(n, d, "xz", **o))


def result_calls():
    def ate(design):
        return cl.ate(trials.formula(trial(design), "x"), trial(design))

    yield "compare_crse", lambda: ate("three_arms_large").compare_crse(0.1)
    yield "conf_int", lambda: ate("mixed").conf_int(0.1)
    yield "block_effects", lambda: ate("two_of_twelve").block_effects()
    yield "block_effects of three arms", lambda: ate("three_arms_large").block_effects()
    yield "calibrated", lambda: tested(ate("many_pairs").calibrated_test(0.3))
    yield "exact test", lambda: tested(ate("odd_pairs").randomization_test(alternative="greater"))
    yield "test of rows", lambda: tested(ate("blocked_rows").randomization_test(n_resamples=99, rng=1))
    yield "test of an arm", lambda: tested(ate("three_arms").randomization_test(n_resamples=99, rng=2, arm=2))
    yield (
        "test from a generator",
        lambda: tested(ate("one_block").randomization_test(n_resamples=99, rng=np.random.default_rng(3))),
    )
    yield "compare", lambda: cl.compare({"a": ate("mixed"), "b": ate("three_arms")}, crse="CR2").tidy()


def input_calls():
    data = trial("two_of_twelve")
    for formula in [
        "y ~ arm + sex * x + C(N > 20) | block / cluster",
        "I(y > 2) ~ I(arm == 'books') + np.log(w) + poly(x, 2) | block:region / cluster",
        "y ~ treat + sex:x + bs(w, df=4) + C(region, Treatment('south')) | cluster",
        "y ~ treat + x + I(2 * x) + block | block / cluster",
    ]:
        yield f"formula {formula}", lambda f=formula: fitted(cl.ate(f, data))
    gaps = "y_gaps ~ arm + x_gaps + sex * z | block / cluster"
    engines = {"pandas": data.copy, "polars": lambda: pl.from_pandas(data), "duckdb": lambda: duckdb.from_df(data)}
    engines["lazy polars"] = lambda: pl.from_pandas(data).lazy()
    for (engine, load), missing in ((e, m) for e in engines.items() for m in ("drop", "impute", "raise")):
        yield f"{engine} {missing}", lambda e=load, m=missing: fitted(cl.ate(gaps, e(), missing=m, weights="w"))
    lacking = trial("mixed").query("not (block == 0 and treat == 1)")
    for choice in ("raise", "drop"):
        yield f"incomplete {choice}", lambda c=choice: fitted(cl.ate(BLOCKED, lacking, incomplete_blocks=c))


def impacts(design, formula="y_gaps + passed ~ treat + x | block / cluster", **options):
    table = cl.impact_table(formula, trial(design), **options)
    tests = table.subgroup_tests() if "by" in options else None
    return {"tidy": table.tidy(), "tests": tests, "errors": table.compare_crse()[["subgroup", "cov_type", "std_err"]]}


def balanced(design, formula, **options):
    table = cl.balance(formula, trial(design), n_resamples=199, rng=5, **options)
    return {"tidy": table.tidy(), "joint": table.joint_test(), "attrition": table.attrition()}


def compliers(design, **options):
    result = cl.cace("y ~ treat + x | block / cluster", trial(design), received="took", **options)
    test = result.randomization_test(n_resamples=99, rng=4)
    return {"effect": fitted(result), "receipt": fitted(result.receipt), "test": tested(test)}


def estimators(design, **options):
    table = cl.compare_estimators("y ~ treat | block / cluster", trial(design), **options)
    return {"tidy": table.tidy().drop(columns="estimand"), "excluded": list(table.excluded)}


def analysis_calls():
    yield "impacts", partial(impacts, "three_arms_large", adjust="bh", weights="w")
    yield "impacts by row", partial(impacts, "two_of_twelve", by="sex", adjust="holm", estimand="cluster")
    yield "impacts by cluster", partial(impacts, "two_of_twelve", by="region")
    yield "impacts of pairs", partial(impacts, "many_pairs", by="sex", estimator="matched_pairs")
    yield "impacts by fixed effects", partial(impacts, "mixed", by="sex", estimator="fixed_effects", cov_type="CR1")
    yield "balance", partial(balanced, "two_of_twelve", "y_gaps ~ treat + x_gaps + z + sex + x:z | block / cluster")
    yield "balance of arms", partial(balanced, "three_arms_mixed", "x + C(region) ~ arm | block / cluster", weights="w")
    yield "balance of rows", partial(balanced, "blocked_rows", "y ~ treat + x + z | block / 1")
    yield "cace", partial(compliers, "two_of_twelve")
    yield "cace of pairs", partial(compliers, "many_pairs", estimator="matched_pairs", order_by="z")
    yield "cace by hajek", partial(compliers, "mixed", weights="w", cov_type="CR2")
    yield "estimators of pairs", partial(estimators, "many_pairs", order_by="z")
    yield "estimators of one block", partial(estimators, "one_block", cov_type="CR2")
    wide = cl.datasets.simulate_trial(n_covariates=6, mean_size=8, icc=0.4, rng=1)
    wide = wide.assign(g=np.array(["a", "b", "c"])[wide["cluster"] % 3], x3=wide["x3"].mask(wide.index % 9 == 0))
    wide["y"] += (wide["g"] == "b") + wide["x2"] * (wide["g"] == "c")
    candidates = "y ~ treat + x1 + x2 + x3 + x4 + g + x5:x6 | block / cluster"
    for options in ({}, {"interactions": True, "rng": 3}, {"missing": "impute", "n_folds": 3}):
        yield f"lasso {options}", partial(cl.select_covariates, candidates, wide, **options)


def planning_calls():
    roster = pd.DataFrame({"id": [f"school {i}" for i in range(30)], "district": np.arange(30) // 7 % 4})
    roster[["a", "b"]] = np.random.default_rng(0).normal(size=(30, 2)).round(3)
    for options in [
        {},
        {"cluster": "id"},
        {"cluster": "id", "block": "district"},
        {"cluster": ["district", "id"], "block": "district", "arms": 3},
        {"block": "district", "arms": ["control", "a", "b"], "shares": [2, 1, 1]},
    ]:
        for seed in (0, 20240101):
            yield f"assign {options} {seed}", lambda o=options, s=seed: list(cl.assign(roster, rng=s, **o))
    yield "assign people", lambda: list(cl.assign(trial("mixed"), cluster="cluster", block="block", rng=1))
    for options in [{"on": "a"}, {"on": ["a", "b"], "cluster": "id"}, {"on": ["a", "b"], "block": "district"}]:
        yield f"match {options}", lambda o=options: list(cl.match_pairs(roster, **o))
    yield "osnap", cl.datasets.load_osnap
    yield "simulated", lambda: cl.datasets.simulate_trial().iloc[::200]
    yield "simulated small", lambda: cl.datasets.simulate_trial(n_blocks=2, clusters_per_block=3, mean_size=2, rng=9)


@contextlib.contextmanager
def saved(content, name="trial.csv"):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        path.write_bytes(content)
        yield str(path)


def read(text, **options):
    with saved(text.encode()) as path:
        data = cl.read_data(path, **options)
    return {"data": data, "numeric": [column.dtype.kind in "if" for _, column in data.items()]}


def printed(design, line):
    (script,) = entry_points(group="console_scripts", name="clusterate")
    name, *rest = shlex.split(line)
    output = io.StringIO()
    with (
        saved(trial(design).to_csv(index=False).encode()) as path,
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        status = script.load()([name, path, *rest])
    return status, output.getvalue()


def command(design, line):
    status, text = printed(design, f"{line} --format json")
    if status:
        return {"status": status}
    header = next(csv.reader(io.StringIO(printed(design, f"{line} --format csv")[1])))
    report = json.loads(text)
    for row in report["effects"] if line.startswith("compare") else ():
        del row["estimand"]  # in words
    return {"json": report, "fields": sorted(report), "columns": header}


def command_calls():
    yield "read", partial(read, "id,y,g\n007,1.5,a\n008,NA,b\n009,-99,\n", na_values=-99)
    yield "read European", partial(read, "A title\n\nid;y;ok\n1;1,5;TRUE\n2;1.002,25;FALSE\n3;;TRUE\n")
    yield "read as text", partial(read, "id\ty\n1\t2\n2\t3\n", sep="\t", text_columns="id", header_row=1)
    for design, line in [
        ("two_of_twelve", f"fit '{BLOCKED}' --weights w --alpha 0.1"),
        ("three_arms_mixed", "fit 'y ~ arm | block / cluster' --randomization-test --seed 3 --n-resamples 99"),
        ("many_pairs", f"fit '{BLOCKED}' --estimator matched-pairs --order-by z,N --cov-type PCVE"),
        ("large_blocks", f"fit '{BLOCKED}' --estimator ratio --no-r2-adjust --covariate-df all --cluster-size N"),
        ("one_block", "fit 'y ~ treat + x | cluster' --estimator model_assisted --no-interact --no-adjust-size"),
        ("mixed", "compare 'y ~ treat | block / cluster' --estimand cluster --aggregate --control 1"),
        ("two_of_twelve", "impact 'y + passed ~ treat + x_gaps | block / cluster' --by sex --missing impute"),
        ("mixed", "balance 'y_gaps ~ treat + x + sex | block / cluster' --seed 2 --n-resamples 99"),
        ("mixed", "fit 'y ~ nothing | block / cluster'"),
        ("mixed", f"fit '{BLOCKED}' --seed 1"),
    ]:
        yield f"clusterate {line}", partial(command, design, line)


KINDS = (model_calls, result_calls, input_calls, analysis_calls, planning_calls, command_calls)
CALLS = {name.strip(): call for kind in KINDS for name, call in kind()}
