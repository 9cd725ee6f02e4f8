"""Telling other tools about a run: dbt, OpenLineage and Prefect's UI."""
