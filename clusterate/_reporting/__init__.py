"""Lays out facts, tables and notes as text, HTML, LaTeX, Markdown or CSV. It knows nothing of trials."""

from clusterate._reporting.document import (
    Document,
    Facts,
    Flow,
    Heading,
    Nested,
    NumberCell,
    Paragraph,
    Part,
    Picture,
    Table,
)
from clusterate._reporting.summary import Report, Summary, Tabulated
