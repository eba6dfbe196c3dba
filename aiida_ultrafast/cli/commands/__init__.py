"""One module for each subcommand. It defines `command`, which imports what it needs when it runs."""
