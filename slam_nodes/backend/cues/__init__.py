"""What holds the graph's poses besides tracking and loops."""
