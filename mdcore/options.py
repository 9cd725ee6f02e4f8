"""Every option of the engine, declared once for Python, the flags and the job file.

The command line imports this to answer `--help`, so it imports nothing heavy.
"""

from collections.abc import Collection, Mapping, Sequence
from datetime import date, datetime
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from mdcore.errors import InputError, nearest_hint
from mdcore.expression_size import within_limits

Method = Literal[
    "auto",
    "em",
    "da",
    "mice",
    "monotone",
    "hotdeck",
    "loglinear",
    "lattice",
    "mean",
    "regression",
    "stochastic",
    "svd",
    "knn",
    "additive",
]
Role = Literal["number", "category", "derived", "predictor", "identifier", "keep"]
Model = Literal[
    "pmm",
    "linear",
    "bootstrap",
    "logistic",
    "multinomial",
    "ordered",
    "cart",
    "forest",
    "auto",
    "spline",
    "boosted",
    "matched",
    "two_part",
]
AnalysisModel = Literal[
    "mean", "proportion", "correlation", "odds_ratio", "linear", "logistic", "poisson"
]
Scalar = bool | int | float | str | datetime | date


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, str | int | float | Mapping) else given


def as_names(given: Sequence[str], known: Collection[str]) -> Sequence[str]:
    """A bare string is one name, unless it is no column and each of its letters is one."""
    if isinstance(given, str):
        return list(given) if given not in known and set(given) <= set(known) else [given]
    return given


class _AlsoOne:
    """Tells the JSON Schema that one item may stand for its list."""

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        listed = handler(schema)
        return {"anyOf": [listed, listed["items"]]}


def _as_margin(given: Any) -> Any:
    return given.split(":") if isinstance(given, str) else given


_T = TypeVar("_T")
OneOrMore = Annotated[list[_T], BeforeValidator(_as_list), _AlsoOne()]
Names = OneOrMore[str]
_Sql = Annotated[str, AfterValidator(within_limits)]
Margin = Annotated[list[str], BeforeValidator(_as_margin), _AlsoOne()]


class Options(BaseModel):
    """A set of options that refuses an unknown key and suggests the nearest one."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        defer_build=True,
        hide_input_in_errors=True,
        coerce_numbers_to_str=True,
        ser_json_inf_nan="strings",
        serialize_by_alias=True,
    )

    short_key: ClassVar[str | None] = None  # The key that a plain value stands for.

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        whole = handler(schema)
        long_form = handler.resolve_ref_schema(whole)
        if "description" in long_form:  # After its first paragraph, a docstring is about Python.
            long_form["description"] = long_form["description"].partition("\n\n")[0]
        if cls.short_key and "properties" in long_form:
            forms = [dict(long_form["properties"][cls.short_key]), dict(long_form)]
            long_form.clear()
            long_form["anyOf"] = forms
        return whole

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if cls.short_key and isinstance(given, str | int | float):
            return {cls.short_key: given}
        if isinstance(given, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in known:
                    raise ValueError(f"unknown key {key!r}. {nearest_hint(str(key), known)}")
            # In YAML, a key with nothing after it is null.
            return {key: value for key, value in given.items() if value is not None}
        return given


class ColumnOptions(Options):
    """How one column is treated. Everything left out is inferred.

    Pass these, or dicts with the same keys, as the `columns` of `impute`, `profile`, `fit` or a
    job. Each field has its own description, which docs/job-reference.md lists. Whether an option
    suits its column is checked when the table is read.

    Raises:
        pydantic.ValidationError: If a key is unknown, a value has the wrong type or is out of
            range, `min` is not below `max`, or `role` and `derive` contradict each other.

    Example:
        >>> import mdcore
        >>> age = mdcore.ColumnOptions(missing_values=[-999])
        >>> imputed = mdcore.impute({"age": [20, 30, 40, -999]}, "mean", columns={"age": age})
        >>> imputed.completed(1)["age"].to_list()
        [20, 30, 40, 30]
    """

    role: Role | None = Field(
        None,
        description="number and category are filled and help to fill others; predictor only "
        "helps; identifier and keep pass through.",
    )
    model: Model | None = Field(None, description="The column's model in chained equations.")
    predictors: Names | None = Field(None, description="Predict it from these columns only.")
    exclude: Names = Field([], description="Never predict it from these columns.")
    min: float | None = Field(
        None, description="No fill is below this. Default: 0 if no observed value is negative."
    )
    max: float | None = Field(None, description="No fill is above this.")
    transform: Literal["log", "log1p", "sqrt", "logit"] | None = Field(
        None, description="Model the column on this scale; fills come back on its own."
    )
    round: float | None = Field(
        None, gt=0, allow_inf_nan=False, description="Fills are multiples of this, such as 0.5."
    )
    levels: list[Scalar] | None = Field(
        None, description="The levels from lowest to highest; makes it an ordered category."
    )
    missing_values: OneOrMore[Scalar] = Field(
        [], description="Values that mean missing, such as -999."
    )
    not_applicable: _Sql | None = Field(
        None, description="A SQL condition. Where it holds, an empty cell is no gap, and stays."
    )
    derive: _Sql | None = Field(
        None, description="A SQL expression that gives the column, such as price * quantity."
    )
    shift: float = Field(
        0, allow_inf_nan=False, description="Added to each fill, for gaps that are not at random."
    )
    scale: float = Field(
        1, allow_inf_nan=False, description="Multiplies each fill, before `shift`."
    )

    @model_validator(mode="after")
    def _bounds_leave_room(self) -> Self:
        if self.min is not None and self.max is not None and not self.min < self.max:
            raise ValueError("min must be below max.")
        if self.role and (self.role == "derived") != bool(self.derive):
            raise ValueError("`derive` goes with the role derived, and with no other.")
        return self


class ImputeOptions(Options):
    """The method and its settings.

    The fields are the keyword arguments of `impute` and `fit`, and the keys of a job's `impute`.
    Each has its own description, which docs/job-reference.md lists. A description that starts
    with the names of methods applies only to those.

    Raises:
        pydantic.ValidationError: If a key is unknown, or a value has the wrong type or is out of
            range. `impute` and `fit` raise `InputError` for the same mistakes.

    Example:
        >>> import mdcore
        >>> options = mdcore.ImputeOptions(method="mean", statistic="median")
        >>> imputed = mdcore.impute({"price": [1, 2, 90, None]}, **options.model_dump())
        >>> imputed.completed(1)["price"].to_list()
        [1, 2, 90, 2]
    """

    method: Method = Field("auto", description="How to fill the gaps.")
    m: int = Field(5, ge=1, le=1000, description="How many completed tables to make.")
    seed: int | None = Field(
        None,
        ge=0,
        lt=2**63,
        description="Makes the fills repeatable. Default: a new one, recorded.",
    )
    by: Names = Field([], description="Impute within each group of these columns' values.")
    best_value: bool = Field(
        False,
        description="Make one table of best guesses, unfit for inference: the model's own mean or "
        "likeliest level under mice, monotone and em, and otherwise the mean or mode of the m "
        "draws.",
    )
    batch_rows: int | None = Field(
        None,
        ge=20,
        description="Impute in batches of about this many rows, which keep groups whole. Default: "
        "in a job, only if the table does not fit in `memory_limit`.",
    )
    trial: bool = Field(
        False,
        description="Score a named method on hidden cells too, as auto does its candidates, and "
        "score every column: otherwise auto samples 60 of those with gaps.",
    )
    model: Model | None = Field(
        None,
        description="mice, monotone: the model for each column that it suits and that names none. "
        "auto chooses one for each.",
    )
    sweeps: int | None = Field(
        None,
        ge=1,
        description="mice: passes over the columns. Default: 10; 6 with the models auto, spline, "
        "boosted, matched and two_part; 5 with entities or a time. Four times as many if the fills "
        "have not settled and at most 200 columns have gaps.",
    )
    donors: int = Field(
        5, ge=1, description="mice: from how many similar rows a copied value is picked."
    )
    burn_in: int | None = Field(
        None,
        ge=0,
        description="da, loglinear: steps before the first imputation. "
        "Default: 200 for da, 1,000 for loglinear.",
    )
    thin: int = Field(100, ge=1, description="da, loglinear: steps between imputations.")
    chains: int = Field(
        1, ge=1, description="da, loglinear: parallel chains that share the m imputations."
    )
    ridge: float | None = Field(
        None,
        ge=0,
        allow_inf_nan=False,
        description="em, da: weight, in rows, of a prior that the columns are uncorrelated. "
        "Default: none unless the fit needs one.",
    )
    tolerance: float = Field(
        1e-6, gt=0, description="EM stops when no standardised parameter moves by more."
    )
    max_iterations: int = Field(2000, ge=1, description="EM gives up after this many steps.")
    deck: Literal["random", "nearest", "sequential"] = Field(
        "random", description="hotdeck: how the row to copy from is found."
    )
    classes: Names = Field(
        [],
        description="hotdeck: copy only from rows with the same values in these columns. Default "
        "for `deck: random`: rows whose predicted values are similar.",
    )
    order_by: Names = Field(
        [], description="hotdeck: the order for `deck: sequential`. Default: the row order."
    )
    margins: list[Margin] = Field(
        [], description="loglinear: the margins to fit, each as [a, b] or a:b. Default: all pairs."
    )
    structural_zeros: OneOrMore[_Sql] = Field(
        [], description="loglinear: SQL conditions for combinations that cannot occur."
    )
    prior: float | None = Field(
        None,
        gt=0,
        allow_inf_nan=False,
        description="loglinear, lattice: the Dirichlet count for each cell. Default: 1 in all.",
    )
    statistic: Literal["mean", "median", "mode"] = Field(
        "mean", description="mean: what fills a number. A category takes its mode."
    )
    neighbours: int = Field(5, ge=1, le=1000, description="knn: how many rows are averaged.")
    rank: int | None = Field(
        None,
        ge=1,
        description="svd: how many singular vectors. Default: those that hold 80% of the variance, "
        "but at most 10 and half the columns.",
    )
    iterative: bool = Field(False, description="svd: refit on all rows until the fills settle.")


def _as_entities(given: Any) -> Any:
    """One name, or a list of names, is one entity."""
    if isinstance(given, str):
        return [[given]]
    is_flat = isinstance(given, list | tuple) and all(isinstance(g, str | int) for g in given)
    return [given] if is_flat and given else given


class StructureOptions(Options):
    """Whose the rows are, when they happened, and what holds in them. The rest is learned.

    Pass these, or a dict with the same keys, as the `structure` of `impute`, `profile`, `fit` or a
    job. `False` stands for `{"learn": False}`. Each field has its own description, which
    docs/job-reference.md lists. The rules are checked when the table's columns are known.

    Raises:
        pydantic.ValidationError: If a key is unknown, or a value has the wrong type. `impute`,
            `profile` and `fit` raise `InputError` for the same mistakes.

    Example:
        >>> import mdcore
        >>> structure = mdcore.StructureOptions(rules=["total = net + tax"])
        >>> bills = {"net": [10, 20, 40, None], "tax": [1, 3, 4, 7], "total": [11, 23, 44, 57]}
        >>> mdcore.impute(bills, structure=structure).completed(1)["net"].to_list()
        [10, 20, 40, 50]
    """

    entity: Annotated[
        list[Annotated[Names, Field(min_length=1)]] | None,
        BeforeValidator(_as_entities, str | list[str | list[str]] | None),
    ] = Field(
        None,
        description="The columns that say what a row belongs to, such as customer_id; a list of "
        "lists for several entities, and [] for none. Default: learned.",
    )
    time: Names | None = Field(
        None,
        description="The column that says when, or its parts, as [year, month]; [] for none. "
        "Default: learned.",
    )
    rules: OneOrMore[_Sql] = Field(
        [],
        description="What every row obeys, as total = net + tax, ordered_at <= shipped_at, "
        "city -> country, or any SQL condition.",
    )
    ignore: Names = Field(
        [], description="Rules not to learn, or columns about which nothing is to be learned."
    )
    learn: bool | None = Field(
        None,
        description="Search the rows for what is not declared. Default: only under `auto`.",
    )

    short_key = "learn"


class AnalysisOptions(Options):
    """One analysis to run on every completed table and pool.

    The fields are the keyword arguments of `pool`, and the keys of each of a job's `analyses`.
    Each has its own description, which docs/job-reference.md lists. A formula is checked only
    when the table's columns are known.

    Raises:
        pydantic.ValidationError: If a key is unknown, or a value has the wrong type or is out of
            range. `pool` raises `InputError` for the same mistakes.

    Example:
        >>> import mdcore
        >>> analysis = mdcore.AnalysisOptions(formula="price", model="mean", confidence=0.9)
        >>> imputed = mdcore.impute({"price": [1, 2, 6, None]}, "mean")
        >>> pooled = mdcore.pool(imputed, **analysis.model_dump())
        >>> round(pooled["price"].estimate, 2), pooled.confidence
        (3.0, 0.9)
    """

    formula: str | None = Field(
        None,
        description="A regression, as y ~ x + z; or for the other models the columns, as a + b, or "
        "their pairs, as a ~ b + c. Default: every column that suits.",
    )
    model: AnalysisModel | None = Field(
        None,
        description="Default: mean with no formula, logistic for a response of two levels, and "
        "otherwise linear.",
    )
    against: str | None = Field(
        None, description="A smaller formula. The terms that it lacks are tested by D1, D2 and D3."
    )
    tipping: str | None = Field(
        None, description="Find how far this column's fills must move to change each conclusion."
    )
    tipping_by: Literal["shift", "scale"] = Field("shift", description="How the fills are moved.")
    cluster: Names = Field(
        [],
        description="Columns whose rows are not independent, such as a customer's id or a time. "
        "The standard errors then allow for that.",
    )
    confidence: float = Field(0.95, gt=0, lt=1, description="The intervals' level.")

    short_key = "formula"


_O = TypeVar("_O", bound=Options)


def parse_options(kind: type[_O], given: object, where: str = "") -> _O:
    """Validate, turning pydantic's report into one message that repeats no input value."""
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        problems: dict[str, str] = {}
        for problem in error.errors(include_url=False, include_input=False):
            # "*" and "value" are what a short form expands to, not what the user wrote.
            path = ".".join(str(part) for part in (where, *problem["loc"]) if part not in ("", "*"))
            path = path if problem["type"] == "missing" else path.removesuffix(".value")
            message = problem["msg"].removeprefix("Value error, ").rstrip(".")
            if problem["type"] == "missing":
                message = "this key is required; add it"
            problems.setdefault(path, message if message.endswith("?") else message + ".")
        lines = [f"{path}: {text}" if path else text for path, text in problems.items()]
        raise InputError(" ".join(lines[:5])) from None
