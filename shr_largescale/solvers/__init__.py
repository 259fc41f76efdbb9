"""The methods. `methods` picks one, and `run` says what each provides. Private."""
