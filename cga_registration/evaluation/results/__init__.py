"""The files and figures that a replay leaves behind."""
