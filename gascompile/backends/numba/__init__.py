"""The generated package: programs printed as numba functions, within jinja2 templates."""
