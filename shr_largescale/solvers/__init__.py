"""One method a file. `methods` picks one, and `run` says what each provides. Private."""
