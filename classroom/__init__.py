"""What `make assignments` and `make grade` run. docs/teaching.md is the manual."""
