"""Read a study's data file: bytes -> format -> cells -> table -> typed columns."""

from clusterate._files.read import read_data
