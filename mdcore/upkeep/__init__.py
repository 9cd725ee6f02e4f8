"""Keeping a growing table filled from one stored model, so that its old fills can stay."""
