"""The command line: flags in, one of the package's analyses, and a report out."""

from clusterate._cli.entry import main
