"""The steps that only an incremental job takes. `runner/sequence.py` has their order."""
