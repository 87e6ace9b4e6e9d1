"""Run a line of the command line, as a shell would split it."""

import shlex

from clusterate._cli import main


def runner(capsys):
    def run(line, status=0):
        returned, captured = main(shlex.split(line)), capsys.readouterr()
        assert returned == status, captured.err
        return captured.err if status else captured.out

    return run
