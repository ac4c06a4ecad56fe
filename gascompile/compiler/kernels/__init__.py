"""What each generated function computes, as blocks of lines for its template."""
