"""All of the command `align`: its run, --check, TextGrids, tables and corrections."""
