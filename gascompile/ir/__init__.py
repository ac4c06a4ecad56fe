"""The typed program: its nodes and statements, a verifier, and an interpreter in numpy."""
