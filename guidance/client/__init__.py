"""The guidance side of the link: finding a law, running it, and talking to the simulator."""
