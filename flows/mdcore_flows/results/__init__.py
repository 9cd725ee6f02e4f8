"""What a run found, as a Python record, as JSON and as rows of the ledger."""
