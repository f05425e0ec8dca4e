"""Workers, stored work, and the code of users."""
