"""What the detection task rests on, without Lightning, and the command that compares networks."""
