"""What every model of words as chains of states shares: graphs, alignment and decoding."""
