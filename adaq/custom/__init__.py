"""What users' agents and problems both need: the notes on them, and saving their attributes."""
