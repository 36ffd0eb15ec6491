"""The `cga-registration` command. Each subcommand is a module with `add_arguments` and `run`.

`main` chooses one and turns its errors into an exit status. `options` makes flags of settings.
"""
