"""What planning is for either model: the path from a scenario to a plan, and the result."""
