"""The outcome's intraclass correlation among individuals, or the reason why the rows give none."""

from collections.abc import Iterator

import numpy as np

from clusterate._design import Trial
from clusterate._messages import Message, warning
from clusterate._results.anova import Anova
from clusterate._results.icc_interval import icc_limits
from clusterate._results.row_kinds import kind_of_rows


class ICC(float):
    """An intraclass correlation: a number, with the limits of its interval as `ci_lower` and `ci_upper`."""

    ci_lower: float
    ci_upper: float

    def __repr__(self) -> str:
        return f"{float(self):.4g} [{self.ci_lower:.4g}, {self.ci_upper:.4g}]"


def icc_or_reason(trial: Trial, alpha: float = 0.05) -> ICC | Message:
    """The outcome's intraclass correlation within arms, with its interval, or why there is none.

    The reason's kind is "icc_withheld" where the rows have an ICC that would not be the individuals', else "no_icc".
    """
    anova = _anova_or_reason(trial)
    if isinstance(anova, Message):
        return anova
    icc = ICC(anova.correlation())
    icc.ci_lower, icc.ci_upper = icc_limits(anova, alpha, trial.outcome.two_values())
    return icc


def intraclass_correlation(trial: Trial, alpha: float = 0.05) -> ICC:
    """`icc_or_reason`, with NaN for the figure and its limits in place of a reason."""
    icc = icc_or_reason(trial, alpha)
    if isinstance(icc, Message):
        icc = ICC(np.nan)
        icc.ci_lower = np.nan
        icc.ci_upper = np.nan
    return icc


def icc_figure_or_reason(trial: Trial) -> float | Message:
    """`icc_or_reason`, without the work of its interval."""
    anova = _anova_or_reason(trial)
    if isinstance(anova, Message):
        return anova
    return anova.correlation()


def icc_estimate(trial: Trial) -> float:
    """`icc_figure_or_reason`, with NaN in place of a reason."""
    icc = icc_figure_or_reason(trial)
    return np.nan if isinstance(icc, Message) else icc


def icc_caveats(trial: Trial) -> Iterator[Message]:
    """A note that says what the ICC is of, if the trial has one and its weights are or may be counts."""
    kind = kind_of_rows(trial)
    if kind not in ("frequencies", "unknown") or np.isnan(icc_estimate(trial)):
        return
    weights = trial.request.options.weights
    if kind == "frequencies":
        cause = f"The rows are a table of frequencies, so the ICC is that of the individuals whom {weights!r} counts."
        yield Message("icc_of_frequencies", cause)
    else:
        cause = f"The ICC takes each row for one individual. If {weights!r} counts individuals, it is not their ICC."
        yield warning("icc_of_rows", cause)


def icc_warnings(trial: Trial) -> list[Message]:
    """What to tell someone who asks for the ICC alone: why it is withheld, or what it is of."""
    anova = _anova_or_reason(trial)
    if isinstance(anova, Message):
        return [anova]
    return list(icc_caveats(trial))


def _anova_or_reason(trial: Trial) -> Anova | Message:
    """The analysis of variance of the individuals' outcomes, or why the rows do not give it."""
    if not trial.is_clustered:
        return Message("no_icc", "There is no ICC, since rows were randomized and not clusters.")
    if trial.nobs == trial.n_clusters:
        return Message("no_icc", "The ICC cannot be estimated from one row a cluster.")
    if not trial.outcome.varies():
        return Message("no_icc", "There is no ICC, since the outcome does not vary.")

    kind = kind_of_rows(trial)
    if kind == "rates":
        cause = "No ICC is given, since the rows hold rates or shares, which do not show how individuals vary."
        return warning("icc_withheld", cause, "For an ICC, give each individual's own outcome, with no denominator.")
    if kind == "like_frequencies":
        cause = "No ICC is given, since the weighted rows look like the cells of a table, and not like individuals."
        return warning("icc_withheld", cause, "For an ICC, give a row for each individual.")
    anova = Anova.of_frequencies(trial) if kind == "frequencies" else Anova.of_rows(trial)
    if anova.between_df <= 0:
        return Message("no_icc", "The ICC cannot be estimated from one cluster an arm.")
    return anova
