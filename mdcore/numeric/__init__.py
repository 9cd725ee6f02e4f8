"""Array types and numerical building blocks that the statistics share."""
