"""`python -m mdcore_flows` is the `mdcore` command."""

from mdcore_flows.cli.main import main

raise SystemExit(main())
