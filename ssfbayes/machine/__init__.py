"""What the computer offers: its cores and memory, compiled code, and a cluster."""
