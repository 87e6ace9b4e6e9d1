"""Warnings that a data file's value labels give grounds for."""

from collections.abc import Iterator

import numpy as np

from clusterate._errors import counted, first_few
from clusterate._formula import quote
from clusterate._reduction.groups import Mask
from clusterate._reduction.labels import Labels, as_number, label_text, means_no_answer
from clusterate._reduction.request import Request
from clusterate._reduction.table import Table


def coded_value_warnings(table: Table, request: Request, used: Mask | None) -> Iterator[str]:
    """For labelled codes that enter the analysis as quantities."""
    labelled = table.attrs.get("value_labels", {})
    for expression in (*request.outcomes, *request.factors):
        name = expression.columns[0]
        if name not in labelled or expression.code is not None or expression.categorical:
            continue
        values = table.values(name)
        if isinstance(values, Labels) or table.is_declared_categorical(name):
            continue
        values = values if used is None else values[used]
        meanings = {as_number(code): str(meaning) for code, meaning in labelled[name].items()}
        present = np.unique(values[~np.isnan(values)]).tolist()
        unanswered = [code for code in present if means_no_answer(meanings.get(code, "number"))]
        if unanswered:
            codes = first_few(f"{label_text(code)} ({meanings[code]})" for code in unanswered)
            yield (
                f"{name!r} holds the codes {codes} "
                f"in {counted(int(np.isin(values, unanswered).sum()), 'row')}, which were analysed as numbers. "
                "If they mean 'missing', name them in na_values= when reading the file."
            )
        elif expression in request.factors and len(present) > 2 and all(code in meanings for code in present):
            yield (
                f"The covariate {name!r} holds labelled codes ({first_few(meanings[code] for code in present)}), and "
                f"was used as one number. If they are categories, write C({quote(name)}); if not, I(1 * {quote(name)})."
            )
