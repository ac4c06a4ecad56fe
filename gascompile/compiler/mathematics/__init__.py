"""From a Model to the mathematics of its recursion and of its continuous-time limit."""
