"""Notes and errors as values, which Python, the command line and a report each word for their own reader."""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from string import Formatter
from typing import NamedTuple


class Setting(NamedTuple):
    """An option and, unless it is None, its value. "model" names a class, and the keys of _IN_PYTHON an action."""

    option: str
    value: object = None


Voice = Callable[[Setting], str]

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]+")
_READING = ("sep", "decimal", "encoding", "sheet", "na_values", "header_row", "first_data_row", "text_columns")
_IN_PYTHON = {
    "cace": "cace()",
    "impact_table": "impact_table()",
    "subgroups": "impact_table(by=...)",
    "randomization_test": "randomization_test()",
    "to_numbers": "with pd.to_numeric()",
}


def in_python(setting: Setting) -> str:
    option, value = setting
    if option == "model":
        return str(value)
    owner = "read_data's " * (option in _READING)
    return _IN_PYTHON.get(option) or f"{owner}{option}={'' if value is None else repr(value)}"


class Phrase(tuple[str | Setting, ...]):
    """Words with settings among them."""

    def worded(self, voice: Voice) -> str:
        return "".join(part if isinstance(part, str) else voice(part) for part in self)


def phrase(template: str, *fillers: object, **values: object) -> Phrase:
    """A named slot is an option, with its value in `values`. Empty slots take the fillers, such as users' text."""
    parts: list[str | Setting] = []
    remaining = iter(fillers)
    for words, option, _, _ in Formatter().parse(template):
        filler = "" if option is None else Setting(option, values.get(option)) if option else next(remaining)
        parts += [words, *_parts(filler)]
    return Phrase(parts)


def _parts(words: object) -> tuple[str | Setting, ...]:
    if isinstance(words, Message):
        return (*_parts(words.cause), *((" ", *_parts(words.remedy)) if words.remedy else ()))
    return words if isinstance(words, Phrase) else (words if isinstance(words, Setting) else str(words),)


@dataclass(frozen=True)
class Message:
    """Code may test `kind`, `about` and `settings`, but never the words."""

    kind: str
    cause: str | Phrase
    remedy: str | Phrase = ""
    about: str = ""  # the column, arm or other thing that it concerns
    warns: bool = False  # the public call that meets this note also raises it as a warning

    @property
    def settings(self) -> list[Setting]:
        return [part for part in _parts(self.remedy) if isinstance(part, Setting)]

    def headed(self, heading: str) -> "Message":
        return replace(self, cause=Phrase((heading, *_parts(self.cause)))) if heading else self

    def worded(self, voice: Voice) -> str:
        return Phrase(_parts(self)).worded(voice)

    def __str__(self) -> str:
        return self.worded(in_python)


def warning(kind: str, cause: str | Phrase, remedy: str | Phrase = "", about: str = "") -> Message:
    return Message(kind, cause, remedy, about, warns=True)


def use(model: str, rest: str = "") -> Phrase:
    """The remedy of another estimator."""
    return phrase("Use {model}{}.", rest, model=model)


def equal_weights(noun: str) -> Phrase:
    """The remedy for a cluster, or a row, that outweighs the rest."""
    return phrase("{estimand}", estimand="cluster") if noun == "cluster" else phrase("no {weights}")


def worded(messages: Iterable[Message], voice: Voice = in_python) -> tuple[str, ...]:
    return tuple(dict.fromkeys(message.worded(voice) for message in messages))


def merge_notes(notes: Iterable[tuple[str, Iterable[Message]]]) -> list[Message]:
    """Each note once, headed by the names it applies to unless that is all of them."""
    owners: dict[Message, dict[str, None]] = {}
    everyone = set()
    for name, own in notes:
        everyone.add(name)
        for note in own:
            owners.setdefault(note, {})[name] = None
    return [n if set(names) == everyone else n.headed(f"For {first_few(names)}: ") for n, names in owners.items()]


def merge_alike(notes: Iterable[tuple[str, Message]], heading: str, plural: str = "") -> list[Message]:
    """One note for each kind and remedy. `heading` has a slot for the names, already quoted, that its words are of."""
    kinds: dict[object, dict[Message, dict[str, None]]] = {}
    for name, note in notes:
        kinds.setdefault((note.kind, note.remedy), {}).setdefault(note, {})[name] = None
    merged = []
    for wordings in kinds.values():
        (first, names), *others = wordings.items()
        if rest := dict.fromkeys(name for _, own in others for name in own if name not in names):
            first = replace(first, cause=phrase("{} Much the same holds for {}.", first.cause, ", ".join(rest)))
        merged.append(first.headed((plural if plural and len(names) > 1 else heading).format(", ".join(names))))
    return merged


def first_few(items: Iterable[object], total: int | None = None, limit: int = 5) -> str:
    """Quote the first few items and count the rest. Give `total` to leave a long iterator unread."""
    if total is None:
        items = list(items)
        total = len(items)
    shown = ", ".join(repr(str(item)) for item in islice(items, limit))
    return shown if total <= limit else f"{shown} and {total - limit:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def did_you_mean(name: str, candidates: Iterable[str]) -> str:
    """A sentence that suggests the nearest candidate, or lists some when none is near."""
    by_folded = {candidate.strip().casefold(): candidate for candidate in candidates}
    nearest = difflib.get_close_matches(name.strip().casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from {first_few(by_folded.values(), limit=12)}."


def by_column(counts: Mapping[str, int], limit: int = 8) -> str:
    parts = [f"{column!r} in {counted(count, 'row')}" for column, count in counts.items()]
    return ", ".join(parts[:limit]) + (f" and {len(parts) - limit} more columns" if len(parts) > limit else "")


def one_line(text: str) -> str:
    """Line breaks, terminal codes and direction overrides in a label would break a table's rows."""
    return _CONTROL.sub(" ", text)
