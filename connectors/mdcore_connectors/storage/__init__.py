"""What a run keeps in its destination: its tables, the published views and the ledger."""
