"""Which links arx should have, and what each is worth."""
