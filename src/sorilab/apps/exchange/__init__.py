"""Other toolkits in our tables: a run's trials go out as audio, and their answers come in."""
