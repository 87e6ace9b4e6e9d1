"""What all models share: reading the data once, and turning an estimator's fits into results."""

from copy import copy
from typing import Any, ClassVar, Self, TypeVar

from clusterate._design import Estimand, IncompleteBlocks, Missing, Options, Trial, TwoArmSample
from clusterate._errors import DesignError, headed, warning_once
from clusterate._estimation import Estimator, check_cov_type, fit_effect, prepare_sample
from clusterate._messages import Message
from clusterate._results import Analysis, Results
from clusterate._results.results import FittedModel
from clusterate._rows.source import read_trial

_Owner = TypeVar("_Owner")


class _Constructor:
    """Makes `from_formula` the class itself, so that it always has the class's own signature."""

    def __get__(self, instance: object, owner: type[_Owner]) -> type[_Owner]:
        return owner


class Model(FittedModel):
    """A trial, read and checked, and a method that is ready to be fitted to it.

    The parameters are those of `ate`, but for `cov_type`, which goes to `fit`. Only `RatioATE` and `HajekATE` share its
    `interact` and `adjust_size`.
    """

    from_formula = _Constructor()
    _default_estimator: ClassVar[Estimator]
    _block_estimator: Estimator | None = None  # for block_effects(), where ate() chose a method that has none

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
        self._read(formula, data, Options.of(locals()), self._default_estimator)

    def _read(self, formula: str, data: Any, options: Options, estimator: Estimator) -> None:
        with warning_once() as notes:
            self._load(read_trial(formula, data, options, notes), estimator, notes)

    @classmethod
    def _of_trial(cls, trial: Trial, notes: list[Message]) -> Self:
        """The model with its default options, on data that was already reduced."""
        model = cls.__new__(cls)
        model._load(trial, cls._default_estimator, notes)
        return model

    def _with_samples(self, trial: Trial, samples: tuple[TwoArmSample, ...]) -> Self:
        """The same model for another outcome of the same rows."""
        model = copy(self)
        model._trial, model._samples = trial, samples
        return model

    def _load(self, trial: Trial, estimator: Estimator, notes: list[Message]) -> None:
        own: list[Message] = []
        samples = []
        for arm in range(1, len(trial.arms.labels)):
            try:
                samples.append(prepare_sample(estimator, trial, arm, own))
            except DesignError as error:
                heading = f"For arm {trial.arms.labels[arm]!r} against control: " * (len(trial.arms.labels) > 2)
                raise headed(error, heading) from None
        self._trial, self._estimator, self._samples, self._notes = trial, estimator, tuple(samples), tuple(own)
        notes += own

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.formula!r})"

    def fit(self, cov_type: str = "design") -> Results:
        """Estimate the effect.

        Parameters
        ----------
        cov_type : str
            "design" for the variance as published, "CR0" to "CR3", or another that the model lists.
        """
        return self._fit(self._estimator, cov_type)

    def _fit(self, estimator: Estimator, cov_type: str) -> Results:
        return Results(self, self._analyse(estimator, cov_type))

    def _analyse(self, estimator: Estimator, cov_type: str, reason: str | None = None) -> Analysis:
        check_cov_type(estimator, cov_type)
        fits = tuple(fit_effect(estimator, sample) for sample in self._samples)
        variances = tuple(fit.variance(cov_type) for fit in fits)
        trial = self._trial
        return Analysis(trial, trial.arms.terms, fits, cov_type, variances, self._notes, reason, self._block_estimator)


class ModelWithSlopesByArm(Model):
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
        interact: bool = False,
        adjust_size: bool = False,
    ) -> None:
        self._read(formula, data, Options.of(locals()), self._default_estimator)
