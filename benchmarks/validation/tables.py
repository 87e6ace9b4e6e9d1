"""Print the tables of docs/validation.md, from the saved results."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from coverage_grid import COV_TYPES
from coverage_misses import TARGET
from recording import RESULTS

CELL = ["layout", "arms", "clusters", "size_cv", "effect", "outcome"]


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(RESULTS / f"{name}.csv")


def markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def fixed(values: pd.Series, digits: int = 1) -> pd.Series:
    return values.map(f"{{:z.{digits}f}}".format)


def with_error(values: pd.Series, errors: pd.Series, digits: int) -> pd.Series:
    return fixed(values, digits) + " ± " + fixed(errors, digits)


def coverage_overall(grid: pd.DataFrame) -> pd.DataFrame:
    coverage = grid[[f"{name}_coverage" for name in COV_TYPES]].set_axis(COV_TYPES, axis=1)
    length = grid[[f"{name}_length" for name in COV_TYPES]].set_axis(COV_TYPES, axis=1)
    relative = length.div(length["design_bm"], axis=0)
    columns = {
        "Mean coverage, %": fixed(coverage.mean()),
        "Lowest": fixed(coverage.min()),
        f"Cells under {TARGET}%": (coverage < TARGET).sum(),
        "Cells under 90%": (coverage < 90).sum(),
        "Length over `design_bm`'s, median cell": fixed(relative.median(), 2),
    }
    return pd.DataFrame(columns).rename(index="`{}`".format).reset_index(names="Variance")


def coverage_by_factor(grid: pd.DataFrame) -> pd.DataFrame:
    labels = {
        "clusters": "{} clusters",
        "layout": "{}",
        "arms": "arms {}",
        "size_cv": "size CV {:g}",
        "effect": "effect {}",
        "outcome": "outcome: {}",
    }
    rows = []
    for factor, label in labels.items():
        for level, cells in grid.groupby(factor, sort=False):
            row = {"Cells with": label.format(level), "Cells": len(cells)}
            row["Misses"] = (cells["design_bm_coverage"] < TARGET).sum()
            for name in COV_TYPES:
                row[f"`{name}`"] = f"{cells[f'{name}_coverage'].mean():.1f} / {cells[f'{name}_length'].mean():.2f}"
            rows.append(row)
    return pd.DataFrame(rows)


def misses(grid: pd.DataFrame) -> pd.DataFrame:
    cells = grid.merge(read("coverage_misses"), on=CELL).sort_values(["clusters", "design_bm_coverage"])
    columns = {
        "Clusters": cells["clusters"],
        "Design": cells["layout"] + ", " + cells["arms"],
        "CV": fixed(cells["size_cv"]),
        "Case": cells["effect"].where(cells["outcome"] == "normal", cells["outcome"]),
        "Assignments": np.where(cells["exact"], "all ", "") + cells["trials"].map("{:,}".format),
        "`design_bm`": fixed(cells["design_bm_coverage"]),
        "`CR2`": fixed(cells["CR2_coverage"]),
        "Randomization": fixed(cells["randomization_coverage"]),
        "New populations": fixed(cells["new_populations_coverage"]),
    }
    return pd.DataFrame(columns)


def remedies() -> pd.DataFrame:
    cells = read("coverage_remedies")
    analyses = {
        "default": "`ate()`",
        "default_largest_treated": "`ate()`, when the largest cluster is treated",
        "default_largest_control": "`ate()`, when it is a control",
        "size_covariate": "`ate()` with size as a covariate",
        "calibrated": "`HajekATE`'s `calibrated_test()`",
        "cluster_estimand": '`ate(estimand="cluster")`, for its own estimand',
    }
    summary = cells[list(analyses)].agg(["mean", "min"]).T.apply(fixed).set_axis(["Mean coverage, %", "Lowest"], axis=1)
    return summary.rename(index=analyses).reset_index(names="Analysis")


def subgroups() -> pd.DataFrame:
    cells = read("subgroups")
    size_error = np.sqrt(cells["size"] * (100 - cells["size"]) / (cells["trials"] - cells["no_test"]))
    columns = {
        "Clusters": cells["clusters"],
        "Design": cells["design"],
        "Groups": cells["groups"].astype(str) + " of " + cells["level"] + "s",
        "Size, %": with_error(cells["size"], size_error, 1).mask(cells["exact"], fixed(cells["size"])),
        "Coverage, %": fixed(cells["coverage"]),
        "Lowest group": fixed(cells["lowest_coverage"]),
        "No test": cells["no_test"],
        "No interval": cells["no_interval"],
    }
    return pd.DataFrame(columns)


def schochet() -> pd.DataFrame:
    cells = read("schochet")
    cells["both"] = with_error(cells["ours"], cells["mc_error"], 1) + " (" + fixed(cells["published"], 2) + ")"
    index = ["covariates", "distribution", "quantity"]
    table = cells.pivot_table("both", index, "clusters", aggfunc="first", sort=False).add_prefix("m = ")
    return table.reset_index(names=["Covariates", "Distribution", "Variance"])


def bai() -> pd.DataFrame:
    rows: dict[tuple[int, int, str], list[str]] = {}
    for cell in read("bai").itertuples():
        method, measure = cell.quantity.split()
        digits = 3 if measure == "length" else 2
        both = f"{cell.ours:.{digits}f} ± {cell.mc_error:.{digits}f} ({cell.published:.{digits}f})"
        rows.setdefault((cell.table, cell.pairs, method), []).append(both)
    columns = ["Table", "Pairs", "Method", "Coverage, % (table 5: size)", "Mean length (table 5: power, %)"]
    return pd.DataFrame([[*key, *values] for key, values in rows.items()], columns=columns)


def wang_hansen() -> pd.DataFrame:
    cells = read("wang_hansen")
    columns = {"Source": cells["source"], "Quantity": cells["quantity"], "Ours": fixed(cells["ours"], 4)}
    return pd.DataFrame(columns | {"Published": cells["published"].map("{:g}".format)})


def su_ding() -> pd.DataFrame:
    cells = read("su_ding")
    columns = {"Section": cells["section"], "Regression on": cells["estimator"]}
    for heading, name, digits in [("Bias", "bias", 3), ("SD", "sd", 3), ("Coverage, %", "coverage", 1)]:
        columns[heading] = with_error(cells[name], cells[f"{name}_mc_error"], digits)
    return pd.DataFrame(columns)


def tables() -> Iterator[str]:
    grid = read("coverage_grid")
    yield from (markdown(make(grid)) for make in (coverage_overall, coverage_by_factor, misses))
    yield from (markdown(make()) for make in (remedies, subgroups, schochet, bai, wang_hansen, su_ding))


if __name__ == "__main__":
    print(*tables(), sep="\n\n")
