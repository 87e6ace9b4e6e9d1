"""Every recorded call still returns what its release did. Fields may be added, and columns after the old ones."""

import json
from pathlib import Path

import pytest

from tests.compatibility.calls import outcome_of
from tests.compatibility.calls.figures import Printed

RECORDS = {
    (path.stem.removeprefix("released-"), name): result
    for path in sorted(Path(__file__).parent.glob("released-*.json"))
    for name, result in json.loads(path.read_text(encoding="utf-8")).items()
}


# Results that were wrong, as the changelog says. These fields may differ, and no others.
_INFERENCE = {"std_err", "df", "df_denom", "statistic", "pvalue", "ci_lower", "ci_upper"}
CORRECTED = {
    ("0.1.0", "impacts by cluster"): _INFERENCE,
    # A subgroup's figures included the blocks that its estimate dropped.
    ("0.2.0", "impacts many_pairs {'by': 'N > 15', 'estimator': 'fixed_effects', 'incomplete_blocks': 'drop'}"): {
        "control_mean",
        "nobs_treated",
        "nobs_control",
        "n_clusters_treated",
        "n_clusters_control",
        "icc",
    },
    # The list gave the ids +2 and -1 an apostrophe.
    ("0.2.0", "saved-0.2.0/command-escaped.csv on the command line"): {"school"},
    ("0.2.0", "saved-0.2.0/python-escaped.csv on the command line"): {"school"},
}

# design_bm's interval for a ratio in a blocked trial. A printed document lists the figures that it may lose.
_RATIO_INFERENCE = _INFERENCE | {"covariance", "pvalue_adjusted", "se_ratio"}
_PASSED = "'passed ~ treat + x | block / cluster'"
_RATIOS_IN_BLOCKS = {
    "ratio two_of_twelve": _RATIO_INFERENCE,
    "odds_ratio two_of_twelve": _RATIO_INFERENCE,
    "ratio many_pairs": _RATIO_INFERENCE,
    "odds_ratio many_pairs": _RATIO_INFERENCE,
    "ratio three_arms_large": _RATIO_INFERENCE,
    "odds_ratio three_arms_large": _RATIO_INFERENCE,
    "ratio {'outcome': 'I(passed / w)', 'weights': 'w'}": _RATIO_INFERENCE,
    "ratio {'outcome': 'y', 'interact': True, 'adjust_size': True}": _RATIO_INFERENCE,
    "ratio {'outcome': 'passed', 'cov_type': 'CR2', 'estimand': 'cluster'}": {"std_errs"},
    "contrasts of ratios": _RATIO_INFERENCE,
    "impacts two_of_twelve {'scale': 'ratio', 'by': 'sex'}": _RATIO_INFERENCE,
    "impacts three_arms_large {'scale': 'odds_ratio', 'adjust': 'bh'}": _RATIO_INFERENCE,
    "report": {"0.9873", "2.1419"},
    "table of risks": {"0.8491", "1.4883", "1.7165", "2.2964"},
    "table of odds": {"0.067", "1.0948", "4.5856"},
    "table of ratios": {"0.050", "1.0568", "1.0915", "2.0010", "2.5066"},
    "summary with a risk ratio and the usual regression": {"0.987", "2.142"},
    "summary with rare events": {"5.944"},
    f"clusterate fit {_PASSED} --scale ratio": _RATIO_INFERENCE,
    f"clusterate fit {_PASSED} --scale odds_ratio --estimator hajek": {"comparison", "icc"},  # and the ICC's limits
    f"clusterate impact {_PASSED} --scale ratio --interact --adjust-size --where 'w < 2.8'": _RATIO_INFERENCE,
    f"clusterate fit {_PASSED} --table --alpha 0.1": {"1.0568", "2.0010"},
    f"clusterate report 'y ~ treat + x + z | block / cluster' --also {_PASSED} --baseline wc,sex --received took "
    "--title Trial --seed 6": {"0.5874", "2.7217"},
}
CORRECTED |= {("0.2.0", name): fields for name, fields in _RATIOS_IN_BLOCKS.items()}

# What a report may lose: cluster-level columns over rows, and the model-assisted estimator's own errors.
_IN_REPORTS = {
    "report": "1.9849 0.7295 1.4573 1.0568 50 56.2 43.6 43.8 44 -0.25 0.25",
    f"clusterate report 'y ~ treat + x + z | block / cluster' --also {_PASSED} --baseline wc,sex --received took "
    "--title Trial --seed 6": "2.1560 0.8139 2.5030 0.9818 1.8729 0.7890 2.2996 0.6624",
    "saved-0.2.0/python-blocks.csv in reports": "0.3025 0.6883 0.2885 0.3311 -0.03",
    "clusterate report 'y ~ treat | cluster' --where 'w < 2.8' --by sex --adjust bh --aggregate": (
        "0.3013 2.9874 0.6853 0.016"
    ),
}
for _name, _figures in _IN_REPORTS.items():
    CORRECTED["0.2.0", _name] = CORRECTED.get(("0.2.0", _name), set()) | set(_figures.split())


def differences(now, then, path=()):
    """Yield the paths at which something released has gone or changed."""
    if isinstance(now, Printed):
        for figure in now.lacks(then["figures"]):
            yield (*path, figure)
    elif isinstance(then, dict) and isinstance(now, dict):
        for key in then:
            yield from differences(now.get(key, "(absent)"), then[key], (*path, key))
    elif path[-1:] == ("fields",):
        for field in sorted(set(then) - set(now)):
            yield (*path, field)
    elif isinstance(then, list) and isinstance(now, list):
        now = now[: len(then)] if path[-1:] == ("columns",) else now
        if len(now) != len(then):
            yield path
        for position, pair in enumerate(zip(now, then, strict=False)):
            yield from differences(*pair, (*path, position))
    elif now != (pytest.approx(then, rel=1e-7, abs=1e-10) if isinstance(then, float) else then):
        yield path


@pytest.mark.parametrize(("version", "name"), RECORDS)
def test_a_call_returns_what_it_did_when_released(version, name):
    changed = differences(outcome_of(name), RECORDS[version, name])
    assert [path for path in changed if CORRECTED.get((version, name), set()).isdisjoint(path)] == []


@pytest.mark.parametrize(
    ("now", "found"),
    [
        ({"columns": ["a", "b", "c"], "a": [1.0, 2.0], "new": 1}, []),
        ({"columns": ["b", "a"], "a": [1.0, 2.0]}, [("columns", 0), ("columns", 1)]),
        ({"columns": ["a", "b"], "a": [1.0, 2.00001]}, [("a", 1)]),
        ({"columns": ["a", "b"], "a": [1.0, 2.0, 3.0]}, [("a",)]),
        ({"columns": ["a", "b"]}, [("a",)]),
    ],
)
def test_only_additions_pass(now, found):
    assert list(differences(now, {"columns": ["a", "b"], "a": [1.0, 2.0]})) == found


def test_only_the_figures_of_a_document_are_recorded():
    text = """"Table 7. Effects"
"Randomized","1,204 clusters, 5 rows"
"","Effect (95% CI)","Share","p"
"Wave 3","'-1.25 (-2.50 to 0.10)","46 (51.6854%)","<0.001"
"Version","clusterate 0.2.0"
"""
    assert Printed(text).figures() == ["-2.50", "-1.25", "0.10", "5", "46", "51.7", "1204"]


@pytest.mark.parametrize(
    ("text", "lacking"),
    [
        ("Of 1,204 people, the effect was -1.25.", []),
        ("\N{MINUS SIGN}1.2481;1204", []),
        ("1.25;1204", ["-1.25"]),
        ("-1.26;1204", ["-1.25"]),
        ("-1.2;1204", ["-1.25"]),
        ("-1.25;1204.2", ["1204"]),
        ("-1.25;x1204", ["1204"]),
    ],
)
def test_a_figure_may_move_or_gain_decimals(text, lacking):
    found = differences(Printed(text), {"figures": ["-1.25", "1204"]})
    assert list(found) == [(figure,) for figure in lacking]
