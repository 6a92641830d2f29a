"""What the programs say to each other, and when. No sockets and no clock."""
