"""Where everything flows on a network with limits, and what each limit is worth."""
