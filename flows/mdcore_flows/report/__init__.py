"""The HTML report, and the sentences that it shares with the terminal."""
