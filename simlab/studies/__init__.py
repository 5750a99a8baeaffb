"""What the commands do: each runs some of the stages, one after another."""
