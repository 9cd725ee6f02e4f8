"""The runs in a ledger: listing, repeating, rolling back and pruning them."""
