"""Documents that strain the layout. Every number in their tables is different, so that a lost one shows."""

import math
from itertools import count

from clusterate._reporting import (
    Caution,
    Document,
    Flow,
    Forest,
    ForestRow,
    Heading,
    Nested,
    NumberCell,
    Panel,
    Paragraph,
    Picture,
    Reference,
    Subheading,
    Table,
)
from tests.report_cases import AWKWARD

ARMS = ["Control", "Textbooks", "Mentoring", "Scholarships", "Textbooks and meals", "Uniforms", "Psychoeducation"]
GLOSS = "allows for clustering by leaving out one cluster at a time, which is slow but rarely too small"
NAN = math.nan
FOREST = Forest(
    [
        Panel(
            "Difference in means",
            0,
            False,
            [
                ForestRow("Everyone", -0.3, -0.55, -0.05, "-0.30 (-0.55 to -0.05)"),
                ForestRow("Subgroups", NAN, NAN, NAN, ""),
                ForestRow("Unbounded", 0.2, -math.inf, math.inf, "0.20 (-inf to inf)"),
                ForestRow("Rare", NAN, NAN, NAN, "not estimable"),
                *(ForestRow(label, 0.1, NAN, NAN, label) for label in AWKWARD),
            ],
        ),
        Panel("Risk ratio", 1, True, [ForestRow("Boys", 0.7, 0, 1e30, "0.70 (0.00 to 1.00e+30)")]),
        Panel(AWKWARD[2], 0, False, [ForestRow(AWKWARD[0], 0, 0, 0, "0")]),
    ]
)


def flow(arms, n_stages=4):
    titles = ["Allocated to {}", "Lost to follow-up", "Lacked a covariate", "Excluded with a block", "Analysed"]
    columns = [[[title.format(arm), "1,200 households"] for title in titles[:n_stages]] for arm in arms]
    return Flow(["Randomized", "8,400 households"], columns, f"Flow of {len(arms)} arms")


def _tables():
    serial = count(1000)

    def table(header, labels, form, **options):
        rows = [[label, *(NumberCell(form.format(next(serial))) for _ in header)] for label in labels]
        return Table(["", *header], rows, "l" + "r" * len(header), "A caption", footnote="A footnote.", **options)

    labels = ["Socioeconomically disadvantaged households", Nested("Girls")]
    yield table(ARMS * 2, labels, "-8,{}.5 (44.4%)", spans=[("", 7), ("Standardized difference", 7)])
    yield table(["N"] * 40, ["Count"], "8,{}.5")
    yield table(["Effect (95% CI)"] * 3, labels, "-8,{}.5 (-100,000.0 to -100,000.0)")
    yield table(AWKWARD, AWKWARD[-3:], "8,{}.5")
    yield table(["Mean"], [f"Item {number}" for number in range(70)], "8,{}.5")
    glossed = table(["Standard error"] * 5, labels, "8,{}.5")
    rows = [[*row, GLOSS] for row in glossed.rows]
    yield Table([*glossed.header, "Meaning"], rows, glossed.align + "l", ends_in_gloss=True)


TABLES = list(_tables())
STRAINED = Document(
    "A strained report",
    [
        Heading("Findings"),
        Subheading("Reading"),
        Paragraph(" ".join(f"{'i' * (number % 7 + 1)} -7,{number}.5" for number in range(100, 200))),
        Caution("Few clusters were randomized."),
        Picture(FOREST, "Effects"),
        flow(ARMS[-2:]),
        flow(ARMS[-4:]),
        flow(ARMS, n_stages=5),
        flow(AWKWARD),
        *TABLES,
        Reference("Cox (1958). Planning of Experiments."),
        Heading("Appendix", starts_page=True),
        Paragraph("The end."),
    ],
)
