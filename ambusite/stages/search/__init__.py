"""From the planner's question to a proposed plan."""
