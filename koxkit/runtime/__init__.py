"""What a run takes from the machine: threads, memory and random numbers."""
