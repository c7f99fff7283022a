"""How a misfit to the data is penalised."""
