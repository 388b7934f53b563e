"""Source bases: the whole cortex, patches found from the data, or the user's labels."""
