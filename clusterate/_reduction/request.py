"""What the user asked for: the formula and options, checked against the data's column names."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

from clusterate._errors import ClusterateError, FormulaError, check_choice, check_flag
from clusterate._formula import Expression, Formula, bind, require_column

Estimand = Literal["individual", "cluster", "block"]
Missing = Literal["drop", "raise", "impute"]
IncompleteBlocks = Literal["raise", "drop"]


@dataclass(frozen=True)
class Options:
    """The options that every model takes, and the further columns that some analyses need."""

    weights: str | None = None
    estimand: Estimand = "individual"
    cluster_size: str | None = None
    aggregate: bool = False
    control: object = None
    missing: Missing = "drop"
    incomplete_blocks: IncompleteBlocks = "raise"
    order_by: tuple[str, ...] = ()
    received: str | None = None
    by: str | None = None

    def __post_init__(self) -> None:
        check_choice("estimand", self.estimand, get_args(Estimand))
        check_choice("missing", self.missing, get_args(Missing))
        check_choice("incomplete_blocks", self.incomplete_blocks, get_args(IncompleteBlocks))
        check_flag("aggregate", self.aggregate)
        if self.cluster_size is not None and self.estimand != "individual":
            raise ClusterateError(
                f"cluster_size= and estimand={self.estimand!r} each set the clusters' weights. Give only one."
            )


@dataclass(frozen=True)
class Request:
    formula: Formula
    options: Options
    outcomes: tuple[Expression, ...]  # the outcome, then receipt of treatment if it was named
    treatment: Expression
    covariates: tuple[tuple[Expression, ...], ...]

    @cached_property
    def factors(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(factor for term in self.covariates for factor in term))

    @cached_property
    def outcome_columns(self) -> tuple[str, ...]:
        return _columns(self.outcomes)

    @cached_property
    def covariate_columns(self) -> tuple[str, ...]:
        return _columns(self.factors)

    @cached_property
    def design_columns(self) -> tuple[str, ...]:
        """Block, cluster and cluster size: with the treatment, what places a row in the design."""
        size = () if self.options.cluster_size is None else (self.options.cluster_size,)
        return tuple(dict.fromkeys((*self.formula.block, *self.formula.cluster, *size)))


def _columns(expressions: Iterable[Expression]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(column for expression in expressions for column in expression.columns))


def make_request(formula: Formula, options: Options, columns: Collection[str]) -> Request:
    if len(formula.outcomes) > 1:
        written = " + ".join(outcome.text for outcome in formula.outcomes)
        raise FormulaError(f"A model takes one outcome. For the sum write I({written}); for each, use impact_table().")
    outcomes = [bind(formula.outcomes[0], columns)]
    treatment = bind(formula.treatment, columns)
    factors = dict.fromkeys(factor for term in formula.covariates for factor in term)
    bound = {factor: bind(factor, columns) for factor in factors}
    covariates = tuple(tuple(bound[factor] for factor in term) for term in formula.covariates)
    for name in (*formula.block, *formula.cluster):
        require_column(name, columns)
    for option in ("weights", "cluster_size", "received", "by"):
        if getattr(options, option) is not None:
            require_column(getattr(options, option), columns, f"{option}=")
    for name in options.order_by:
        require_column(name, columns, "order_by=")
    if options.received is not None:
        outcomes.append(Expression(options.received, (options.received,)))
    request = Request(formula, options, tuple(outcomes), treatment, covariates)
    _check_roles(request)
    return request


def _check_roles(request: Request) -> None:
    outcome, treatment, formula = request.outcomes[0], request.treatment, request.formula
    if treatment.categorical and treatment.code is not None:
        raise FormulaError(
            f"Write the treatment bare, not as {treatment.name!r}, and name its reference with control=."
        )
    if outcome.categorical:
        raise FormulaError(f"The outcome {outcome.name!r} is categorical. Code it as a number, as in I(y == 'yes').")
    if outcome.code is None and outcome.columns == treatment.columns:
        raise FormulaError(f"{outcome.name!r} is both the outcome and the treatment. Name another outcome.")
    if set(treatment.columns) <= set(formula.block):
        raise FormulaError(f"{treatment.name!r} is both the treatment and a block. The treatment is the first term.")
    for term in request.covariates:
        name, used = ":".join(factor.name for factor in term), set(_columns(term))
        if used >= set(treatment.columns):
            raise FormulaError(
                f"The covariate {name!r} uses the treatment {treatment.name!r}, so its effect would no longer be the "
                "average effect. Remove the term. ModelAssistedATE adds centred treatment-by-covariate terms itself, "
                "and impact_table(by=...) gives effects by subgroup."
            )
        if any(used >= set(expression.columns) for expression in request.outcomes):
            raise FormulaError(f"The covariate {name!r} uses an outcome. Adjust only for baseline columns.")
    for name in request.options.order_by:
        if any(expression.columns == (name,) for expression in (treatment, *request.outcomes)):
            raise FormulaError(f"order_by={name!r} is the treatment or an outcome. Name the matching variables.")
    if request.options.estimand == "block" and not formula.block:
        raise ClusterateError("estimand='block' needs blocks. Write | block / cluster, or use estimand='cluster'.")
