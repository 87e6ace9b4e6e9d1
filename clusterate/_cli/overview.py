"""The help of the command line as a whole, which needs none of the library."""

import re
from collections.abc import Iterable

WIDTH = 80
SUMMARIES = {
    "report": "write the whole trial's report, as HTML or Word",
    "fit": "estimate a treatment effect",
    "compare": "fit every estimator that suits the design",
    "impact": "tabulate effects on several outcomes, and by subgroup",
    "balance": "compare the arms at baseline, and count attrition",
    "power": "work out power, the detectable effect or the number of clusters",
    "assign": "randomize clusters, and write the list",
    "example": "analyse a real trial and a simulated one",
}
_EXAMPLES = (
    "example",
    'report trial.csv "score + passed ~ treated + pretest | district / school" --output trial.html',
    'fit trial.csv "score ~ treated + pretest | district / school"',
    'impact trial.csv "score + passed ~ treated | district / school" --by sex',
    "power --effect 0.25 --power 0.8 --mean-size 30 --icc 0.15",
)


def overview() -> str:
    commands = "\n".join(f"  {name:<9}{summary}" for name, summary in SUMMARIES.items())
    return (
        "usage: clusterate [--help] [--version] COMMAND ...\n\n"
        "Treatment effects with design-based standard errors for trials that randomize\nclusters.\n\n"
        f"commands:\n{commands}\n\n{list_examples(_EXAMPLES)}\n\nFor a command's flags: clusterate COMMAND --help\n"
    )


def list_examples(examples: Iterable[str]) -> str:
    lines = []
    for example in examples:
        first, *flags = re.split(r" (?=--)", f"  clusterate {example}")
        lines.append(first)
        for flag in flags:
            if len(lines[-1]) + len(flag) > WIDTH - 3:
                lines[-1:] = [lines[-1] + " \\", "     "]
            lines[-1] += f" {flag}"
    return "\n".join(["examples:", *lines])
