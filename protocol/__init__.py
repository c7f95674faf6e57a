"""What crosses the wire: typed messages, their codec, the sockets, keys and the message log."""
