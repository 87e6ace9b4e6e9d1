"""The subgroups that a grouping makes, and what they and the levels of a category are called."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from clusterate._design.labels import Codebook, Labels, combine, representatives
from clusterate._design.measurement import Cells, GroupLabel, Subgroups
from clusterate._design.request import Grouping
from clusterate._errors import DataError
from clusterate._limits import MAX_SUBGROUPS
from clusterate._messages import phrase

_LIMIT = r"-?(?:inf|\d+(?:\.\d+)?(?:e[+-]?\d+)?)"
_BAND = re.compile(rf"(?P<opening>[(\[])(?P<low>{_LIMIT}), ?(?P<high>{_LIMIT})(?P<closing>[)\]])")
_ANSWERS = {"True": "yes", "False": "no"}


def find_subgroups(grouping: Grouping, cells: Cells, codebook: Codebook) -> Subgroups:
    """The combinations of labels among the rows with weight.

    No outcome has a say, so a subgroup whose rows all lack one is still listed, to be reported as having no estimate.
    """
    has_labels = [labels.codes >= 0 for labels in cells.labels.values()]
    grouped = np.flatnonzero(np.all([cells.n_weighted > 0, *has_labels], axis=0))
    of_cell = np.full(len(cells), -1)
    of_cell[grouped] = combine([labels.codes[grouped] for labels in cells.labels.values()], len(grouped))
    n_subgroups = of_cell.max() + 1
    if not 0 < n_subgroups <= MAX_SUBGROUPS:
        cause = f"{grouping.by!r} makes {n_subgroups:,} subgroups; there must be from 1 to {MAX_SUBGROUPS}."
        raise DataError(cause, phrase("Give {by} a column of a few categories, cutting a continuous one into bands."))

    examples = grouped[representatives(of_cell[grouped])]
    keys = {column: labels.take(examples) for column, labels in cells.labels.items()}
    labels = label_groups(keys, replace(codebook, declared_orders=cells.declared_orders))
    if len({label.name for label in labels}) < len(labels):
        raise DataError(f"Two subgroups of {grouping.by!r} would share a name.", "Rename their labels.")
    return Subgroups(grouping, labels, of_cell)


def label_groups(keys: Mapping[str, Labels], codebook: Codebook, titles_name_columns: bool = True) -> list[GroupLabel]:
    """What each group is called, given its label in each of some columns."""
    n_groups = len(next(iter(keys.values())).codes)
    names = []
    titles = []
    places = []
    for group in range(n_groups):
        texts = {column: labels.text(group) for column, labels in keys.items()}
        names.append(_name(texts, codebook))
        titles.append(_title(texts, codebook, titles_name_columns))
        places.append([(codebook.rank(column, texts[column]), keys[column].codes[group]) for column in keys])
    shown = sorted(places)
    return [GroupLabel(names[group], titles[group], shown.index(places[group])) for group in range(n_groups)]


def _name(texts: Mapping[str, str], codebook: Codebook) -> str:
    """Such as "1 (Female)", or "sex = 1 (Female), grade = 3" where columns are crossed."""
    parts = []
    for column, text in texts.items():
        meaning = codebook.meaning(column, text)
        if meaning is not None:
            text = f"{text} ({meaning})"
        if len(texts) > 1:
            text = f"{column} = {text}"
        parts.append(text)
    return ", ".join(parts)


def _title(texts: Mapping[str, str], codebook: Codebook, names_columns: bool) -> str:
    """Such as "Sex: Female", or "Female" alone."""
    parts = []
    for column, text in texts.items():
        text = codebook.meaning(column, text) or _in_words(text)
        if names_columns:
            text = f"{codebook.variable_labels.get(column) or column}: {text}"
        parts.append(text)
    return ", ".join(parts)


def _in_words(label: str) -> str:
    """A truth value as "yes" or "no", a band such as (10, 20] as "over 10 to 20", and any other label as it is."""
    band = _BAND.fullmatch(label)
    if band is None:
        return _ANSWERS.get(label, label)
    low = f"{float(band['low']):.12g}"
    high = f"{float(band['high']):.12g}"
    has_low = band["opening"] == "["
    has_high = band["closing"] == "]"
    if low == "-inf":
        return f"up to {high}" if has_high else f"under {high}"
    if high == "inf":
        return f"{low} or more" if has_low else f"over {low}"
    start = low if has_low else f"over {low}"
    end = high if has_high else f"under {high}"
    return f"{start} to {end}"
