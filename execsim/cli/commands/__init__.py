"""A function for each command. Its work is imported when it is called, so that help is quick."""
