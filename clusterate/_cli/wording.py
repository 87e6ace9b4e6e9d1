"""The library's messages name Python options. Here they are made to name flags."""

import re
import shlex
from collections.abc import Collection
from dataclasses import dataclass, replace

from clusterate._cli.findings import Findings, Row
from clusterate._cli.flags import FLAGS, spelled
from clusterate._cli.values import ESTIMATOR_OF_CLASS
from clusterate._reporting.document import Facts

_PHRASES = {
    " of read_data": "",
    " to read_data": "",
    " when reading the file": "",
    "give its encoding to read_data": "give its --encoding",
    "give read_data the right sep or header_row": "give the right --sep or --header-row",
    "impact_table(by=...)": "clusterate impact --by",
    "impact_table()": "clusterate impact",
    "as cl.ate() does": "as clusterate fit does by default",
    "let cl.ate() choose": "let clusterate fit choose",
    ", as with pd.to_numeric()": " in the file, and leave it out of --text-columns",
    "regions of order_by": "regions of --order-by",
}
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"[^"]*")(?!\w)"""
_OPTION = "|".join(sorted(FLAGS, key=len, reverse=True))
_MODEL = "|".join(ESTIMATOR_OF_CLASS)
_READING_OPTION = "sep|decimal|encoding|sheet|na_values|header_row|text_columns"
# Quotes come first: they hold the user's names and values, which must stay as they are.
_PYTHON = re.compile(
    "|".join(
        [
            _QUOTED,
            rf"(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})",
            rf"(?<![\w-])(?P<option>{_OPTION})=(?:(?P<value>{_QUOTED}|True|False|-?\d+(?:\.\d+)?)|(?=[\s.,;:]|$))",
            r"\b(?P<call>randomization_test)\(\)",
            rf"\b(?P<verb>[Uu]se) (?P<models>(?:{_MODEL})(?: or (?:{_MODEL}))*)",
            rf"\b[Tt]he option (?P<named>{_READING_OPTION})\b",
            rf"(?<![\w-])(?P<subject>{_OPTION})(?= (?:of read_data|must be|belongs to|names the|confirms|takes words))",
        ]
    )
)


@dataclass(frozen=True)
class Wording:
    options: Collection[str]  # those of the running command

    def __call__(self, message: str) -> str:
        return _PYTHON.sub(self._replacement, message)

    def _flag(self, option: str) -> str:
        return spelled(option) if option in self.options else f"clusterate fit {spelled(option)}"

    def _replacement(self, match: re.Match[str]) -> str:
        if match["phrase"]:
            return _PHRASES[match["phrase"]]
        if match["models"] and "estimator" in self.options:
            keys = (ESTIMATOR_OF_CLASS[name] for name in match["models"].split(" or "))
            return f"{match['verb']} --estimator {' or '.join(keys)}"
        option, value = match["option"] or match["call"] or match["named"] or match["subject"], match["value"]
        if option is None:
            return match[0]
        if value in (None, "True", "False"):
            return self._flag(option)
        return f"{self._flag(option)} {_as_typed(value)}"

    def of_findings(self, findings: Findings) -> Findings:
        document = findings.document
        parts = [self._of_facts(part) if isinstance(part, Facts) else part for part in document.parts]
        return replace(
            findings,
            document=replace(document, parts=parts, notes=[self(note) for note in document.notes]),
            effects=self._of_rows(findings.effects),
            further_tables={key: self._of_rows(rows) for key, rows in findings.further_tables.items()},
            csv_remarks=[self(remark) for remark in findings.csv_remarks],
        )

    def _of_facts(self, facts: Facts) -> Facts:
        return Facts([(label, self(text) if label == "Left out" else text) for label, text in facts.rows])

    def _of_rows(self, rows: list[Row]) -> list[Row]:
        return [row | {"note": self(row["note"])} if "note" in row else row for row in rows]


def _as_typed(literal: str) -> str:
    text = literal[1:-1] if literal[0] in "'\"" else literal
    # A bare point or comma would read as the sentence's own.
    return f"'{text}'" if text in (".", ",") else shlex.quote(text)
