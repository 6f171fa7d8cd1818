"""Audio as the runtime needs it: reading it, finding its speech, and cutting its pauses."""
