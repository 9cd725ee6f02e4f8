"""Statistical models and how they are estimated. Nothing here fills a gap."""
