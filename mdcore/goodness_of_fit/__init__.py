"""Testing whether a table is normal, with allowance for its imputation."""
