"""Warnings about columns, gathered so that a wide file gives one of each kind."""

from clusterate._errors import first_few, warn


class Remarks:
    def __init__(self) -> None:
        self._examples: dict[str, dict[str, str]] = {}
        self.ambiguous: dict[str, str] = {}

    def add(self, name: str, template: str, example: str) -> None:
        self._examples.setdefault(template, {})[name] = example

    def add_ambiguity(self, name: str, template: str, example: str, quiet: bool = False) -> None:
        """Also keep the message, for an analysis that goes on to use the column as numbers."""
        if not quiet:
            self.add(name, template, example)
        self.ambiguous[name] = f"Column {name!r}: {template.format(repr(example))}"

    def warn(self) -> None:
        for template, examples in self._examples.items():
            subject = f"Column{'s' if len(examples) > 1 else ''} {first_few(examples)}"
            warn(f"{subject}: {template.format(repr(next(iter(examples.values()))))}")
