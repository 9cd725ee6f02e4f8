"""The options of a study. The command line imports this, so it imports nothing heavy."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field

from mdcore.options import Names, OneOrMore, Options

Kind = Literal["coverage", "little", "bhep", "power"]
Data = Literal[
    "normal",
    "binary",
    "skewed",
    "curved",
    "t5",
    "t10",
    "t15",
    "mixture0",
    "mixture2",
    "mixture5",
    "several",
    "mixed",
    "heavy_tails",
    "zeros",
    "interaction",
]
Mechanism = Literal["mcar", "mar", "strong_mar", "mnar"]
UNIMPUTED = ("full", "complete_case")


class StudyOptions(Options):
    """Every combination of the lists is simulated. Defaults depend on `kind`."""

    kind: Kind = Field(
        "coverage",
        description="coverage: bias and coverage of means, shares and slopes. little, bhep: how "
        "often that test rejects. power: the published study of calibrated BHEP.",
    )
    methods: Names = Field(
        [],
        description="Such as em, mice:linear, hotdeck:nearest or knn:3; also complete_case, and "
        "full for no gaps.",
    )
    data: OneOrMore[Data] = Field(
        [],
        description=f"What to simulate: {', '.join(get_args(Data))}. "
        "The last five have gaps in several columns, and serve only coverage.",
    )
    mechanisms: OneOrMore[Mechanism] = Field(
        [], description=f"How values go missing: {', '.join(get_args(Mechanism))}."
    )
    missing: OneOrMore[Annotated[float, Field(gt=0, le=0.9)]] = Field(
        [], description="Shares to remove: of each column with gaps, or for power of all cells."
    )
    correlations: OneOrMore[Annotated[float, Field(gt=-1, lt=1)]] = Field(
        [], description="Of x and y."
    )
    rows: int | None = Field(None, ge=20, le=1_000_000, description="In each simulated table.")
    replications: int | None = Field(None, ge=2, description="Tables for each combination.")
    m: int | None = Field(None, ge=1, le=1000, description="Imputations of each table.")
    batch_rows: int | None = Field(None, ge=20, description="coverage: impute in such batches.")
    simulations: int = Field(99, ge=19, description="bhep: tables that calibrate each test.")
    seed: int = Field(0, ge=0, description="Makes the study repeatable.")

    def resolved(self) -> "StudyOptions":
        defaults = _DEFAULTS["coverage"] | _DEFAULTS[self.kind]
        return self.model_copy(update={k: v for k, v in defaults.items() if not getattr(self, k)})


_DEFAULTS: dict[Kind, dict[str, Any]] = {
    "coverage": {
        "methods": ["complete_case", "mean", "em", "mice"],
        "data": ["normal"],
        "mechanisms": ["mcar", "mar"],
        "missing": [0.3],
        "correlations": [0.6],
        "rows": 500,
        "replications": 500,
        "m": 5,
    },
    "little": {"methods": ["complete_case"]},
    "bhep": {"methods": ["mean"], "rows": 100, "m": 1},
    "power": {
        "methods": ["complete_case", "mean", "svd:1", "knn:3", "knn:6", "knn:10"],
        "data": ["t5", "t10", "t15", "mixture0", "mixture2", "mixture5"],
        "mechanisms": ["mcar"],
        "missing": [share / 100 for share in range(3, 16)],
        "correlations": [0.0, 0.5],
        "rows": 50,
        "replications": 10_000,
        "m": 1,
    },
}
