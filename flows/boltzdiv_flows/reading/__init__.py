"""Read tables as people save them, without ever guessing in silence."""
