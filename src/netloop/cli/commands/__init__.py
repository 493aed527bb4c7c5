"""One module for each command of `netloop`, named after the command.

Each has a function `main(options)`, which takes the parsed arguments and returns the exit code. The arguments and their
help are declared in `netloop.cli.arguments`.
"""
