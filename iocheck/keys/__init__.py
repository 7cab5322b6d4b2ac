"""How states are packed into keys: the layout of their fields, its epochs, and how wide to make a field."""
