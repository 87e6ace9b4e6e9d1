"""The randomization test and the wild bootstrap of each arm, as rows and as tables."""

from collections.abc import Iterator

from clusterate import Results
from clusterate._cli.findings import Row
from clusterate._cli.flags import Given, keywords_for
from clusterate._inference import RandomizationTest, WildBootstrapTest
from clusterate._reporting import Table, numbers


def randomization_rows(result: Results, given: Given, alpha: float) -> list[Row]:
    rows = []
    for term in result.params.index:
        test = result.randomization_test(arm=term, **keywords_for(Results.randomization_test, given))
        row = {"term": term, "null": test.null, "alternative": test.alternative, **_findings(test, alpha)}
        counts = {"n_assignments": len(test.null_distribution), "n_undefined": test.n_undefined}
        rows.append({**row, **counts, "seed": test.seed})
    return rows


def bootstrap_rows(result: Results, given: Given, alpha: float) -> list[Row]:
    rows = []
    for term in result.params.index:
        test = result.wild_bootstrap_test(arm=term, **keywords_for(Results.wild_bootstrap_test, given))
        rows.append(
            {"term": term, "null": test.null, **_findings(test, alpha), "n_draws": test.n_draws, "seed": test.seed}
        )
    return rows


def _findings(test: RandomizationTest | WildBootstrapTest, alpha: float) -> Row:
    limits = dict(zip(("ci_lower", "ci_upper"), test.conf_int(alpha), strict=True))
    return {"statistic": test.statistic, "pvalue": test.pvalue, **limits, "exact": test.exact}


def tables(tests: list[Row], draws: list[Row], scale: numbers.Scale, alpha: float) -> Iterator[Table]:
    kinds = [
        (tests, "Randomization test of a constant effect", "n_assignments", "Assignments"),
        (draws, "Wild cluster bootstrap test of an effect", "n_draws", "Draws"),
    ]
    for found, title, count, heading in (kind for kind in kinds if kind[0]):
        rows = []
        for row in found:
            test = numbers.fixed(row["statistic"]), numbers.probability(row["pvalue"])
            interval = scale.interval(row["ci_lower"], row["ci_upper"])
            rows.append([row["term"], *test, interval, numbers.assignments(row[count], row["exact"])])
        alternative = found[0].get("alternative", "two-sided")
        sides = alternative if alternative == "two-sided" else f"one-sided, {alternative}"
        seed = "".join({f"; seed {row['seed']}" for row in found if not row["exact"]})
        header = ["", "Statistic", "p", numbers.interval_heading(alpha), heading]
        yield Table(header, rows, "lrrrr", f"{title} of {found[0]['null']:.10g} ({sides}{seed})")


def notes(tests: list[Row]) -> list[str]:
    return [
        f"The randomization test of {test['term']} has no statistic for {test['n_undefined']:,} of its assignments. "
        "They count as extreme, which can only raise the p-value."
        for test in tests
        if test["n_undefined"]
    ]


def csv_columns(tests: list[Row], draws: list[Row]) -> list[Row]:
    columns: list[Row] = [{} for _ in tests or draws]
    for prefix, found in (("randomization", tests), ("wild_bootstrap", draws)):
        for added, row in zip(columns, found, strict=False):
            added |= {f"{prefix}_{key}": value for key, value in row.items() if key != "term"}
    return columns
