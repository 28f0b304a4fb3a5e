"""The agents' control laws, and stepping them."""
