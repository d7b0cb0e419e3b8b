"""Loop filters. Later frames are predicted from their output."""
