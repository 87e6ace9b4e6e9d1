"""What all models share: reading the data once, and turning an estimator's fits into results."""

from copy import copy
from typing import Any, ClassVar, Self, TypeVar

from clusterate._errors import DesignError, WarningNote, warn
from clusterate._estimation.estimator import Estimator
from clusterate._estimation.fit import check_cov_type, fit_effect, prepare_sample
from clusterate._formula import parse_formula
from clusterate._reduction.request import Estimand, IncompleteBlocks, Missing, Options
from clusterate._reduction.sample import Sample, make_sample
from clusterate._reduction.source import Source
from clusterate._reduction.trial import Trial
from clusterate._results.analysis import Analysis
from clusterate._results.results import Results

_Owner = TypeVar("_Owner")


class _Constructor:
    """Makes `from_formula` the class itself, so that it always has the class's own signature."""

    def __get__(self, instance: object, owner: type[_Owner]) -> type[_Owner]:
        return owner


class Model:
    """A trial, read and checked, and a method that is ready to be fitted to it.

    The parameters are those of `ate`, but for `cov_type`, which goes to `fit`.
    """

    from_formula = _Constructor()
    _default_estimator: ClassVar[Estimator]

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        weights: str | None = None,
        estimand: Estimand = "individual",
        cluster_size: str | None = None,
        aggregate: bool = False,
        control: object = None,
        missing: Missing = "drop",
        incomplete_blocks: IncompleteBlocks = "raise",
    ) -> None:
        options = Options(weights, estimand, cluster_size, aggregate, control, missing, incomplete_blocks)
        self._load(read_trial(formula, data, options), self._default_estimator)

    @classmethod
    def _of_trial(cls, trial: Trial) -> Self:
        """The model with its default options, on data that was already reduced."""
        model = cls.__new__(cls)
        model._load(trial, cls._default_estimator)
        return model

    def _with_samples(self, trial: Trial, samples: tuple[Sample, ...]) -> Self:
        """The same model for another outcome of the same rows."""
        model = copy(self)
        model._trial, model._samples = trial, samples
        return model

    def _load(self, trial: Trial, estimator: Estimator) -> None:
        self._trial, self._estimator = trial, estimator
        notes: list[str] = []
        samples = []
        for arm in range(1, len(trial.arms.labels)):
            try:
                samples.append(prepare_sample(estimator, make_sample(trial, arm), notes))
            except DesignError as error:
                if len(trial.arms.labels) == 2:
                    raise
                raise DesignError(f"For arm {trial.arms.labels[arm]!r} against control: {error}") from None
        self._samples, self._notes = tuple(samples), tuple(dict.fromkeys(map(str, notes)))
        for note in dict.fromkeys(notes):
            if isinstance(note, WarningNote):
                warn(str(note))

    @property
    def formula(self) -> str:
        """The formula, with its terms written out."""
        return str(self._trial.request.formula)

    @property
    def endog_names(self) -> str:
        """The outcome's name, under statsmodels' term."""
        return self._trial.request.outcomes[0].label

    @property
    def exog_names(self) -> list[str]:
        """The names of the treatment effects, under statsmodels' term."""
        return list(self._trial.arms.terms)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.formula!r})"

    def fit(self, cov_type: str = "design") -> Results:
        """Estimate the effect.

        Parameters
        ----------
        cov_type : str
            "design" for the variance as published, "CR0", "CR1" or "CR2", or another that the model lists.
        """
        return self._fit(self._estimator, cov_type)

    def _fit(self, estimator: Estimator, cov_type: str) -> Results:
        return Results(self, self._analyse(estimator, cov_type))

    def _analyse(self, estimator: Estimator, cov_type: str, reason: str | None = None) -> Analysis:
        check_cov_type(estimator, cov_type)
        fits = tuple(fit_effect(estimator, sample) for sample in self._samples)
        variances = tuple(fit.variance(cov_type) for fit in fits)
        return Analysis(self._trial, self._trial.arms.terms, fits, cov_type, variances, self._notes, reason)


def read_trial(formula: str, data: Any, options: Options) -> Trial:
    parsed = parse_formula(formula)
    return Source(data).trial(parsed, options)
