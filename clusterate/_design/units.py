"""What a trial's clusters and rows are called."""

import re
from typing import Any, NamedTuple

from clusterate._errors import ClusterateError
from clusterate._messages import phrase

_IRREGULAR_SINGULARS = {
    "people": "person",
    "children": "child",
    "women": "woman",
    "men": "man",
    "campuses": "campus",
    "calves": "calf",
    "diagnoses": "diagnosis",
    "crèches": "crèche",
    "buses": "bus",
    "fetuses": "fetus",
}
_SINGULAR_ENDINGS = {"ies": "y", "sses": "ss", "ches": "ch", "shes": "sh", "xes": "x", "ss": "ss", "s": ""}


class Units(NamedTuple):
    """Plural nouns. The defaults claim nothing, since a row may be a person, a visit, a count or a cluster's mean."""

    clusters: str = "clusters"
    rows: str = "rows"

    @classmethod
    def of(cls, given: Any, is_clustered: bool) -> "Units":
        """The names that a user gave: two for a trial of clusters, and one where rows were randomized."""
        if given is None:
            return cls()
        names = list(given) if isinstance(given, list | tuple) else [given]
        if len(names) not in (1, 2) or not all(isinstance(name, str) and name.strip() for name in names):
            cause = phrase("{units} takes one or two plural nouns, not {}.", repr(given))
            raise ClusterateError(cause, "Name the clusters and then the rows, such as schools and pupils.")
        names = [name.strip() for name in names]
        if is_clustered and len(names) == 1:
            cause = phrase("{units} has one name, and this trial has both clusters and rows.")
            raise ClusterateError(cause, "Name the clusters and then the rows, such as schools and pupils.")
        if not is_clustered and len(set(names)) == 2:
            cause = phrase("{units} calls the clusters {}, but the formula has none.", repr(names[0]))
            remedy = "If they were randomized whole, end the formula in | cluster. Otherwise name the rows alone."
            raise ClusterateError(cause, remedy)
        return cls(names[0], names[-1])


def count_of(number: int, plural: str) -> str:
    """The number with a noun that was given in the plural, as in "1 school" and "1,200 pupils"."""
    if number == 1:
        return f"1 {_singular(plural)}"
    return f"{number:,} {plural}"


def _singular(plural: str) -> str:
    """The English singular of the last word, or the same words if they do not look like an English plural."""
    noun, *rest = re.split("( (?:in|of|with) )", plural, maxsplit=1)  # as in "women in labour"
    if rest:
        return _singular(noun) + "".join(rest)
    last_word = plural.split()[-1]
    if last_word in _IRREGULAR_SINGULARS:
        return plural.removesuffix(last_word) + _IRREGULAR_SINGULARS[last_word]
    for ending, singular_ending in _SINGULAR_ENDINGS.items():
        if plural.endswith(ending):
            return plural.removesuffix(ending) + singular_ending
    return plural
