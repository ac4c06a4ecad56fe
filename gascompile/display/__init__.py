"""Tables, pictures and the report, drawn from plain tables."""
