"""The table of counts and cluster-robust errors that follows an impact or balance table."""

from collections.abc import Sequence

from clusterate._analyses.entries import EffectRow
from clusterate._reporting import Table, numbers


def sample_cells(entry: EffectRow, scale: numbers.Scale) -> list[str]:
    sizes = (entry.control.nobs, entry.treated.nobs, entry.control.n_clusters, entry.treated.n_clusters)
    if entry.analysis is None:
        return [*map(numbers.count, sizes), *[numbers.ABSENT] * 3]
    errors = (scale(entry.analysis.std_err(0, cov_type)) for cov_type in ("CR1", "CR2"))
    return [*map(numbers.count, sizes), numbers.degrees(entry.analysis.dfs[0]), *errors]


def samples_table(rows: Sequence[Sequence[str]], subject: str, is_clustered: bool, has_icc: bool = False) -> Table:
    """`rows` are a label and `sample_cells`, then the ICC if `has_icc`."""
    header = ["", "Control", "Treated", "Control", "Treated", "df", "CR1", "CR2", *["ICC"] * has_icc]
    spans = [("Rows", 2), ("Clusters", 2), ("", 1), ("Std. err.", 2), *[("", 1)] * has_icc]
    if not is_clustered:
        header, *rows = ([*row[:3], *row[5:]] for row in (header, *rows))
        del spans[1]
    caption = f"Samples and {'cluster-' * is_clustered}robust standard errors{subject}"
    return Table(header, rows, "l" + "r" * (len(header) - 1), caption, spans)
