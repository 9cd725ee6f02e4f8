"""What a run keeps in its destination: tables, stable names and the ledger."""
