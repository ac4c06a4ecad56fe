"""python -m gascompile"""

from gascompile.cli import main

main(prog_name="gascompile")
