"""What a user declares: symbols, the Model, its variants, and declaration files."""
