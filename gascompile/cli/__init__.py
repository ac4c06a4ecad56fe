"""The command line: small commands with no logic of their own."""
