"""What all models share: reading the data once, and turning an estimator's fits into results."""

from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

from clusterate._design import Estimand, IncompleteBlocks, Missing, Options, Trial
from clusterate._design.assignment_set import AssignmentSet
from clusterate._errors import warning_once
from clusterate._estimation import Estimator
from clusterate._messages import Message
from clusterate._results import PreparedTrial, Results, prepare_trial
from clusterate._results.results import FittedModel
from clusterate._rows.saved_set import read_assignments
from clusterate._rows.source import read_trial

_Owner = TypeVar("_Owner")


class _ClassItself:
    """Makes `from_formula` the class itself, so that it always has the class's own signature."""

    def __get__(self, instance: object, owner: type[_Owner]) -> type[_Owner]:
        return owner


class Model(FittedModel):
    """A trial, read and checked, and a method that is ready to be fitted to it.

    The parameters are those of `ate`, but for `cov_type`, which goes to `fit`. Only `RatioATE` and `HajekATE` share its
    `interact` and `adjust_size`.
    """

    from_formula = _ClassItself()
    _default_estimator: ClassVar[Estimator]
    _prepared: PreparedTrial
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
        """Read the data, prepare it for the estimator, and raise the warnings of both steps."""
        with warning_once() as notes:
            trial = read_trial(formula, data, options, notes)
            self._prepared = prepare_trial(trial, estimator)
            notes += self._prepared.notes

    @classmethod
    def _of_trial(cls, trial: Trial, notes: list[Message]) -> Self:
        """The model with its default options, for a trial that was already read. Its notes are added to `notes`."""
        prepared = prepare_trial(trial, cls._default_estimator)
        notes += prepared.notes
        return cls._of_prepared(prepared)

    @classmethod
    def _of_prepared(cls, prepared: PreparedTrial) -> Self:
        """The model of a prepared trial, made without reading any data."""
        model = cls.__new__(cls)
        model._prepared = prepared
        return model

    @property
    def _trial(self) -> Trial:
        return self._prepared.trial

    def _read_assignments(self, source: Any, notes: list[Message]) -> AssignmentSet:
        return read_assignments(source, notes)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.formula!r})"

    def fit(self, cov_type: str = "design") -> Results:
        """Estimate the effect.

        Parameters
        ----------
        cov_type : str
            "design" for the variance as published, "CR0" to "CR3", or another that the model lists.
        """
        return self._fit(self._prepared.estimator, cov_type)

    def _fit(self, estimator: Estimator, cov_type: str, reason: str | None = None) -> Results:
        """The results under the options of the variance that `estimator` holds."""
        analysis = replace(self._prepared, estimator=estimator).analyse(cov_type, reason=reason)
        return Results(self, replace(analysis, block_estimator=self._block_estimator))


class ModelWithSlopesByArm(Model):
    """A model that also takes `interact` and `adjust_size`."""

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
