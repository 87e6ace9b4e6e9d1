"""What the user asked for: the formula and options, checked against the data's column names."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, Self, get_args

from clusterate._design.moments import Column
from clusterate._errors import ClusterateError, FormulaError, check_choice, check_flag
from clusterate._formula import Expression, Formula, bind, require_column
from clusterate._formula.parse import parse_grouping
from clusterate._messages import phrase

Estimand = Literal["individual", "cluster", "block"]
Missing = Literal["drop", "raise", "impute"]
IncompleteBlocks = Literal["raise", "drop", "keep"]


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
    interact: bool = False
    adjust_size: bool = False
    order_by: tuple[str, ...] = ()
    received: str | None = None
    by: str | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """From a public function's `locals()`: a new option needs only its field here and its place in signatures."""
        given = {option.name: arguments[option.name] for option in fields(cls) if option.name in arguments}
        names = given.pop("order_by", None)
        return cls(
            **given, order_by=() if names is None else tuple(names) if isinstance(names, list | tuple) else (names,)
        )

    def __post_init__(self) -> None:
        check_choice("estimand", self.estimand, get_args(Estimand))
        check_choice("missing", self.missing, get_args(Missing))
        check_choice("incomplete_blocks", self.incomplete_blocks, get_args(IncompleteBlocks))
        for flag in ("aggregate", "interact", "adjust_size"):
            check_flag(flag, getattr(self, flag))
        if self.cluster_size is not None and self.estimand != "individual":
            both = phrase("{cluster_size} and {estimand} each set the clusters' weights.", estimand=self.estimand)
            raise ClusterateError(both, "Give only one.")


@dataclass(frozen=True)
class Request:
    formula: Formula
    options: Options
    outcome: Expression | None  # balance() reduces covariates alone
    treatment: Expression
    covariates: tuple[tuple[Expression, ...], ...]
    grouping: tuple[Expression, ...] = ()  # the factors of `options.by`
    spares_arms: bool = False  # for a table: an arm with no complete row leaves, and the others are still compared

    @cached_property
    def factors(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(factor for term in self.covariates for factor in term))

    @cached_property
    def responses(self) -> dict[Column, Expression]:
        """The outcome, and receipt of treatment if it was named."""
        found = {} if self.outcome is None else {Column("outcome", self.outcome.name): self.outcome}
        if (received := self.options.received) is not None:
            found[Column("receipt", received)] = Expression(received, (received,))
        return found

    @property
    def outcome_name(self) -> str:
        return "" if self.outcome is None else self.outcome.label

    @property
    def matching(self) -> list[Column]:
        return [Column("matching", name) for name in self.options.order_by]

    @cached_property
    def outcome_columns(self) -> tuple[str, ...]:
        return _columns(self.responses.values())

    @property
    def quantities(self) -> tuple[str, ...]:
        """The columns that are not asked for as categories, and so are analysed as numbers if they hold numbers."""
        expressions = (*self.responses.values(), *self.factors)
        names = [name for each in expressions for name in each.columns if name not in each.categorical]
        return tuple(dict.fromkeys([*names, *filter(None, (self.options.weights, self.options.cluster_size))]))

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
        cause = "A model takes one outcome."
        raise FormulaError(cause, phrase("For the sum write I({}); for each, use {impact_table}.", written))
    outcome, treatment = bind(formula.outcomes[0], columns), bind(formula.treatment, columns)
    factors = dict.fromkeys(factor for term in formula.covariates for factor in term)
    bound = {factor: bind(factor, columns) for factor in factors}
    covariates = tuple(tuple(bound[factor] for factor in term) for term in formula.covariates)
    for name in (*formula.block, *formula.cluster):
        require_column(name, columns)
    for option in ("weights", "cluster_size", "received"):
        if getattr(options, option) is not None:
            require_column(getattr(options, option), columns, option)
    for name in options.order_by:
        require_column(name, columns, "order_by")
    request = Request(formula, options, outcome, treatment, covariates, _grouping(options.by, columns))
    _check_roles(request, outcome)
    return request


def _grouping(by: str | None, columns: Collection[str]) -> tuple[Expression, ...]:
    if by is None:
        return ()
    if isinstance(by, str) and by not in columns and set(map(str.strip, re.split("[*,]", by))) <= set(columns):
        raise FormulaError(phrase("{by} is not one grouping.", by=by), "Cross them as a:b, or give each separately.")
    if not isinstance(by, str) or by in columns or not re.search(r"[(<>=:+`]", by):
        return (Expression(require_column(by, columns, "by"), (by,)),)
    return tuple(bind(factor, columns) for factor in parse_grouping(by))


def _check_roles(request: Request, outcome: Expression) -> None:
    treatment, formula, responses = request.treatment, request.formula, request.responses.values()
    if treatment.categorical and treatment.code is not None:
        raise FormulaError(
            phrase("Write the treatment bare, not as {}, and name its reference with {control}.", repr(treatment.name))
        )
    if outcome.categorical:
        raise FormulaError(f"The outcome {outcome.name!r} is categorical.", "Code it as a number, as in I(y == 'yes').")
    if outcome.code is None and outcome.columns == treatment.columns:
        raise FormulaError(f"{outcome.name!r} is both the outcome and the treatment.", "Name another outcome.")
    if set(treatment.columns) <= set(formula.block):
        raise FormulaError(f"{treatment.name!r} is both the treatment and a block. The treatment is the first term.")
    for term in request.covariates:
        name, used = ":".join(factor.name for factor in term), set(_columns(term))
        if used >= set(treatment.columns):
            raise FormulaError(
                f"The covariate {name!r} uses the treatment {treatment.name!r}, so its effect would no longer be the "
                "average effect.",
                phrase(
                    "Remove the term. {interact} adds centred ones, and {subgroups} fits subgroups. For a factorial "
                    "trial, make one column that labels each combination.",
                    interact=True,
                ),
            )
        if any(used >= set(expression.columns) for expression in responses):
            raise FormulaError(f"The covariate {name!r} uses an outcome.", "Adjust only for baseline columns.")
    for name in request.options.order_by:
        if any(expression.columns == (name,) for expression in (treatment, *responses)):
            raise FormulaError(
                phrase("{order_by} is the treatment or an outcome. Name the matching variables.", order_by=name)
            )
    if set(_columns(request.grouping)) & {*treatment.columns, *request.outcome_columns}:
        cause = phrase("{by} is the treatment or an outcome, or uses one.", by=request.options.by)
        raise FormulaError(cause, "Name a baseline column.")
    if request.options.estimand == "block" and not formula.block:
        raise ClusterateError(
            phrase("{estimand} needs blocks.", estimand="block"),
            phrase("Write | block / cluster, or use {estimand}.", estimand="cluster"),
        )
