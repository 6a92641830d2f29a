"""What a problem says of a finished run. A node loads none of this."""
