"""The integration methods, each of which places a step's points and weights them."""
