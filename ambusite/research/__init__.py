"""The search one step at a time, for researchers."""
