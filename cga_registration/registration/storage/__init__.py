"""A prepared target in a file, which `io.index_file` frames.

`parts` turns what a pyramid holds into arrays and back. `saving` writes a target, `indexing` builds
one from tiles straight into its file, and `loading` maps one.
"""
