"""Call streams, the two engines that consume them, and the measures of a run."""
