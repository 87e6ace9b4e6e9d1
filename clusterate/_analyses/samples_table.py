"""The table of counts and cluster-robust errors that follows an impact or balance table."""

from collections.abc import Sequence

from clusterate._analyses.entries import Entry, other_std_err
from clusterate._reporting import numbers
from clusterate._reporting.document import Table


def sample_cells(entry: Entry, scale: numbers.Scale) -> list[str]:
    sizes = (entry.control.nobs, entry.treated.nobs, entry.control.n_clusters, entry.treated.n_clusters)
    errors = (scale(other_std_err(entry.analysis, cov_type)) for cov_type in ("CR1", "CR2"))
    df = numbers.ABSENT if entry.analysis is None else numbers.degrees(entry.analysis.dfs[0])
    return [*map(numbers.count, sizes), df, *errors]


def samples_table(rows: Sequence[Sequence[str]], subject: str) -> Table:
    header = ["", "Control", "Treated", "Control", "Treated", "df", "CR1", "CR2"]
    spans = [("Rows", 2), ("Clusters", 2), ("", 1), ("Std. err.", 2)]
    return Table(header, rows, "lrrrrrrr", f"Samples and cluster-robust standard errors{subject}", spans)
