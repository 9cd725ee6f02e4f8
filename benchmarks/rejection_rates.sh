#!/usr/bin/env bash
# How often Little's test and calibrated BHEP reject normal tables at 5%: see docs/validation.md.
set -euo pipefail
mdcore study --kind little --mechanisms mcar --missing 0.1 0.4 --replications 4000 "$@"
# With 19 simulations a Monte Carlo test is exact at 5%, and the study stays short.
bhep=(--kind bhep --mechanisms mcar mar --simulations 19 --replications 2000)
mdcore study "${bhep[@]}" --missing 0.4 -m 1 --methods mean em "$@"
mdcore study "${bhep[@]}" --missing 0.4 -m 5 --methods mice "$@"
