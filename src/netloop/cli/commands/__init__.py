"""One module for each command of `netloop`, named after it. Each has a `main(options)`."""
