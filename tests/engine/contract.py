"""What must hold for every imputation, whatever the method."""

import polars as pl


def assert_contract(frame, imputed):
    to_fill = {c.name for c in imputed.columns if c.role in ("number", "category", "derived")}
    for completed in imputed:
        assert completed.schema == frame.schema
        for before, after in zip(frame, completed, strict=True):
            name, before, after = before.name, before.alias(""), after.alias("")
            gaps = before.is_null()
            if before.dtype.is_float():
                gaps |= before.is_nan().fill_null(True)
            assert after.filter(~gaps).equals(before.filter(~gaps)), name
            if name not in to_fill:
                assert after.equals(before), name
                continue
            fills = after.filter(gaps)
            assert fills.null_count() == 0, name
            if fills.dtype.is_float():
                assert fills.is_finite().all(), name
            if fills.dtype in (pl.String, pl.Categorical, pl.Enum):
                assert set(fills) <= set(before), name
    assert all(column.reason for column in imputed.columns)
