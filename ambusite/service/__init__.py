"""The fitted service, which every stage and every researcher's script works from."""
