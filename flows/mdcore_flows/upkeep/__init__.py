"""The work of an incremental run: what changed, which fills must go, and drawing their like."""
