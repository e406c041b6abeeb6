"""How fast mortgrid is, and how much memory it takes. Each module is a command of its own."""
