"""Each subgroup as the whole trial's clusters, holding only its own rows."""

from typing import NamedTuple

import numpy as np

from clusterate._arrays import Ints, Mask
from clusterate._design.groups import Groups, divide_or_zero
from clusterate._design.labels import combine, label_text, representatives
from clusterate._design.moments import Moments
from clusterate._design.pieces import Pieces
from clusterate._design.trial import Subgroup, Trial
from clusterate._errors import DataError
from clusterate._limits import MAX_SUBGROUPS
from clusterate._messages import phrase


class Grouping(NamedTuple):
    codes: Ints  # of each piece's subgroup, or -1
    names: list[str]
    ranks: list[int]
    titles: list[str]


def subgroup_labels(trial: Trial, pieces: Pieces) -> Grouping:
    """A subgroup whose rows all lack the outcome is still listed, to be reported as having no estimate."""
    keys = {factor.label: pieces.keys[factor.label] for factor in trial.request.grouping}
    grouped = np.flatnonzero(np.all([pieces.n_rows > 0, *(key.codes >= 0 for key in keys.values())], axis=0))
    codes = np.full(len(pieces.n_rows), -1)
    codes[grouped] = combine([key.codes[grouped] for key in keys.values()], len(grouped))
    if not 0 < (count := codes.max() + 1) <= MAX_SUBGROUPS:
        cause = f"{trial.request.options.by!r} makes {count:,} subgroups; there must be from 1 to {MAX_SUBGROUPS}."
        raise DataError(cause, phrase("Give {by} a column of a few categories, cutting a continuous one into bands."))
    meanings = {c: {label_text(v): str(m) for v, m in pieces.value_labels.get(c, {}).items()} for c in keys}
    names, places, titles = [], [], []
    for piece in grouped[representatives(codes[grouped])]:
        texts = {column: key.text(piece) for column, key in keys.items()}
        words = {c: f"{t} ({meanings[c][t]})" if t in meanings[c] else t for c, t in texts.items()}
        names.append(", ".join(f"{c} = " * (len(keys) > 1) + own for c, own in words.items()))
        titles.append(
            ", ".join(f"{trial.variable_labels.get(c) or c}: {meanings[c].get(t, t)}" for c, t in texts.items())
        )
        places.append([(trial.rank(column, text), keys[column].codes[piece]) for column, text in texts.items()])
    if len(set(names)) < len(names):
        raise DataError(f"Two subgroups of {trial.request.options.by!r} would share a name.", "Rename their labels.")
    return Grouping(codes, names, [sorted(places).index(place) for place in places], titles)


def split_by_subgroup(
    trial: Trial, parts: Moments, members: Groups, groups: Grouping, kept: Ints
) -> dict[str, Subgroup]:
    subgroups, is_given, codes = {}, trial.request.options.cluster_size is not None, groups.codes[kept]
    for code, (name, rank) in enumerate(zip(groups.names, groups.ranks, strict=True)):
        own = members_only(parts, members, (codes == code) & (parts.count > 0)).simplified()
        share = own.count > 0 if is_given else divide_or_zero(own.weight, trial.moments.weight)
        subgroups[name] = Subgroup(rank, own, trial.size * share, groups.titles[code])
    return subgroups


def members_only(parts: Moments, members: Groups, is_own: Mask) -> Moments:
    """Every cluster's moments over some of its pieces. A cluster with none borrows another's values, at no weight."""
    n_own = members.sum(is_own)
    pooled = parts.take(np.flatnonzero(is_own)).pooled(Groups(n_own[n_own > 0])) if is_own.any() else parts
    return pooled.take(np.maximum(np.cumsum(n_own > 0) - 1, 0)).emptied(n_own > 0)
