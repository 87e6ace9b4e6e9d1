"""Warnings about columns, gathered so that a wide file gives one of each kind."""

from dataclasses import replace

from clusterate._messages import Message, first_few


class Remarks:
    """A remark's cause is a template, whose one slot takes an example of the column's values."""

    def __init__(self) -> None:
        self._examples: dict[Message, dict[str, str]] = {}
        self.ambiguous: dict[str, Message] = {}

    def add(self, name: str, remark: Message, example: str) -> None:
        self._examples.setdefault(remark, {})[name] = example

    def add_ambiguity(self, name: str, remark: Message, example: str, quiet: bool = False) -> None:
        """Also keep the message, for an analysis that goes on to use the column as numbers."""
        if not quiet:
            self.add(name, remark, example)
        self.ambiguous[name] = _filled(remark, {name: example})

    def notes(self) -> list[Message]:
        return [_filled(remark, examples) for remark, examples in self._examples.items()]


def _filled(remark: Message, examples: dict[str, str]) -> Message:
    subject = f"Column{'s' if len(examples) > 1 else ''} {first_few(examples)}"
    return replace(remark, cause=f"{subject}: {str(remark.cause).format(repr(next(iter(examples.values()))))}")
