"""Warnings of codes that enter an in-memory analysis as quantities."""

import math
from collections.abc import Iterator

import numpy as np

from clusterate._design import Labels, Mask, Request, as_number, label_text
from clusterate._formula import quote
from clusterate._messages import Message, counted, first_few, phrase, warning
from clusterate._rows.gate import means_no_answer
from clusterate._rows.missing_codes import CODES, missing_codes_in
from clusterate._rows.table import MemoryTable


def coded_value_warnings(table: MemoryTable, request: Request, used: Mask | None) -> Iterator[Message]:
    """For labelled codes that enter the analysis as quantities."""
    labelled = table.attrs.get("value_labels", {})
    for name in request.quantities:
        if used is None and all(math.isfinite(end) and end not in CODES for end in table.extremes(name)):
            continue
        if not (isinstance(values := table.values(name), Labels) or table.is_declared_categorical(name)):
            is_labelled = any(means_no_answer(str(meaning)) for meaning in labelled.get(name, {}).values())
            yield from () if is_labelled else missing_codes_in(name, values if used is None else values[used])
    for expression in (*request.responses.values(), *request.factors):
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
            rows = counted(int(np.isin(values, unanswered).sum()), "row")
            yield warning(
                "missing_codes",
                f"{name!r} holds the codes {codes} in {rows}, which were analysed as numbers.",
                phrase("If they mean 'missing', name them in {na_values}."),
            )
        elif expression in request.factors and len(present) > 2 and all(code in meanings for code in present):
            listed = first_few(meanings[code] for code in present)
            yield warning(
                "labelled_codes",
                f"The covariate {name!r} holds labelled codes ({listed}), and was used as one number.",
                f"If they are categories, write C({quote(name)}); if not, I(1 * {quote(name)}).",
            )
