"""What behavioural states add to a model's terms: several kernels, and a Markov chain that picks one."""
