"""Lays out facts, tables and notes as text, HTML, Word, LaTeX, Markdown or CSV, and saves them.

It knows nothing of trials."""

from clusterate._reporting.document import (
    Caution,
    Document,
    Facts,
    Flow,
    Forest,
    ForestRow,
    Heading,
    Nested,
    NumberCell,
    Panel,
    Paragraph,
    Part,
    Picture,
    Reference,
    Subheading,
    Table,
)
from clusterate._reporting.summary import Report, Summary, Tabulated
