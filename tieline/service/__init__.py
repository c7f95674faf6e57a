"""What the agent and the coordinator of a standing service share: names, answers and health."""
