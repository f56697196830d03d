"""One module for each command. Each has `register(subparsers)`, and imports little until run."""
