"""One module a command, each with a function named `command` that imports its work when called."""
